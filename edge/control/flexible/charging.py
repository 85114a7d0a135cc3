"""What each charger should offer, by its mode: never less than its least current, and with few starts."""

import math
from collections.abc import Mapping

from edge.control.director import Director
from edge.control.flexible.cars import Car, Cars
from edge.control.flexible.wish import Wish
from edge.control.pace import Pace
from edge.control.view import View
from edge.devices import Charger
from edge.site.schema import Site

SUN_SPAN_S = 60.0
KEEP_GOING = 0.6  # of its least power: with this much sun, a car that is charging goes on


class Charging:
    def __init__(self, site: Site, pace: Pace, cars: Cars, director: Director) -> None:
        self._site = site
        self._pace = pace
        self._cars = cars
        self._director = director
        self._surplus_kw: float | None = None

    def wishes(
        self, view: View, planned_kw: Mapping[str, float], manual_kw: Mapping[str, float], surplus_kw: float
    ) -> dict[str, Wish]:
        """A charger in the mode `cheapest` that has no plan charges at once."""
        weight = -math.expm1(-self._pace.cycle_s / SUN_SPAN_S)
        smooth_kw = surplus_kw if self._surplus_kw is None else self._surplus_kw
        self._surplus_kw = smooth_kw + (surplus_kw - smooth_kw) * weight
        wishes, planned, solar = {}, [], []
        for name, charger in self._site.chargers.items():
            if name not in view.flexible:
                continue
            car, mode = self._cars.at.get(name), self._director.modes[name]
            if name in manual_kw:
                wishes[name] = Wish(
                    min(max(manual_kw[name], -charger.max_discharge_kw), charger.rated_kw), "manual"
                )
            elif car is None or mode == "off":
                wishes[name] = Wish(0.0, "off" if car else "no car")
            elif planned_kw.get(name, 0.0) < -1e-3 * charger.rated_kw and mode == "cheapest":
                lends = car.taken_kwh > -charger.max_lent_kwh
                wishes[name] = Wish(
                    max(planned_kw[name], -charger.max_discharge_kw) * lends, "discharging, as planned"
                )
            elif car.full:
                wishes[name] = Wish(least_kw(charger), "the car takes no more", uptake=0.0)
            elif not car.missing_kwh:
                wishes[name] = Wish(0.0, "the car has what it wanted")
            elif mode == "solar":
                solar.append(name)
            elif mode == "cheapest" and name in planned_kw:
                planned.append(name)
            else:
                wishes[name] = Wish(charger.rated_kw, "charging at once", car.uptake)
        wishes |= self._by_plan(view, planned, planned_kw) | self._by_sun(view, solar)
        for name, wish in wishes.items():
            self._finish(view, name, wish, by_need=name in planned)
        return wishes

    def _by_plan(self, view: View, names: list[str], planned_kw: Mapping[str, float]) -> dict[str, Wish]:
        """Powers under the least are rounded. The most pressed cars gain most by that, and lose least."""
        chargers, cars = self._site.chargers, self._cars.at
        names.sort(key=lambda name: cars[name].slack_s(chargers[name], view.time))
        wishes, spare_kw = {}, 0.0
        for name in names:
            charger, car, seen = chargers[name], cars[name], view.flexible[name]
            kw, floor_kw = min(planned_kw[name] / car.uptake, charger.rated_kw), least_kw(charger)
            held = seen.unchanged_s < charger.min_run
            if car.slack_s(charger, view.time) <= self._pace.cycle_s:
                wish = Wish(charger.rated_kw, "charging: no time is left to wait")
            elif car.missing_kwh < floor_kw * charger.min_run / 3600 and (seen.is_on or kw > floor_kw / 100):
                wish = Wish(max(kw, floor_kw), "charging: too little is left for another start")
            elif (seen.is_on and (held or kw > floor_kw / 10)) or (not held and kw >= floor_kw / 2):
                wish = Wish(max(kw, floor_kw), "charging, as planned")
            else:
                wish = Wish(0.0, "waiting for a better time")
            wish.uptake, wish.waits_for_peak = car.uptake, True
            wishes[name] = wish
            spare_kw += planned_kw[name] - wish.kw * car.uptake
        for name in names if spare_kw > 0 else reversed(names):
            charger, wish = chargers[name], wishes[name]
            if wish.kw and cars[name].slack_s(charger, view.time) > self._pace.cycle_s:
                kw = min(max(wish.kw + spare_kw / wish.uptake, least_kw(charger)), charger.rated_kw)
                spare_kw, wish.kw = spare_kw - (kw - wish.kw) * wish.uptake, kw
        return wishes

    def _by_sun(self, view: View, names: list[str]) -> dict[str, Wish]:
        wishes, left_kw = {}, self._surplus_kw or 0.0
        for name in sorted(
            names, key=lambda name: (not view.flexible[name].is_on, self._cars.at[name].taken_kwh)
        ):
            charger, seen = self._site.chargers[name], view.flexible[name]
            held, floor_kw = seen.unchanged_s < charger.min_run, least_kw(charger)
            on = held or left_kw >= KEEP_GOING * floor_kw if seen.is_on else not held and left_kw >= floor_kw
            reason = "charging from the sun" if on else "waiting for the sun"
            wishes[name] = Wish(floor_kw * on, reason, self._cars.at[name].uptake)
            left_kw -= wishes[name].kw * wishes[name].uptake
        running = [name for name, wish in wishes.items() if wish.kw]
        for name in running:
            wish = wishes[name]
            wish.kw = min(
                wish.kw + max(left_kw, 0.0) / len(running) / wish.uptake, self._site.chargers[name].rated_kw
            )
        return wishes

    def _finish(self, view: View, name: str, wish: Wish, by_need: bool) -> None:
        """Who starts first when power is short, and on how many phases."""
        charger, seen, car = self._site.chargers[name], view.flexible[name], self._cars.at.get(name, Car(0.0))
        held = seen.unchanged_s < charger.min_run
        # With no plan, turns go to the cars that have had least.
        turn = car.slack_s(charger, view.time) if by_need else car.taken_kwh
        wish.rank = (car.full, not (seen.is_on and held), not seen.is_on and held, by_need, turn)
        if charger.switches_phases and wish.kw > 0:
            all_phases_kw = charger.kw_at(charger.min_current_a)
            stays_single = seen.is_on and seen.phases == 1 and held
            if stays_single or wish.kw < all_phases_kw:
                stays_multiple = seen.is_on and seen.phases is None and held
                wish.phases = None if stays_multiple else 1
                wish.kw = (
                    all_phases_kw if stays_multiple else min(wish.kw, charger.kw_at(charger.max_current_a, 1))
                )


def least_kw(charger: Charger) -> float:
    return charger.kw_at(charger.min_current_a, 1 if charger.switches_phases else None)
