"""What the last weeks say about peaks: the level that the batteries can hold, and the energy that takes.

A plan trusts its forecast. By itself it chases a level that cannot last, and is empty at a surprise.
"""

import math
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.forecast.history import History
from edge.series.series import Series
from edge.site.schema import DAY_S, Site

DAYS = 28
AMBITION = 0.9  # times the level that the last weeks allowed
CAUTION = 0.7  # energy is kept to hold this part of the level, for the next peak may be a longer one
SLIP_S = 3600.0  # and it may come this much sooner or later


class PeakReserve:
    def __init__(self, site: Site) -> None:
        self.level_kw = 0.0  # below this, a lower peak is not worth trying for
        self._step_s = site.horizon.step
        self._slots = round(DAY_S / self._step_s)
        self._history = History(self._step_s)
        batteries = site.batteries.values()
        self._usable_kwh = sum(
            each.capacity_kwh
            * (each.soc_max - max(each.soc_min, each.backup_soc))
            * each.discharge_efficiency
            for each in batteries
        )
        self._discharge_kw = sum(each.max_discharge_kw for each in batteries)
        self._charge_kw = sum(each.max_charge_kw for each in batteries)
        self._round_trip = min(
            (each.charge_efficiency * each.discharge_efficiency for each in batteries), default=1
        )
        self._step_start, self._total_kw, self._count = 0.0, 0.0, 0
        self._net_kw: Floats = np.zeros(0)
        self._day_start = self._held_kw = -math.inf
        self._needed_kwh: Floats = np.zeros(self._slots)

    def learn_series(self, series: Series, end: float) -> None:
        if (steps := int(min(end - series.start, DAYS * DAY_S) // self._step_s)) > 0:
            start = end - steps * self._step_s
            load, *given = (
                series.sample(n, start, self._step_s, steps) for n in ("load_kw", "pv_kw", "wind_kw")
            )
            self._history.add(start, load - np.nansum(given, axis=0))

    def observe(self, step_start: float, net_kw: float) -> None:
        """`net_kw` is the load less the sun and wind."""
        if step_start != self._step_start:
            if self._count:
                self._history.add(self._step_start, np.array([self._total_kw / self._count]))
            self._step_start, self._total_kw, self._count = step_start, 0.0, 0
        self._total_kw, self._count = self._total_kw + net_kw, self._count + 1
        if not 0 <= step_start - self._day_start < DAY_S:
            past = self._history.followed_by(step_start, np.zeros(1))[:-1]
            days = min(len(past) // self._slots, DAYS)
            self._net_kw = np.nan_to_num(past[len(past) - days * self._slots :])
            self._day_start, self._held_kw = step_start, -math.inf
            self.level_kw = AMBITION * self._lowest_level_kw()

    def reserve_kwh(self, held_kw: float) -> float:
        """What the batteries should be able to give at the end of this step, to hold that import."""
        if not len(self._net_kw):
            return 0.0
        if abs(held_kw - self._held_kw) > 0.01 * held_kw:
            by_slot = self._need_kwh(CAUTION * held_kw).reshape(-1, self._slots).max(axis=0)
            slip = round(SLIP_S / self._step_s)
            self._needed_kwh = np.max([np.roll(by_slot, by) for by in range(-slip, slip + 1)], axis=0)
            self._held_kw = held_kw
        slot = round((self._step_start - self._day_start) / self._step_s) + 1
        return min(float(self._needed_kwh[slot % self._slots]), self._usable_kwh)

    def state(self) -> dict[str, Any]:
        return self._history.state()

    def restore(self, state: dict[str, Any]) -> None:
        self._history.restore(state)

    def _need_kwh(self, level_kw: float) -> Floats:
        """At each past step, the least energy from which that level could have been held."""
        over_kw = self._net_kw - level_kw
        spent_kw = np.where(over_kw > 0, over_kw, np.maximum(over_kw, -self._charge_kw) * self._round_trip)
        later_kwh = np.cumsum(spent_kw[::-1]) * self._step_s / 3600
        return np.asarray(later_kwh - np.minimum(np.minimum.accumulate(later_kwh), 0))[::-1]

    def _lowest_level_kw(self) -> float:
        highest_kw = float(self._net_kw.max(initial=0.0))
        lowest_kw = max(highest_kw - self._discharge_kw, 0.0)
        for _ in range(12 if highest_kw else 0):
            middle_kw = (lowest_kw + highest_kw) / 2
            if self._need_kwh(middle_kw).max() <= self._usable_kwh:
                highest_kw = middle_kw
            else:
                lowest_kw = middle_kw
        return highest_kw
