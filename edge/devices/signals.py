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
    available_kw: float | None = None  # what PV could give if not curtailed, positive
    asleep: bool = False  # an inverter at night: no power, and no fault
    age_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The last reading of each device that has ever answered, frozen at one time."""

    time: float
    readings: Mapping[str, Reading]
    steady_time: float | None = None  # on a clock that never jumps, where `time` might


@dataclass(frozen=True, slots=True)
class Setpoint:
    """A battery's power, or the most that PV may give (negative). None asks for the safe state."""

    kw: float | None
    reason: str
    limit: str | None = None  # the limit by which the guard changed it
