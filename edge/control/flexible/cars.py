"""The car at each charger: what it has had, what it still needs, and when it leaves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from edge.control.directions import CarTarget
from edge.control.flexible.visits import Habits, Visit
from edge.control.pace import Pace
from edge.control.view import FlexibleView, View
from edge.devices import Charger
from edge.policies.needs import Need
from edge.site.local_time import next_local_time
from edge.site.schema import Site

WAKE_S = 45.0  # for a car to take up what it is offered
FULL_S = 180.0
TRICKLE = 0.05  # of the offer
UNKNOWN_HOURS = 1.0  # a car of which nothing is known always seems to need this much more
LONGEST_STAY_S = 14 * 86400.0


@dataclass
class Car:
    arrival: float
    taken_kwh: float = 0.0
    missing_kwh: float = 0.0
    departure: float = 0.0
    uptake: float = 1.0
    full: bool = False
    offered_s: float = 0.0  # since its offer last rose
    refused_s: float = 0.0
    offer_kw: float = 0.0
    guess: Visit | None = None

    def slack_s(self, charger: Charger, time: float) -> float:
        """How long it can wait, and still get it all."""
        return self.departure - time - 3600 * self.missing_kwh / (charger.rated_kw * self.uptake)


class Cars:
    def __init__(self, site: Site, pace: Pace) -> None:
        self.at: dict[str, Car] = {}
        self.habits = Habits(list(site.chargers), site.zone)
        self._site = site
        self._pace = pace

    def observe(self, view: View, targets: Mapping[str, CarTarget]) -> None:
        for name, charger in self._site.chargers.items():
            if (seen := view.flexible.get(name)) is None:
                continue
            if car := self.at.get(name):
                car.taken_kwh += (seen.reading.kw or 0.0) * self._pace.cycle_s / 3600
            if seen.reading.plugged is False:  # a charger that does not say is taken to have a car
                if car:
                    stay_s = min(view.time - car.arrival, LONGEST_STAY_S)
                    self.habits.learn(name, Visit(car.arrival, stay_s, max(self.at.pop(name).taken_kwh, 0.0)))
                continue
            if car is None:
                car = self.at[name] = Car(view.time, guess=self.habits.guess(name, view.time))
            else:
                self._watch_uptake(car, seen)
            self._reckon(car, charger, seen, targets.get(name) or CarTarget())

    def needs(self, name: str, time: float, end: float) -> tuple[Need, ...]:
        charger, needs, free_from = self._site.chargers[name], [], time
        if car := self.at.get(name):
            most_kw = charger.rated_kw * car.uptake
            # A car that should have left by now is served at once.
            free_from = car.departure if car.departure > time else time + 3600 * car.missing_kwh / most_kw
            spare_kwh = max(charger.max_lent_kwh + car.taken_kwh, 0.0) if charger.max_discharge_kw else 0.0
            if free_from > time and (car.missing_kwh or spare_kwh):
                needs.append(Need(time, free_from, car.missing_kwh, most_kw, spare_kwh))
        for visit, chance in self.habits.expected(name, free_from, end):
            window = (visit.arrival, visit.arrival + visit.stay_s)
            needs.append(Need(*window, chance * visit.kwh, chance * charger.rated_kw, expected=True))
        return tuple(needs)

    def state(self) -> dict[str, Any]:
        return {
            "at": {n: [car.arrival, car.taken_kwh] for n, car in self.at.items()},
            "past": self.habits.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.habits.restore(state["past"])
        for name in self._site.chargers.keys() & state["at"].keys():
            arrival, taken_kwh = map(float, state["at"][name])
            self.at[name] = Car(arrival, taken_kwh, guess=self.habits.guess(name, arrival))

    def _watch_uptake(self, car: Car, seen: FlexibleView) -> None:
        """A car may take less than it is offered: it has fewer phases or a smaller charger, or it is full."""
        offer_kw, cycle_s = max(seen.order_kw or 0.0, 0.0), self._pace.cycle_s
        car.offered_s = cycle_s + (car.offered_s if offer_kw <= 1.1 * car.offer_kw else 0.0)
        car.offer_kw = offer_kw
        if not offer_kw:
            return
        uptake = min(max(seen.kw / offer_kw, 0.0), 1.0)
        car.refused_s = car.refused_s + cycle_s if uptake < TRICKLE else 0.0
        car.full = car.refused_s >= FULL_S
        if uptake > car.uptake or (car.offered_s >= WAKE_S and uptake >= TRICKLE):
            car.uptake = uptake if uptake < 1 - TRICKLE else 1.0

    def _reckon(self, car: Car, charger: Charger, seen: FlexibleView, target: CarTarget) -> None:
        """The operator's word comes first, then the car's own, then the site file, then past visits."""
        told_kwh = seen.reading.wanted_kwh if target.energy_kwh is None else target.energy_kwh
        told_departure = seen.reading.departure
        if target.departure is not None:
            car.departure = target.departure
        elif told_departure is not None and abs(told_departure - car.arrival) < LONGEST_STAY_S:
            car.departure = told_departure
        elif charger.departure is not None:
            car.departure = next_local_time(car.arrival, charger.departure, self._site.zone)
        else:
            car.departure = car.arrival + (car.guess.stay_s if car.guess else 0.0)
        wanted_kwh = told_kwh if told_kwh is not None and 0 <= told_kwh < math.inf else charger.energy_kwh
        if wanted_kwh is None:
            guessed_kwh = car.guess.kwh - car.taken_kwh if car.guess else 0.0
            car.missing_kwh = max(guessed_kwh, UNKNOWN_HOURS * charger.rated_kw * car.uptake)
        else:
            car.missing_kwh = wanted_kwh - car.taken_kwh
        if car.full or car.missing_kwh < 1e-3:
            car.missing_kwh = 0.0
