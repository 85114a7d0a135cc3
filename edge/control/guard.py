"""The last word on every setpoint, whoever asked for it.

First come a device's own limits, then the connection's, then the owner's rules. Where the sun is hidden,
the import limit counts on none beyond what is measured, and the export limit on all that a cap allows.
"""

import math
from collections.abc import Mapping

from edge.control.view import View
from edge.devices import Setpoint

NOTICEABLE = 1e-6  # of the site's scale
# Of a PV inverter's rating: the hidden sun that is taken on trust, so that it can be found at all.
TRUSTED_SUN = 0.005
TRUSTED_SUN_FOR_RULES = 0.05
RULE_NOISE = 0.003  # of the site's scale
STALLED = 0.01  # of a device's range, in a cycle


def guard(view: View, wanted: Mapping[str, Setpoint]) -> dict[str, Setpoint]:
    """Takes and returns a setpoint for each trusted battery and curtailable PV inverter."""
    setpoints = _Guard(view, wanted).once_arrived()
    if any(device.reach_kw < math.inf for device in view.devices.values()):
        setpoints = _Guard(view, setpoints).on_the_way()
    return setpoints


class _Guard:
    def __init__(self, view: View, wanted: Mapping[str, Setpoint]) -> None:
        self._view = view
        self._wanted = wanted
        self._asked_kw = {name: _finite(setpoint.kw) for name, setpoint in wanted.items()}
        self._small_kw = NOTICEABLE * view.site.scale_kw
        self._limits: dict[str, str] = {}
        self._fleet = view.fleet()
        self._caps = [name for name in view.pvs if view.site.pvs[name].curtailable]
        self._before: dict[str, float] = {}

    def once_arrived(self) -> dict[str, Setpoint]:
        """Keep every limit, for when all devices have reached their setpoints."""
        fleet = self._fleet
        fleet.load_kw += self._view.offset_kw
        self._keep_device_limits()
        self._keep_rules()
        self._keep_connection_limits()
        setpoints = {name: self._setpoint(name, fleet.kw[name]) for name in fleet.batteries}
        return setpoints | self._cap_setpoints()

    def on_the_way(self) -> dict[str, Setpoint]:
        """Keep the connection's limits in the next cycle: quick devices make up for slow and stuck ones."""
        view, fleet = self._view, self._fleet
        fleet.load_kw, full = view.slow_load_kw, dict(fleet.ranges)
        for name, device in view.devices.items():
            if name in self._asked_kw:
                lowest_kw, highest_kw = full[name]
                if name in view.batteries:
                    lowest_kw = min(max(lowest_kw, device.kw - device.reach_kw), device.kw + device.reach_kw)
                highest_kw = max(min(highest_kw, device.kw + device.reach_kw), lowest_kw)
                fleet.ranges[name] = (lowest_kw, highest_kw)
                fleet.place(name, self._asked_kw[name])
        self._before = reached = dict(fleet.kw)
        lowest_kw, highest_kw = view.range_kw
        margin_kw = view.margin_kw
        if (
            not lowest_kw - margin_kw
            <= fleet.grid_kw
            <= highest_kw + margin_kw - self._unproven_kw(TRUSTED_SUN)
        ):
            self._keep_connection_limits()
            # What is still missing goes to PV, and to batteries that move at all: they may be quicker now.
            for name, device in view.devices.items():
                if name in view.pvs or device.reach_kw > STALLED * (full[name][1] - full[name][0]):
                    fleet.ranges[name] = full[name]
            self._keep_connection_limits()

        setpoints = dict(self._wanted)
        for name in self._limits.keys() & setpoints.keys():
            kw = min(max(fleet.kw[name], full[name][0]), full[name][1])
            if (kw - self._asked_kw[name]) * (fleet.kw[name] - reached[name]) > 0:
                setpoints[name] = self._setpoint(name, kw)
        return setpoints

    def _keep_device_limits(self) -> None:
        fleet = self._fleet
        for name in fleet.batteries:
            state = self._view.batteries[name].state
            fleet.place(name, self._asked_kw[name])
            if abs(fleet.kw[name] - self._asked_kw[name]) > self._small_kw:
                at_rating = fleet.kw[name] in (state.max_charge_kw, -state.max_discharge_kw)
                self._limits[name] = "power limit" if at_rating else "SoC limit"
        for name in self._caps:
            fleet.place(name, self._asked_kw[name])
        self._before = dict(fleet.kw)
        fleet.keep_shared_limits()
        self._blame("inverter limit")

    def _keep_rules(self) -> None:
        fleet, rules = self._fleet, self._view.site.rules
        noise_kw = RULE_NOISE * self._view.site.scale_kw
        if not rules.charge_from_grid and fleet.grid_kw + self._unproven_kw(TRUSTED_SUN_FOR_RULES) > noise_kw:
            fleet.lower_grid_to(-self._unproven_kw(TRUSTED_SUN_FOR_RULES), fleet.batteries, stop_kw=0.0)
            self._blame("rule against charging from the grid")
        if not rules.export_from_battery and fleet.grid_kw < -noise_kw:
            fleet.lift_grid_to(0.0, fleet.batteries, stop_kw=0.0)
            self._blame("rule against exporting from the battery")
        if not rules.battery_to_car and self._view.cars_kw and not self._view.islanded:
            fleet.lift_grid_to(min(self._view.cars_kw, self._view.range_kw[1]), fleet.batteries, stop_kw=0.0)
            self._blame("rule against the battery charging cars")

    def _keep_connection_limits(self) -> None:
        fleet, (lowest_kw, highest_kw) = self._fleet, self._view.range_kw
        hidden = [name for name in self._caps if self._view.pvs[name].hidden]
        if fleet.grid_kw + self._unproven_kw(TRUSTED_SUN) > highest_kw + self._view.margin_kw:
            fleet.lower_grid_to(highest_kw, self._caps)
            hoped_kw = {name: fleet.kw[name] for name in hidden}
            for name in hidden:
                fleet.place(name, max(hoped_kw[name], -self._proven_kw(name, TRUSTED_SUN)))
            fleet.lower_grid_to(highest_kw, fleet.batteries, stop_kw=0.0)
            fleet.lower_grid_to(highest_kw, fleet.batteries)
            for name, kw in hoped_kw.items():
                fleet.lower_grid_to(lowest_kw, [name], stop_kw=kw)
            self._blame("import limit")
        if fleet.grid_kw < lowest_kw - self._view.margin_kw:
            fleet.lift_grid_to(lowest_kw, fleet.batteries, stop_kw=0.0)
            fleet.lift_grid_to(lowest_kw, self._caps)
            fleet.lift_grid_to(lowest_kw, fleet.batteries)
        self._blame("export limit")

    def _unproven_kw(self, trusted: float) -> float:
        """PV power that the setpoints count on, but that nobody has seen."""
        hidden = (name for name in self._caps if self._view.pvs[name].hidden)
        return sum(max(-self._fleet.kw[name] - self._proven_kw(name, trusted), 0.0) for name in hidden)

    def _proven_kw(self, name: str, trusted: float) -> float:
        return self._view.pvs[name].available_kw + trusted * self._view.site.pvs[name].rated_kw

    def _cap_setpoints(self) -> dict[str, Setpoint]:
        """A cap may lie above a sun that is seen, unless the site keeps exporting too much."""
        view, fleet = self._view, self._fleet
        caps_kw = {}
        for name in self._caps:
            asked_kw = min(max(-self._asked_kw[name], 0.0), view.site.pvs[name].rated_kw)
            caps_kw[name] = -fleet.kw[name] if name in self._limits else asked_kw
        lowest_kw = view.range_kw[0]
        breach = view.strained > 1 and view.grid_kw < lowest_kw - view.margin_kw
        risky = [name for name in self._caps if breach or view.pvs[name].hidden]
        above_kw = {name: max(caps_kw[name] + fleet.kw[name], 0.0) for name in risky}
        room_kw = max(fleet.grid_kw - lowest_kw, 0.0)
        if (total_kw := sum(above_kw.values())) > room_kw + max(self._small_kw, view.margin_kw):
            for name, kw in above_kw.items():
                caps_kw[name] -= kw * (1 - room_kw / total_kw)
                self._limits[name] = "export limit"
        return {name: self._setpoint(name, -kw) for name, kw in caps_kw.items()}

    def _blame(self, limit: str) -> None:
        for name, kw in self._fleet.kw.items():
            if abs(kw - self._before[name]) > self._small_kw:
                self._limits[name] = limit
        self._before = dict(self._fleet.kw)

    def _setpoint(self, name: str, kw: float) -> Setpoint:
        wanted = self._wanted[name]
        return Setpoint(kw + 0.0, wanted.reason, self._limits.get(name, wanted.limit))


def _finite(kw: float | None) -> float:
    return kw if kw is not None and math.isfinite(kw) else 0.0
