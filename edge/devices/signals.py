"""What passes between devices and the controller.

A device's power is positive when it takes from the site; a meter's, on import. Times are UTC seconds.
"""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Reading:
    """One device's measurements. A value that the device does not give is None."""

    kw: float | None = None
    soc: float | None = None
    max_charge_kw: float | None = None  # the limits that a battery reports now, both positive
    max_discharge_kw: float | None = None
    available_kw: float | None = None  # what PV could give, or a load would take, if not curtailed; positive
    asleep: bool = False  # an inverter at night: no power, and no fault
    age_s: float = 0.0
    kvar: float | None = None  # with the sign of `kw`: positive when it takes reactive power
    currents_a: tuple[float, float, float] | None = None  # a meter's, on L1 to L3; negative on export
    islanded: bool = False  # a meter's signal that the site is cut off from the grid
    import_limit_kw: float | None = None  # a meter's signal that the grid operator dims the site
    plugged: bool | None = None  # a charger's: whether it has a car
    wanted_kwh: float | None = None  # what that car asked for in all, since it was plugged in
    departure: float | None = None  # and when it said it would leave
    temperature_c: float | None = None  # a thermostatic load's


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The last reading of each device that has ever answered, frozen at one time."""

    time: float
    readings: Mapping[str, Reading]
    steady_time: float | None = None  # on a clock that never jumps, where `time` might


@dataclass(frozen=True, slots=True)
class Setpoint:
    """A power; for PV, a charger or a curtailable load, the most that it may give or take.

    None asks for the safe state.
    """

    kw: float | None
    reason: str
    limit: str | None = None  # the limit by which the guard changed it
    phases: int | None = None  # for a charger that switches: 1, or None for all that it has
    kvar: float | None = None
