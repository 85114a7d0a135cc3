"""Keeps the month's highest mean import, and says how much the running interval may still take."""

import math
from datetime import datetime
from typing import Any

from edge.policies.needs import Peak
from edge.site.schema import Site

MONTHS_KEPT = 13
ENOUGH = 0.5  # of an interval, for its mean to count


class PeakKeeper:
    def __init__(self, site: Site, cycle_s: float) -> None:
        self._zone = site.zone
        self._interval_s = max(site.grid.demand_interval, cycle_s)
        self._cycle_s = cycle_s
        self._peaks_kw: dict[str, float] = {}  # by local month
        self._start = self._seen_s = self._imported_kws = 0.0

    def observe(self, time: float, grid_kw: float) -> None:
        """`grid_kw` is the power of the cycle that ends at `time`."""
        self._turn_to(time - self._cycle_s / 2)
        self._seen_s += self._cycle_s
        self._imported_kws += max(grid_kw, 0.0) * self._cycle_s
        self._turn_to(time)

    def peak(self, time: float, least_kw: float = 0.0) -> Peak:
        """`least_kw` is what a month is expected to reach anyway."""
        now = datetime.fromtimestamp(time, self._zone)
        following = datetime(now.year + now.month // 12, now.month % 12 + 1, 1, tzinfo=self._zone)
        return Peak(
            max(self._peaks_kw.get(self._month(time), 0.0), least_kw), following.timestamp(), least_kw
        )

    def allowed_kw(self, time: float, planned_kw: float) -> float:
        """The import that, held to the interval's end, sets no peak above the month's or the plan's."""
        target_kw = max(self.peak(time).kw, planned_kw)
        left_s = max(self._start + self._interval_s - time, self._cycle_s)
        # Time that was not seen, as before a restart, is taken to have run at the target.
        return max((target_kw * (self._seen_s + left_s) - self._imported_kws) / left_s, 0.0)

    def state(self) -> dict[str, Any]:
        return {"peaks_kw": dict(self._peaks_kw), "running": [self._start, self._seen_s, self._imported_kws]}

    def restore(self, state: dict[str, Any]) -> None:
        self._peaks_kw = {str(month): float(kw) for month, kw in state["peaks_kw"].items()}
        self._start, self._seen_s, self._imported_kws = map(float, state["running"])

    def _turn_to(self, time: float) -> None:
        start = math.floor(time / self._interval_s) * self._interval_s
        if start == self._start:
            return
        if self._seen_s >= ENOUGH * self._interval_s:
            month = self._month(self._start)
            self._peaks_kw[month] = max(self._peaks_kw.pop(month, 0.0), self._imported_kws / self._seen_s)
            self._peaks_kw = dict(list(self._peaks_kw.items())[-MONTHS_KEPT:])
        self._start, self._seen_s, self._imported_kws = start, 0.0, 0.0

    def _month(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, self._zone):%Y-%m}"
