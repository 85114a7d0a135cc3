"""Learns from each cycle's view, and makes the situation that a policy plans for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.control.view import View
from edge.forecast import Learner, Subject
from edge.forecast.adaptive import Adaptive
from edge.forecast.built_in import BUILT_IN
from edge.forecast.daylight import Daylight
from edge.forecast.hedge import hedged_prices, load_with_reserve
from edge.forecast.hidden_sun import HiddenSun
from edge.forecast.history import HISTORY_DAYS
from edge.forecast.interface import ForecasterFactory
from edge.forecast.outside import OutsideForecast, outside_kw
from edge.policies import Plan, Situation
from edge.series.series import Series
from edge.site.schema import DAY_S, Site

STATE_VERSION = 2
ENOUGH = 0.5  # of a step's cycles, for its mean to count
UNSEEN_POWER = 0.2  # of the site's scale: with more missing, the load cannot be told from the devices
DAYLIGHT_DAYS = 3  # of a series, to find dawn and dusk


class Outlook:
    def __init__(self, site: Site, cycle_s: float) -> None:
        self.sun_kw: dict[str, float] = {}  # what each PV inverter or turbine could give now
        self.agents_kw = 0.0  # the part of the measured load that agents plan for themselves
        self.outside: Sequence[OutsideForecast] = ()  # in order of preference
        self._site = site
        self._step_s = step_s = site.horizon.step
        self._cycle_s = cycle_s
        self._enough = ENOUGH * step_s / cycle_s
        self._load = Learner(Subject("load", step_s, site.zone))
        self._pvs = {
            n: Learner(Subject(pv.kind, step_s, site.zone, pv.rated_kw)) for n, pv in site.pvs.items()
        }
        self._suns = {
            name: HiddenSun(pv.rated_kw, Daylight(site.zone))
            for name, pv in site.pvs.items()
            if pv.kind == "pv"
        }
        self._ratings_kw = {name: each.rated_kw for name, each in (site.batteries | site.pvs).items()}
        # The hedge is a battery's. It would make a car or a load put off what it must do anyway.
        stores_only = bool(site.batteries) and site.powered.keys() == self._ratings_kw.keys()
        optimises = site.policy in ("mpc", "admm") and not site.admm.broker
        self._hedges = site.forecast.hedge and optimises and stores_only
        self._prices: tuple[Floats, Floats] | None = None
        self._step_start = 0.0
        self._sums: dict[Learner, tuple[float, int]] = {}
        self.use_forecasters(BUILT_IN)

    def use_forecasters(self, factories: Mapping[str, ForecasterFactory]) -> None:
        """The default stands in for one that the site names and `factories` lacks."""
        for learner in self._learners:
            learner.use(factories.get(self._site.forecast.method(learner.subject.kind), Adaptive))

    @property
    def problem(self) -> str | None:
        """Why the default stood in for a forecaster at the last plan."""
        failed = next((each for each in self._learners if each.problem), None)
        if failed is None:
            return None
        return f"{self._site.forecast.method(failed.subject.kind)} failed: {failed.problem}"

    def learn_series(self, series: Series, end: float) -> None:
        """Take the rows before `end` as history."""
        step_s = self._step_s
        end -= max((end - series.end) // step_s, 0) * step_s
        steps = int(min(end - series.start, HISTORY_DAYS * DAY_S) // step_s)
        if steps <= 0:
            return
        start = end - steps * step_s
        self._load.learn_steps(start, series.sample("load_kw", start, step_s, steps))
        for name, share in self._site.pv_shares.items():
            kw = series.sample(self._site.pvs[name].column, start, step_s, steps) * share
            self._pvs[name].learn_steps(start, kw)
            if name in self._suns:
                for step in np.flatnonzero(~np.isnan(kw))[-round(DAYLIGHT_DAYS * DAY_S / step_s) :].tolist():
                    self._suns[name].available_kw(start + (step + 0.5) * step_s, float(kw[step]), False)

    def observe(self, view: View, step_start: float) -> None:
        if step_start != self._step_start:
            for learner, (total_kw, count) in self._sums.items():
                if count >= self._enough:
                    learner.learn(self._step_start, total_kw / count)
            self._step_start, self._sums = step_start, {}
        trusted = view.devices
        unseen_kw = sum(kw for name, kw in self._ratings_kw.items() if name not in trusted)
        if unseen_kw <= UNSEEN_POWER * self._site.scale_kw:
            self._add(self._load, view.load_kw - self.agents_kw)
        self.sun_kw = {}
        for name, pv in view.pvs.items():
            self.sun_kw[name] = pv.available_kw
            if sun := self._suns.get(name):
                self.sun_kw[name] = sun.available_kw(view.time, pv.available_kw, pv.hidden)
                for time, more_kwh in sun.revisions:
                    self._revise(self._pvs[name], time, more_kwh)
            self._add(self._pvs[name], self.sun_kw[name])

    def situation(self, view: View, step_start: float, prices: tuple[Floats, Floats]) -> Situation:
        """After the first step its load and prices may be hedged. A plan is shown `at_true_prices`."""
        site, steps = self._site, self._site.horizon.steps
        load_kw = self._forecast(self._load, view, step_start, view.load_kw - self.agents_kw, "load_kw")
        pv_kw = {
            name: self._forecast(pv, view, step_start, self.sun_kw[name], site.pvs[name].column, name)
            if name in view.pvs
            else np.zeros(steps)
            for name, pv in self._pvs.items()
        }
        self._prices = prices
        if self._hedges:
            load_kw = load_with_reserve(load_kw, prices[0], self._step_s)
            prices = hedged_prices(prices, load_kw, sum(pv_kw.values(), np.zeros(steps)), self._step_s)
        return Situation(
            step_start,
            self._step_s,
            load_kw,
            pv_kw,
            *prices,
            {name: battery.state for name, battery in view.batteries.items()},
            elapsed_s=min(view.time - step_start, 0.99 * self._step_s),
        )

    def surprises_kw(self, view: View, step_start: float, count: int) -> Floats:
        """Scenarios of load less sun, each less their mean."""
        steps = self._site.horizon.steps
        net_kw = self._load.scenarios(step_start, steps, view.load_kw, count)
        for name, kw in self.sun_kw.items():
            net_kw -= self._pvs[name].scenarios(step_start, steps, kw, count)
        return np.asarray(net_kw - net_kw.mean(axis=0))

    def hourly_kw(self, end: float, hours: int) -> tuple[Floats, Floats]:
        """The load, and all that PV and wind had available, in the hours before `end`."""
        step_start = self._step_start or end
        load_kw, *pvs_kw = (each.hourly_kw(step_start, end, hours) for each in self._learners)
        return load_kw, sum(pvs_kw, np.zeros(hours))

    def at_true_prices(self, plan: Plan) -> Plan:
        """The plan for the last situation, as it is to be shown and billed."""
        if self._prices is None:
            return plan
        buy, sell = self._prices
        return replace(plan, situation=replace(plan.situation, import_price=buy, export_price=sell))

    def state(self) -> dict[str, Any]:
        return {
            "version": STATE_VERSION,
            "load": self._load.state(),
            "pv": {name: pv.state() for name, pv in self._pvs.items()},
            "sun": {name: sun.state() for name, sun in self._suns.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        if state["version"] != STATE_VERSION:
            raise ValueError(f"it has version {state['version']}, and this release reads {STATE_VERSION}")
        self._load.restore(state["load"])
        for name in self._pvs.keys() & state["pv"].keys():
            self._pvs[name].restore(state["pv"][name])
        for name in self._suns.keys() & state["sun"].keys():
            self._suns[name].restore(state["sun"][name])

    @property
    def _learners(self) -> list[Learner]:
        return [self._load, *self._pvs.values()]

    def _forecast(
        self, learner: Learner, view: View, start: float, now_kw: float, column: str, pv: str | None = None
    ) -> Floats:
        own_kw = learner.predict(start, self._site.horizon.steps, now_kw)
        if not self.outside:
            return own_kw
        kw = outside_kw(self.outside, column, view.time, start, self._step_s, len(own_kw))
        if pv is not None:
            kw = np.clip(kw * self._site.pv_shares[pv], 0.0, learner.subject.rated_kw)
        return np.where(np.isnan(kw), own_kw, kw)

    def _add(self, learner: Learner, kw: float) -> None:
        total_kw, count = self._sums.get(learner, (0.0, 0))
        self._sums[learner] = (total_kw + kw, count + 1)

    def _revise(self, learner: Learner, time: float, more_kwh: float) -> None:
        if time < self._step_start:
            learner.revise(time, more_kwh)
        elif learner in self._sums:
            total_kw, count = self._sums[learner]
            self._sums[learner] = (total_kw + more_kwh * 3600 / self._cycle_s, count)
