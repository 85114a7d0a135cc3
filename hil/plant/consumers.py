"""Chargers with their cars, flexible loads, and generators."""

import math
from dataclasses import dataclass

from edge.devices import Charger, CurtailableLoad, DeferrableLoad, Generator, Reading, ThermostaticLoad
from hil.plant.devices import PlantDevice, Traits

LAPSE_A = 0.05  # a charger takes a current this near to its least for the least


@dataclass
class Car:
    """It takes `kwh` in all. What its driver tells the charger may differ, or be nothing."""

    kwh: float
    departure: float = math.inf
    told_kwh: float | None = None
    told_departure: float | None = None
    max_kw: float = math.inf
    taken_kwh: float = 0.0


class PlantCharger(PlantDevice):
    """With no order it offers all that it can."""

    spec: Charger
    car: Car | None = None

    @property
    def phase_count(self) -> int:
        return 1 if self.order_phases == 1 and self.spec.switches_phases else len(self.spec.phases)

    @property
    def offered_a(self) -> float:
        if self.order_kw is None:
            return self.spec.max_current_a
        return 1000 * self.order_kw / (self.spec.voltage_v * self.phase_count)

    def respond(self, seconds: float) -> None:
        car, offered_a = self.car, min(self.offered_a, self.spec.max_current_a)
        if car is None or 0 <= offered_a < self.spec.min_current_a - LAPSE_A:
            self.kw = 0.0
        elif offered_a < 0:
            self.kw = max(self._ramped(self.kw, self.order_kw or 0.0, seconds), -self.spec.max_discharge_kw)
        else:
            # A car is slow to take more, and quick to take less.
            offered_kw = offered_a * self.spec.voltage_v * self.phase_count / 1000
            room_kw = max(car.kwh - car.taken_kwh, 0.0) * 3600 / seconds
            self.kw = min(self._ramped(self.kw, offered_kw, seconds), offered_kw, car.max_kw, room_kw)

    def store(self, seconds: float) -> None:
        if self.car:
            self.car.taken_kwh += self.kw * seconds / 3600

    def unplug(self) -> None:
        self.car, self.kw = None, 0.0

    def amps_per_kw(self, voltage_v: float) -> dict[str, float]:
        count = self.phase_count
        return dict.fromkeys(self.spec.phases[:count], 1000 / (self.spec.voltage_v * count))

    def _true_reading(self) -> Reading:
        if self.car is None:
            return Reading(self.kw, plugged=False)
        return Reading(self.kw, plugged=True, wanted_kwh=self.car.told_kwh, departure=self.car.told_departure)


class PlantLoad(PlantDevice):
    spec: CurtailableLoad | DeferrableLoad | ThermostaticLoad

    def _held_kw(self, own_kw: float) -> float:
        """A stepped load takes the highest step that its order allows."""
        kw = min(max(own_kw if self.order_kw is None else self.order_kw, 0.0), self.spec.rated_kw)
        if steps := self.spec.steps:
            return int(kw / self.spec.rated_kw * steps + 0.01) * self.spec.rated_kw / steps
        return kw


class PlantCurtailable(PlantLoad):
    spec: CurtailableLoad
    demand_kw = 0.0

    def want(self, demand_kw: float) -> None:
        self.demand_kw = demand_kw
        self.kw = min(demand_kw, self._held_kw(self.spec.rated_kw))

    def respond(self, seconds: float) -> None:
        self.want(self.demand_kw)

    def _true_reading(self) -> Reading:
        return Reading(self.kw, available_kw=self.demand_kw if self.traits.reports_available else None)


class PlantDeferrable(PlantLoad):
    """In its own mode it is off."""

    spec: DeferrableLoad

    def respond(self, seconds: float) -> None:
        self.kw = self._ramped(self.kw, self._held_kw(0.0), seconds)


class PlantThermostatic(PlantLoad):
    """In its own mode it holds the middle of its band."""

    spec: ThermostaticLoad

    def __init__(self, name: str, spec: ThermostaticLoad, traits: Traits, seed: int) -> None:
        super().__init__(name, spec, traits, seed)
        self.temperature_c = spec.start_c
        self.ambient_c = spec.ambient_c

    def respond(self, seconds: float) -> None:
        spec = self.spec
        missing_c = (spec.min_c + spec.max_c) / 2 - self._after(0.0, seconds)
        own_kw = missing_c / (self._after(1.0, seconds) - self._after(0.0, seconds))
        self.kw = self._held_kw(spec.rated_kw if spec.steps and own_kw > 0 else own_kw)

    def store(self, seconds: float) -> None:
        self.temperature_c = self._after(self.kw, seconds)

    def _after(self, kw: float, seconds: float) -> float:
        settled_c = self.ambient_c + kw * self.spec.c_per_kwh * self.spec.time_constant / 3600
        return settled_c + (self.temperature_c - settled_c) * math.exp(-seconds / self.spec.time_constant)

    def _true_reading(self) -> Reading:
        return Reading(self.kw, temperature_c=self.temperature_c)


class PlantGenerator(PlantDevice):
    """In its own mode it is off."""

    spec: Generator
    fuel_cost = 0.0

    def respond(self, seconds: float) -> None:
        target_kw = min(max(self.order_kw or 0.0, -self.spec.rated_kw), 0.0)
        reach_kw = (self.spec.ramp_kw_per_min or math.inf) * seconds / 60
        self.kw = min(max(self._ramped(self.kw, target_kw, seconds), self.kw - reach_kw), self.kw + reach_kw)

    def store(self, seconds: float) -> None:
        self.fuel_cost += (
            (self.spec.quadratic_cost * self.kw**2 - self.spec.cost_per_kwh * self.kw) * seconds / 3600
        )
