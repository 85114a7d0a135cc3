"""What each flexible load needs, and what it should be told."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edge.control.flexible.wish import Wish
from edge.control.pace import Pace
from edge.control.view import FlexibleView, View
from edge.devices import CurtailableLoad, DeferrableLoad, ThermostaticLoad
from edge.forecast import Learner, Subject
from edge.policies import Situation
from edge.policies.needs import Need, Room
from edge.series.series import Series
from edge.site.local_time import daily_windows
from edge.site.schema import Site

AT_CAP = 0.02  # of the rating


class Loads:
    def __init__(self, site: Site, pace: Pace) -> None:
        self._site = site
        self._pace = pace
        curtailable = {name: load for name, load in site.loads.items() if isinstance(load, CurtailableLoad)}
        subject = Subject("load", site.horizon.step, site.zone)
        self._forecasters = {name: Learner(subject) for name in curtailable}
        self._demand_kw = {name: load.rated_kw for name, load in curtailable.items()}
        self._step_start = 0.0
        self._sums: dict[str, list[float]] = {}
        self._days: dict[str, list[float]] = {}  # of each deferrable load: opening, closing, kWh taken
        self._warming: dict[str, bool] = {}

    def observe(self, view: View, step_start: float) -> None:
        if step_start != self._step_start:
            for name, (total_kw, count) in self._sums.items():
                self._forecasters[name].learn(self._step_start, total_kw / count)
            self._step_start, self._sums = step_start, {}
        for name, load in self._site.loads.items():
            if (seen := view.flexible.get(name)) is None:
                continue
            if isinstance(load, CurtailableLoad):
                self._watch_demand(name, load, seen)
            elif isinstance(load, DeferrableLoad):
                day = self._days.get(name)
                if day is None or not day[1] - 2 * 86400 < view.time < day[1]:
                    self._days[name] = [*self._windows(load, view.time, view.time + 2 * 86400)[0], 0.0]
                elif view.time > day[0]:
                    day[2] += seen.kw * self._pace.cycle_s / 3600

    def complete(self, view: View, situation: Situation, series: Series | None) -> Situation:
        start, steps = situation.start, len(situation.load_kw)
        needs, demand_kw, rooms = dict(situation.needs), {}, {}
        for name, load in self._site.loads.items():
            if (seen := view.flexible.get(name)) is None:
                continue
            if isinstance(load, CurtailableLoad):
                demand_kw[name] = (
                    self._forecasters[name]
                    .predict(start, steps, self._demand_kw[name])
                    .clip(0, load.rated_kw)
                )
            elif isinstance(load, DeferrableLoad):
                windows = self._windows(load, view.time, start + steps * situation.step_s)
                energies = [self._missing_kwh(name, load), *[load.energy_kwh] * len(windows)]
                needs[name] = tuple(
                    Need(*each, kwh, load.rated_kw) for each, kwh in zip(windows, energies, strict=False)
                )
            elif seen.reading.temperature_c is not None:
                known_c = (
                    series.sample("ambient_c", start, situation.step_s, steps)
                    if series
                    else np.full(steps, np.nan)
                )
                rooms[name] = Room(seen.reading.temperature_c, np.nan_to_num(known_c, nan=load.ambient_c))
        return replace(situation, needs=needs, demand_kw=demand_kw, rooms=rooms)

    def wishes(
        self, view: View, planned_kw: Mapping[str, float], manual_kw: Mapping[str, float]
    ) -> dict[str, Wish]:
        """For a curtailable load, `planned_kw` has an entry only where the plan sheds some of it."""
        wishes = {}
        for name, load in self._site.loads.items():
            if (seen := view.flexible.get(name)) is None:
                continue
            kw = planned_kw.get(name)
            if kw is not None and name in view.leased_kva and isinstance(load, CurtailableLoad):
                kw = max(kw, load.min_share * self._demand_kw[name])
                kw = load.rated_kw - load.level_kw(load.rated_kw - kw)  # the next step up: never shed more
            if name in manual_kw:
                wish, firm = Wish(manual_kw[name], "manual"), True
            elif isinstance(load, CurtailableLoad):
                wish, firm = (
                    Wish(load.rated_kw, "not curtailed") if kw is None else Wish(kw, "shed, as planned"),
                    False,
                )
            elif isinstance(load, DeferrableLoad):
                wish, firm = self._deferrable(name, load, kw, view.time)
            else:
                wish, firm = self._thermostatic(name, load, kw, seen.reading.temperature_c or 0.0)
            wish.kw = load.level_kw(wish.kw, nearest=True)
            if not firm and seen.unchanged_s < load.min_run and seen.is_on != (wish.kw > 0):
                wish = Wish(seen.order_kw or 0.0, "unchanged: it switched a short while ago")
            if isinstance(load, CurtailableLoad) and wish.kw:
                wish.uptake = min(self._demand_kw[name] / wish.kw, 1.0)
            wishes[name] = wish
        return wishes

    def state(self) -> dict[str, Any]:
        demand = {name: forecaster.state() for name, forecaster in self._forecasters.items()}
        return {"demand": demand, "days": {name: list(day) for name, day in self._days.items()}}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self._forecasters.keys() & state["demand"].keys():
            self._forecasters[name].restore(state["demand"][name])
        for name, (_, closes, kwh) in state["days"].items():
            if isinstance(load := self._site.loads.get(name), DeferrableLoad):
                self._days[name] = [*self._windows(load, closes - 1, closes + 2 * 86400)[0], float(kwh)]

    def _watch_demand(self, name: str, load: CurtailableLoad, seen: FlexibleView) -> None:
        """While it is held at its cap, it is taken to want what it last did."""
        cap_kw = load.rated_kw if seen.order_kw is None else seen.order_kw
        if seen.reading.available_kw is not None:
            self._demand_kw[name] = min(max(seen.reading.available_kw, seen.kw), load.rated_kw)
        elif seen.kw < cap_kw - AT_CAP * load.rated_kw and seen.settled:
            self._demand_kw[name] = max(seen.kw, 0.0)
        else:
            self._demand_kw[name] = max(self._demand_kw[name], seen.kw)
        total = self._sums.setdefault(name, [0.0, 0.0])
        total[:] = total[0] + self._demand_kw[name], total[1] + 1

    def _deferrable(
        self, name: str, load: DeferrableLoad, kw: float | None, time: float
    ) -> tuple[Wish, bool]:
        """Also says whether the wish is firm: it then overrides `min_run`."""
        opens, closes, _ = self._days[name]
        missing_kwh = self._missing_kwh(name, load)
        if time < opens or missing_kwh < 1e-3 * load.energy_kwh:
            return Wish(0.0, "outside its hours" if time < opens else "it has had its energy"), True
        enough_kw = load.rated_kw if load.steps else missing_kwh * 3600 / self._pace.cycle_s
        if closes - time - 3600 * missing_kwh / load.rated_kw < self._pace.cycle_s - 1e-3:
            return Wish(enough_kw, "running: no time is left to wait"), True
        if kw is None:
            return Wish(enough_kw, "running at once"), False
        return Wish(min(kw, enough_kw), "as planned", waits_for_peak=True), False

    def _thermostatic(
        self, name: str, load: ThermostaticLoad, kw: float | None, now_c: float
    ) -> tuple[Wish, bool]:
        # From 0 at the end of the band that it works against, to 1 at the other.
        filled = ((now_c - load.min_c) if load.c_per_kwh > 0 else (load.max_c - now_c)) / (
            load.max_c - load.min_c
        )
        if filled > 1.05:
            return Wish(0.0, "off: beyond its band"), True
        if kw is not None and (filled > -0.05 or self._pace.exact):
            return Wish(kw, "as planned"), False
        if load.steps:
            self._warming[name] = filled < (0.75 if self._warming.get(name) else 0.25)
            return Wish(load.rated_kw * self._warming[name], "keeping its band"), filled < 0
        kept, c_per_kw = load.drift(max(self._pace.cycle_s, 600.0))
        idle_c = load.ambient_c + (now_c - load.ambient_c) * kept
        return Wish(((load.min_c + load.max_c) / 2 - idle_c) / c_per_kw, "keeping its band"), filled < 0

    def _missing_kwh(self, name: str, load: DeferrableLoad) -> float:
        return max(load.energy_kwh - self._days[name][2], 0.0)

    def _windows(self, load: DeferrableLoad, start: float, end: float) -> list[tuple[float, float]]:
        return daily_windows(start, end, load.deadline, load.window_minutes, self._site.zone)
