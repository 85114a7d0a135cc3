"""One cycle of the flexible devices, and their part of what a policy plans for."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.control.director import Director
from edge.control.flexible.cars import Cars
from edge.control.flexible.charging import Charging
from edge.control.flexible.loads import Loads
from edge.control.flexible.sharing import Sharing
from edge.control.flexible.wish import Wish
from edge.control.orders import LEASED
from edge.control.pace import Pace
from edge.control.view import View
from edge.devices import CurtailableLoad, Setpoint
from edge.policies import Plan, Situation
from edge.policies.directed import RULE_BASED
from edge.series.series import Series
from edge.site.schema import Site

CHARGER_BAND_A = 0.5  # a smaller rise is not worth a write
PLAN_DIGITS = 6  # the solver's noise must not count as a load that is on
SHED = 0.01  # of a load's demand
UNPLANNED_S = 3600.0  # for how long a device that no policy plans is expected to go on


class Flexibility:
    def __init__(self, site: Site, pace: Pace, director: Director) -> None:
        self.cars = Cars(site, pace)
        self._site = site
        self._pace = pace
        self._director = director
        self._charging = Charging(site, pace, self.cars, director)
        self._loads = Loads(site, pace)
        self._uptakes: dict[str, float] = {}

    def observe(self, view: View, step_start: float) -> None:
        self.cars.observe(view, self._director.directions.targets)
        self._loads.observe(view, step_start)

    def occasion(self, view: View) -> Hashable:
        """What calls for a new plan at once when it changes."""
        told = (
            (view.flexible[name].reading, car) for name, car in self.cars.at.items() if name in view.flexible
        )
        return *view.flexible, *(
            (car.arrival, car.full, each.wanted_kwh, car.departure // 300) for each, car in told
        )

    def complete(
        self, view: View, situation: Situation, series: Series | None
    ) -> tuple[Situation, dict[str, Floats]]:
        """Also returns the powers of the devices that are not to be planned."""
        ahead_s = np.arange(len(situation.load_kw)) * situation.step_s
        end, needs, fixed_kw = situation.start + ahead_s[-1] + situation.step_s, {}, {}
        for name, seen in view.flexible.items():
            owner, charger = self._director.owners[name], self._site.chargers.get(name)
            mode = self._director.modes.get(name)
            if name in self._director.manual_kw:
                fixed_kw[name] = seen.kw * np.clip(
                    (self._director.left_s(name) - ahead_s) / situation.step_s, 0, 1
                )
            elif mode == "cheapest" and owner not in RULE_BASED:
                needs[name] = self.cars.needs(name, view.time, end)
            elif charger:
                car = self.cars.at.get(name)
                at_once = car is not None and mode not in ("solar", "off")
                kw = charger.rated_kw * car.uptake if car and at_once else seen.kw
                lasts_s = 3600 * car.missing_kwh / kw if car and at_once else UNPLANNED_S
                fixed_kw[name] = kw * np.clip((lasts_s - ahead_s) / situation.step_s, 0, 1)
        running = {
            name: max(-view.flexible[name].kw, 0.0) for name in self._site.generators if name in view.flexible
        }
        return self._loads.complete(
            view, replace(situation, needs=needs, generating_kw=running), series
        ), fixed_kw

    def setpoints(self, view: View, plan: Plan | None, sun_kw: float) -> dict[str, Setpoint]:
        planned_kw, manual_kw = self._planned_kw(view, plan), self._director.manual_kw
        planned_kw |= {name: kva.real for name, kva in view.leased_kva.items()}
        wishes = self._loads.wishes(view, planned_kw, manual_kw)
        for name in self._site.generators.keys() & view.flexible.keys():
            if name in manual_kw or name in planned_kw:
                kw = min(manual_kw[name] if name in manual_kw else planned_kw[name], 0.0)
                wishes[name] = Wish(kw, "manual" if name in manual_kw else "as planned")
            else:
                wishes[name] = Wish(0.0, "it runs only to keep a limit")
        for name in view.leased_kva.keys() & wishes.keys():
            wishes[name].reason = LEASED
        solar = {name for name, mode in self._director.modes.items() if mode == "solar"}
        others_kw = sum(max(seen.kw, 0.0) for name, seen in view.flexible.items() if name not in solar)
        wishes |= self._charging.wishes(view, planned_kw, manual_kw, sun_kw - view.load_kw - others_kw)
        setpoints = Sharing(view, wishes, self._pace.cycle_s).run()
        self._uptakes = {name: wish.uptake for name, wish in wishes.items()}
        return {name: self._calm(view, name, setpoint) for name, setpoint in setpoints.items()}

    def as_load(self, view: View, setpoints: Mapping[str, Setpoint]) -> View:
        """The view for batteries and PV. Live, they follow what is measured, for a car takes its time."""
        if not view.flexible:
            return view
        powers_kw = {name: seen.kw for name, seen in view.flexible.items()}
        if self._pace.exact:
            powers_kw = {name: self._expected_kw(name, setpoints[name].kw or 0.0) for name in powers_kw}
        circuits = [
            replace(
                each,
                other_a=each.other_a
                + sum(
                    kw * each.amps_per_kw(self._site, n, setpoints[n].phases) for n, kw in powers_kw.items()
                ),
            )
            for each in view.circuits
        ]
        return replace(
            view,
            load_kw=view.load_kw + sum(powers_kw.values()),
            slow_load_kw=view.slow_load_kw + sum(powers_kw.values()),
            cars_kw=sum(max(powers_kw[name], 0.0) for name in powers_kw.keys() & self._site.chargers.keys()),
            circuits=circuits,
            flexible={},
        )

    def state(self) -> dict[str, Any]:
        return {"cars": self.cars.state(), "loads": self._loads.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.cars.restore(state["cars"])
        self._loads.restore(state["loads"])

    def _planned_kw(self, view: View, plan: Plan | None) -> dict[str, float]:
        if plan is None or (step := plan.step_at(view.time)) is None:
            return {}
        ahead, planned_kw = plan.situation, {}
        for name in view.flexible.keys() & plan.device_kw.keys():
            kw, owner = round(float(plan.device_kw[name][step]), PLAN_DIGITS), self._director.owners[name]
            if isinstance(self._site.devices[name], CurtailableLoad):
                if name in ahead.demand_kw and kw < (1 - SHED) * ahead.demand_kw[name][step]:
                    planned_kw[name] = kw
            elif owner not in RULE_BASED:
                planned_kw[name] = kw
        return planned_kw

    def _expected_kw(self, name: str, kw: float) -> float:
        if name not in self._site.chargers or kw <= 0:
            return kw * self._uptakes[name]
        car = self.cars.at.get(name)
        return min(kw * car.uptake, car.missing_kwh * 3600 / self._pace.cycle_s) if car else 0.0

    def _calm(self, view: View, name: str, setpoint: Setpoint) -> Setpoint:
        """Only a small rise in what a device takes is held back: a fall may be what keeps a limit."""
        seen, device = view.flexible[name], self._site.powered[name]
        if (
            self._pace.exact
            or not seen.order_kw
            or seen.phases != setpoint.phases
            or name in self._site.generators
        ):
            return setpoint
        band_kw = self._site.control.dead_band * device.rated_kw
        if charger := self._site.chargers.get(name):
            band_kw = charger.kw_at(CHARGER_BAND_A, setpoint.phases)
        rise_kw = (setpoint.kw or 0.0) - seen.order_kw
        at_most = math.isclose(setpoint.kw or 0.0, device.rated_kw)
        return replace(setpoint, kw=seen.order_kw) if 0 < rise_kw < band_kw and not at_most else setpoint
