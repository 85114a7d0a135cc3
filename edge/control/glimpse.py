"""Lets a site whose PV is curtailed see its sun, or the forecast would learn the cap.

Where a price is the cause, the cap is lifted for a moment. Where the export limit is, full batteries serve
the load for a little while; refilling them at full speed lifts the cap. Neither touches a limit.
"""

import math
from collections.abc import Mapping

from edge.control.follower import Aim
from edge.control.pace import Pace
from edge.control.view import View
from edge.devices import Setpoint

INTERVAL_S = 3600.0
LONGEST_S = 900.0  # for making room
LOOK_CYCLES = 4


class Glimpse:
    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._look_s = LOOK_CYCLES * pace.cycle_s + 3 * pace.lag_s
        self._due = self._looks_until = math.inf

    def adjust(
        self, view: View, aim: Aim, wanted: Mapping[str, Setpoint], now: float
    ) -> Mapping[str, Setpoint]:
        site = view.site
        hidden = [name for name, pv in view.pvs.items() if pv.hidden and site.pvs[name].kind == "pv"]
        if not hidden or now > self._looks_until:
            self._due = self._looks_until = math.inf
            return wanted
        self._due = min(self._due, now + INTERVAL_S)
        if now < self._due:
            return wanted

        lowest_kw = view.range_kw[0]
        fleet, reason = view.fleet(), "measuring the sun that curtailment hides"
        if aim.curtail_to_kw > site.grid.range_kw[0] and lowest_kw < 0:
            fleet = view.fleet(full_sun=True)
            for name in fleet.batteries:
                fleet.place(name, wanted[name].kw or 0.0)
            self._start_look(now)
        elif cramped := self._to_empty(view, hidden, now):
            fleet.shift(cramped, -max(view.load_kw - lowest_kw * site.rules.export_from_battery, 0.0))
            reason = "making room, to measure the sun that curtailment hides"
        else:
            fleet.lift_grid_to(lowest_kw, fleet.batteries)
            self._start_look(now)
        fleet.lift_grid_to(lowest_kw, fleet.pvs)
        return {n: Setpoint(fleet.kw[n], reason) if n in fleet.kw else each for n, each in wanted.items()}

    def _start_look(self, now: float) -> None:
        self._looks_until = min(self._looks_until, now + self._look_s)

    def _to_empty(self, view: View, hidden: list[str], now: float) -> list[str]:
        if self._looks_until < math.inf or now - self._due > LONGEST_S:
            return []
        return self._cramped(view, sum(view.site.pvs[name].rated_kw for name in hidden))

    def _cramped(self, view: View, sun_kw: float) -> list[str]:
        """Batteries that lack the room to take their share of the sun for as long as a measurement takes."""
        site = view.site
        total_kw = sum(battery.state.max_charge_kw for battery in view.batteries.values())
        return [
            name
            for name, battery in view.batteries.items()
            if site.batteries[name].soc_range_kw(battery.state.soc, self._look_s)[1] * max(total_kw, sun_kw)
            < battery.state.max_charge_kw * sun_kw
        ]
