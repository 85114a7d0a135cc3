"""Plugs a list of visits into a plant's chargers, and counts what the cars got."""

from collections import deque
from collections.abc import Iterable

from edge.control import Controller
from edge.control.flexible.visits import Visit
from hil.plant import Car, Plant
from hil.visits import CarVisit


class CarPark:
    def __init__(self, plant: Plant, visits: Iterable[CarVisit]) -> None:
        self.cars: list[Car] = []
        self._plant = plant
        self._coming = deque(sorted(visits, key=lambda visit: visit.arrival))

    def update(self, time: float) -> None:
        for charger in self._plant.chargers.values():
            if charger.car and time >= charger.car.departure:
                charger.unplug()
        while self._coming and self._coming[0].arrival <= time:
            visit = self._coming.popleft()
            self.cars.append(Car(visit.kwh, visit.departure, visit.told_kwh, visit.told_departure))
            self._plant.chargers[visit.charger].car = self.cars[-1]


def teach(controller: Controller, visits: Iterable[CarVisit]) -> None:
    """Past visits are the controller's history."""
    for each in visits:
        visit = Visit(each.arrival, each.departure - each.arrival, each.kwh)
        controller.flexibility.cars.habits.learn(each.charger, visit)
