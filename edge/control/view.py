"""What the controller believes about the site in one cycle."""

from dataclasses import dataclass

from edge.devices.fleet import BatteryRange, Fleet, PvRange
from edge.policies import BatteryState
from edge.site.schema import Site

CLIMB = 0.1  # of a PV inverter's rating


@dataclass(slots=True)
class DeviceView:
    kw: float
    order_kw: float | None  # the last setpoint
    behind: bool  # it is not at that setpoint, for now
    ignoring: bool  # nor is it getting there


@dataclass(slots=True)
class BatteryView(DeviceView):
    state: BatteryState
    range: BatteryRange  # what its power and SoC limits allow now


@dataclass(slots=True)
class PvView(DeviceView):
    available_kw: float  # at least this much
    hidden: bool  # its cap holds it back, so there may be more


@dataclass(slots=True)
class View:
    """It holds only trusted devices. The power of any other is part of the load."""

    site: Site
    time: float
    load_kw: float
    metered_load_kw: float  # the load if every device's report is true, even one that may be stuck
    offset_kw: float  # by how much the batteries steadily miss their setpoints
    batteries: dict[str, BatteryView]
    pvs: dict[str, PvView]

    def fleet(self, *, full_sun: bool = False, without: frozenset[str] = frozenset()) -> Fleet:
        """Hidden sun counts as about twice what is seen, so that it is found in a few cycles.

        Devices in `without` stay as they are, as part of the load.
        """
        load_kw = self.metered_load_kw if without else self.load_kw
        batteries, pvs = {}, {}
        for name, battery in self.batteries.items():
            if name in without:
                load_kw += battery.kw
            else:
                batteries[name] = battery.range
        for name, pv in self.pvs.items():
            spec = self.site.pvs[name]
            if name in without:
                load_kw += pv.kw
            elif full_sun and spec.curtailable:
                pvs[name] = PvRange(max(spec.rated_kw, pv.available_kw), True)
            elif pv.hidden:
                hoped_kw = min(2 * pv.available_kw + CLIMB * spec.rated_kw, spec.rated_kw)
                pvs[name] = PvRange(max(hoped_kw, pv.available_kw), True)
            else:
                pvs[name] = PvRange(pv.available_kw, spec.curtailable)
        shared = [
            limit._replace(max_kw=max(limit.max_kw - abs(self._total_kw(without & {*limit.members})), 0.0))
            for limit in self.site.shared_limits
        ]
        return Fleet(load_kw, batteries, pvs, shared)

    @property
    def devices(self) -> dict[str, DeviceView]:
        return {**self.batteries, **self.pvs}

    def _total_kw(self, names: frozenset[str]) -> float:
        return sum(device.kw for name, device in self.devices.items() if name in names) if names else 0.0
