"""Lets a site that may not export see its sun.

With full batteries, PV is held to the load all day, and the forecast would learn the load. So now and then
the batteries serve the load for a little while. Refilling them lifts the cap, and no limit is touched.
"""

import math
from collections.abc import Mapping

from edge.control.follower import Aim
from edge.control.pace import Pace
from edge.control.view import View
from edge.devices import Setpoint

INTERVAL_S = 3600.0
LONGEST_S = 900.0
LOOK_CYCLES = 6
NEARLY_FULL = 0.02  # below soc_max


class Glimpse:
    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._hidden_since = math.inf

    def adjust(
        self, view: View, aim: Aim, wanted: Mapping[str, Setpoint], now: float
    ) -> Mapping[str, Setpoint]:
        site = view.site
        hidden = [name for name, pv in view.pvs.items() if pv.hidden]
        if not hidden or aim.curtail_to_kw != site.grid.range_kw[0]:
            self._hidden_since = math.inf
            return wanted
        self._hidden_since = min(self._hidden_since, now)
        overdue_s = now - self._hidden_since - INTERVAL_S
        if overdue_s < 0:
            return wanted

        cramped = self._cramped(view, sum(site.pvs[name].rated_kw for name in hidden))
        fleet = view.fleet()
        fleet.shift(cramped, -max(view.load_kw - site.grid.range_kw[0] * site.rules.export_from_battery, 0.0))
        full = all(view.batteries[n].state.soc > site.batteries[n].soc_max - NEARLY_FULL for n in cramped)
        if not cramped or overdue_s > LONGEST_S or (overdue_s < self._pace.cycle_s and not full):
            self._hidden_since = now
            return wanted
        fleet.lift_grid_to(site.grid.range_kw[0], fleet.pvs)
        reason = "making room, to measure the sun that curtailment hides"
        return {name: Setpoint(fleet.kw[name], reason) for name in wanted}

    def _cramped(self, view: View, sun_kw: float) -> list[str]:
        """Batteries that lack the room to take their share of the sun for as long as a measurement takes."""
        site = view.site
        total_kw = sum(battery.state.max_charge_kw for battery in view.batteries.values())
        look_s = LOOK_CYCLES * self._pace.cycle_s + 3 * self._pace.lag_s
        return [
            name
            for name, battery in view.batteries.items()
            if site.batteries[name].soc_range_kw(battery.state.soc, look_s)[1] * max(total_kw, sun_kw)
            < battery.state.max_charge_kw * sun_kw
        ]
