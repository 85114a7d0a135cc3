"""Learns from each cycle's view, and makes the situation that a policy plans for."""

from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.control.view import View
from edge.forecast import LoadForecaster, PvForecaster
from edge.forecast.daylight import Daylight
from edge.forecast.hidden_sun import HiddenSun
from edge.policies import Situation
from edge.series.series import Series
from edge.site.schema import DAY_S, Site

STATE_VERSION = 1
HISTORY_DAYS = 56  # older days would have faded
ENOUGH = 0.5  # of a step's cycles, for its mean to count
UNSEEN_POWER = 0.2  # of the site's scale: with more missing, the load cannot be told from the devices


class Outlook:
    def __init__(self, site: Site, cycle_s: float) -> None:
        self.sun_kw: dict[str, float] = {}  # what each PV inverter could give now
        self._site = site
        self._step_s = site.horizon.step
        self._enough = ENOUGH * self._step_s / cycle_s
        self._load = LoadForecaster(self._step_s, site.zone)
        self._daylight = {name: Daylight(site.zone) for name in site.pvs}
        self._pvs = {
            n: PvForecaster(self._step_s, pv.rated_kw, self._daylight[n]) for n, pv in site.pvs.items()
        }
        self._suns = {name: HiddenSun(pv.rated_kw, self._daylight[name]) for name, pv in site.pvs.items()}
        self._ratings_kw = {name: each.rated_kw for name, each in (site.batteries | site.pvs).items()}
        self._step_start = 0.0
        self._sums: dict[LoadForecaster | PvForecaster, tuple[float, int]] = {}

    def learn_series(self, series: Series, end: float) -> None:
        """Take the rows before `end` as history."""
        steps = max(int(min(end - series.start, HISTORY_DAYS * DAY_S) // self._step_s), 0)
        if not steps:
            return
        start = end - steps * self._step_s
        loads, suns = (series.sample(name, start, self._step_s, steps) for name in ("load_kw", "pv_kw"))
        for step in np.flatnonzero(~np.isnan(loads)).tolist():
            self._load.learn(start + step * self._step_s, float(loads[step]))
        for name, share in self._site.pv_shares.items():
            for step in np.flatnonzero(~np.isnan(suns)).tolist():
                time, kw = start + step * self._step_s, float(suns[step]) * share
                self._suns[name].available_kw(time + self._step_s / 2, kw, curtailed=False)
                self._pvs[name].learn(time, kw)

    def observe(self, view: View, step_start: float) -> None:
        if step_start != self._step_start:
            for forecaster, (total_kw, count) in self._sums.items():
                if count >= self._enough:
                    forecaster.learn(self._step_start, total_kw / count)
            self._step_start, self._sums = step_start, {}
        trusted = view.devices
        unseen_kw = sum(kw for name, kw in self._ratings_kw.items() if name not in trusted)
        if unseen_kw <= UNSEEN_POWER * self._site.scale_kw:
            self._add(self._load, view.load_kw)
        self.sun_kw = {}
        for name, pv in view.pvs.items():
            self.sun_kw[name] = self._suns[name].available_kw(view.time, pv.available_kw, pv.hidden)
            self._add(self._pvs[name], self.sun_kw[name])

    def situation(self, view: View, step_start: float, prices: tuple[Floats, Floats]) -> Situation:
        steps = self._site.horizon.steps
        return Situation(
            step_start,
            self._step_s,
            self._load.predict(step_start, steps, view.load_kw),
            {
                name: pv.predict(step_start, steps, self.sun_kw[name])
                if name in view.pvs
                else np.zeros(steps)
                for name, pv in self._pvs.items()
            },
            *prices,
            {name: battery.state for name, battery in view.batteries.items()},
            elapsed_s=min(view.time - step_start, 0.99 * self._step_s),
        )

    def usual_pv_kw(self, name: str, time: float) -> float:
        return self._pvs[name].usual_kw(time)

    def state(self) -> dict[str, Any]:
        pvs = {name: pv.state() for name, pv in self._pvs.items()}
        return {"version": STATE_VERSION, "load": self._load.state(), "pv": pvs}

    def restore(self, state: dict[str, Any]) -> None:
        if state["version"] != STATE_VERSION:
            raise ValueError(f"it has version {state['version']}, and this release reads {STATE_VERSION}")
        self._load.restore(state["load"])
        for name in self._pvs.keys() & state["pv"].keys():
            self._pvs[name].restore(state["pv"][name])

    def _add(self, forecaster: LoadForecaster | PvForecaster, kw: float) -> None:
        total_kw, count = self._sums.get(forecaster, (0.0, 0))
        self._sums[forecaster] = (total_kw + kw, count + 1)
