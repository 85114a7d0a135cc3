"""The last weeks of one power, step by step. It is all that a site stores of what it has learnt."""

import math
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.forecast.interface import DAY_S
from edge.series.series import Series

HISTORY_DAYS = 56
FINEST_STORED_S = 900.0  # spares the flash


class History:
    """Whole weeks are cut out of a gap, so no outage or wrong clock wipes it, and weekdays stay in place."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._day = round(DAY_S / step_s)
        self._kw: Floats = np.full(HISTORY_DAYS * self._day, np.nan)
        self._end = 0.0

    def add(self, start: float, kw: Floats) -> None:
        """Take consecutive steps, of which the first began at `start`."""
        self._kw = self.followed_by(start, kw)
        self._end = start + len(kw) * self._step_s

    def revise(self, time: float, more_kwh: float) -> None:
        """Add energy to the step that held `time`."""
        step = math.floor((time - self._end) / self._step_s)
        if -len(self._kw) <= step < 0:
            self._kw[step] = np.maximum(self._kw[step] + more_kwh * 3600 / self._step_s, 0.0)

    def followed_by(self, start: float, kw: Floats) -> Floats:
        """What it would hold after `add`."""
        size = len(self._kw)
        gap = round((start - self._end) / self._step_s)
        if gap == 0:
            return np.concatenate([self._kw, kw])[-size:]
        if -self._day <= gap < 0:  # the clock was set back, and those steps will come again
            return np.concatenate([np.full(-gap, np.nan), self._kw[:gap], kw])[-size:]
        return np.concatenate([self._kw, np.full(gap % (7 * self._day), np.nan), kw])[-size:]

    def state(self) -> dict[str, Any]:
        step_s = max(self._step_s, FINEST_STORED_S)
        kw = _resampled(self._kw, self._end, self._step_s, step_s)
        kw = kw[np.isfinite(kw).argmax() :] if np.isfinite(kw).any() else kw[-1:]
        values = [None if math.isnan(each) else each for each in kw.round(4).tolist()]
        return {"end": _boundary(self._end, self._step_s, step_s), "step_s": step_s, "kw": values}

    def restore(self, state: dict[str, Any]) -> None:
        """A history that was kept at another step is resampled."""
        end, step_s, kw = float(state["end"]), float(state["step_s"]), np.array(state["kw"], dtype=float)
        if not (abs(end) < 1e12 and 1 <= step_s <= DAY_S and kw.ndim == 1 and kw.size) or np.isinf(kw).any():
            raise ValueError("the stored history is damaged")
        self._kw = _resampled(kw, end, step_s, self._step_s)
        self._end = _boundary(end, step_s, self._step_s)


def _boundary(end: float, step_s: float, new_step_s: float) -> float:
    return end if new_step_s == step_s else end - end % new_step_s


def _resampled(kw: Floats, end: float, step_s: float, new_step_s: float) -> Floats:
    series = Series(end - len(kw) * step_s, step_s, {"kw": kw})
    start = _boundary(end, step_s, new_step_s) - HISTORY_DAYS * DAY_S
    return series.sample("kw", start, new_step_s, round(HISTORY_DAYS * DAY_S / new_step_s))
