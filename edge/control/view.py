"""What the controller believes about the site in one cycle."""

import math
from dataclasses import dataclass, field

from edge.control.circuits import Circuit
from edge.control.orders import Hold
from edge.devices import Reading
from edge.devices.fleet import BatteryRange, Fleet, PvRange
from edge.policies import BatteryState
from edge.site.schema import Site

CLIMB = 0.1  # of a PV inverter's rating


@dataclass(slots=True)
class DeviceView:
    kw: float  # now, if it is as slow as it may be
    reach_kw: float  # how far it was seen to move in a cycle; infinite if it always arrived
    ignoring: bool  # it has long been making no way toward its setpoint


@dataclass(slots=True)
class BatteryView(DeviceView):
    state: BatteryState
    range: BatteryRange  # what its power and SoC limits allow now
    spare_kwh: float  # what it can still give


@dataclass(slots=True)
class PvView(DeviceView):
    available_kw: float  # at least this much
    hidden: bool  # its cap holds it back, so there may be more


@dataclass(slots=True)
class FlexibleView(DeviceView):
    reading: Reading
    order_kw: float | None  # its last setpoint
    phases: int | None
    unchanged_s: float  # since it was last switched on, off, or to other phases
    limited: bool  # a limit held that setpoint back
    resting: bool  # and cut it only a moment ago
    settled: bool  # its reading has had time to show that setpoint

    @property
    def is_on(self) -> bool:
        return (self.kw if self.order_kw is None else self.order_kw) > 0


@dataclass(slots=True)
class View:
    """It holds only trusted devices. The power of any other is part of the load."""

    site: Site
    time: float
    range_kw: tuple[float, float]  # what the connection may carry now
    margin_kw: float = 0.0  # beyond it by less is noise
    strained: int = 0  # for how many cycles the meter has been beyond it
    load_kw: float = 0.0
    slow_load_kw: float = 0.0  # the load that goes with the devices' `kw`
    offset_kw: float = 0.0  # by how much the batteries steadily miss their setpoints
    batteries: dict[str, BatteryView] = field(default_factory=dict)
    pvs: dict[str, PvView] = field(default_factory=dict)
    flexible: dict[str, FlexibleView] = field(default_factory=dict)
    circuits: list[Circuit] = field(default_factory=list)
    islanded: bool = False
    dimmed_kw: float | None = None  # the grid operator's order
    peak_kw: float = math.inf  # more import than this sets a new peak
    reserve_kwh: float = 0.0  # what the batteries keep to defend it
    cars_kw: float = 0.0  # the chargers' part of the load, once they are folded into it
    hold: Hold | None = None  # what the feeder's coordinator asks for
    leased_kva: dict[str, complex] = field(default_factory=dict)  # and of single devices

    @property
    def devices(self) -> dict[str, DeviceView]:
        """Batteries and PV."""
        return {**self.batteries, **self.pvs}

    @property
    def grid_kw(self) -> float:
        return self.slow_load_kw + sum(device.kw for device in self.devices.values())

    def fleet(self, *, full_sun: bool = False, without: frozenset[str] = frozenset()) -> Fleet:
        """Hidden sun counts as about twice what is seen, so that it is found in a few cycles.

        Devices in `without` stay as they are, as part of the load.
        """
        batteries = {name: battery.range for name, battery in self.batteries.items() if name not in without}
        pvs = {name: self._pv_range(name, full_sun) for name in self.pvs if name not in without}
        if not without:
            return Fleet(self.load_kw, batteries, pvs, self.site.shared_limits)
        held_kw = {name: device.kw for name, device in self.devices.items() if name in without}
        shared = [
            each._replace(max_kw=max(each.max_kw - abs(sum(held_kw.get(n, 0.0) for n in each.members)), 0.0))
            for each in self.site.shared_limits
        ]
        return Fleet(self.slow_load_kw + sum(held_kw.values()), batteries, pvs, shared)

    def _pv_range(self, name: str, full_sun: bool) -> PvRange:
        pv, spec = self.pvs[name], self.site.pvs[name]
        hoped_kw = pv.available_kw
        if full_sun and spec.curtailable:
            hoped_kw = spec.rated_kw
        elif pv.hidden:
            hoped_kw = min(2 * pv.available_kw + CLIMB * spec.rated_kw, spec.rated_kw)
        return PvRange(max(hoped_kw, pv.available_kw), spec.curtailable)
