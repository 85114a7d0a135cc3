"""Lets a site whose PV is curtailed see its sun, or the forecast would learn the cap.

Where a price is the cause, the cap is lifted for a moment. Where the export limit is, full batteries serve
the load just long enough before each look; refilling them at full speed lifts the cap.
Neither touches a limit.
"""

import math
from collections.abc import Mapping

from edge.control.follower import Aim
from edge.control.pace import Pace
from edge.control.view import View
from edge.devices import Setpoint
from edge.devices.fleet import Fleet

INTERVAL_S = 3600.0
LOOK_CYCLES = 4
LOOKING = "measuring the sun that curtailment hides"
MAKING_ROOM = "making room, to measure the sun that curtailment hides"


class Glimpse:
    def __init__(self, pace: Pace) -> None:
        self._look_s = LOOK_CYCLES * pace.cycle_s + 3 * pace.lag_s
        self._due = math.inf
        self._making_room = False

    def adjust(
        self, view: View, aim: Aim, wanted: Mapping[str, Setpoint], now: float
    ) -> Mapping[str, Setpoint]:
        site = view.site
        sun_kw = sum(
            site.pvs[name].rated_kw
            for name, pv in view.pvs.items()
            if pv.hidden and site.pvs[name].kind == "pv"
        )
        if not sun_kw or now > self._due + self._look_s:
            self._due, self._making_room = math.inf, False
            return wanted
        self._due = min(self._due, now + INTERVAL_S)

        lowest_kw = view.range_kw[0]
        for_price = aim.curtail_to_kw > site.grid.range_kw[0] and lowest_kw < 0
        if now < self._due and not for_price:
            lacking_kwh = self._lacking_kwh(view, sun_kw)
            give_kw = min(
                view.load_kw - lowest_kw * site.rules.export_from_battery,
                sum(view.batteries[name].state.max_discharge_kw for name in lacking_kwh),
            )
            if give_kw > 0 and (
                self._making_room or sum(lacking_kwh.values()) / give_kw * 3600 >= self._due - now
            ):
                self._making_room = True
                fleet = view.fleet()
                fleet.shift(list(lacking_kwh), -give_kw)
                return _setpoints(fleet, lowest_kw, wanted, MAKING_ROOM)
            if self._making_room and not lacking_kwh:
                self._due = now
        if now < self._due:
            return wanted
        fleet = view.fleet(full_sun=for_price)
        if for_price:
            for name in fleet.batteries:
                fleet.place(name, wanted[name].kw or 0.0)
        else:
            fleet.lift_grid_to(lowest_kw, fleet.batteries)
        return _setpoints(fleet, lowest_kw, wanted, LOOKING)

    def _lacking_kwh(self, view: View, sun_kw: float) -> dict[str, float]:
        """The room that each battery lacks, to take its share of the sun for as long as a look lasts."""
        total_kw = sum(battery.state.max_charge_kw for battery in view.batteries.values())
        lacking = {}
        for name, battery in view.batteries.items():
            share_kw = battery.state.max_charge_kw * sun_kw / max(total_kw, sun_kw)
            room_kw = view.site.batteries[name].soc_range_kw(battery.state.soc, self._look_s)[1]
            if room_kw < share_kw:
                lacking[name] = (share_kw - room_kw) * self._look_s / 3600
        return lacking


def _setpoints(
    fleet: Fleet, lowest_kw: float, wanted: Mapping[str, Setpoint], reason: str
) -> dict[str, Setpoint]:
    """PV gets the highest cap that keeps the export limit."""
    fleet.lift_grid_to(lowest_kw, fleet.pvs)
    return {n: Setpoint(fleet.kw[n], reason) if n in fleet.kw else each for n, each in wanted.items()}
