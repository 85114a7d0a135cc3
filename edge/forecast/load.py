"""The load: its usual day by the local clock, working days apart from weekends, and a fading correction."""

import math
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.forecast.profile import DAY_S, Profile

MEMORY_DAYS = 14
SURPRISE_FADE_S = 3600.0
LEVEL_SPAN_S = 6 * 3600.0
LEVEL_FADE_S = 12 * 3600.0
LEVEL_TRUST = 0.6


class LoadForecaster:
    def __init__(self, step_s: float, zone: tzinfo) -> None:
        self._step_s = step_s
        self._zone = zone
        self._slots = slots = round(DAY_S / step_s)
        self._profile = Profile(2 * slots)
        # For each step of a week, its slot. 1970 began on a Thursday.
        weekend = np.repeat([0, 0, 1, 1, 0, 0, 0], slots)
        self._week = weekend * slots + np.tile(np.arange(slots), 7)
        self._level_kw = 0.0  # how far the last hours were above the usual

    def learn(self, start: float, kw: float) -> None:
        """Take the mean power of the step that began at `start`."""
        slot = int(self._week[self._local_step(start) % len(self._week)])
        usual_kw = float(self._profile.means[slot])
        if not math.isnan(usual_kw):
            self._level_kw += (kw - usual_kw - self._level_kw) * -math.expm1(-self._step_s / LEVEL_SPAN_S)
        days_a_week = 2 if slot >= self._slots else 5
        self._profile.learn(slot, kw, MEMORY_DAYS * days_a_week / 7)

    def predict(self, start: float, steps: int, now_kw: float) -> Floats:
        """The first step is the present power."""
        usual_kw = self._usual_kw(start, steps, now_kw)
        ahead_s = np.arange(steps) * self._step_s
        level_kw = LEVEL_TRUST * self._level_kw * np.exp(ahead_s / -LEVEL_FADE_S)
        surprise_kw = (now_kw - usual_kw[0] - level_kw[0]) * np.exp(ahead_s / -SURPRISE_FADE_S)
        # A correction may not turn a load into a generator.
        forecast: Floats = np.maximum(
            usual_kw + level_kw + surprise_kw, min(usual_kw.min() / 2, usual_kw.min(), now_kw)
        )
        return forecast

    def state(self) -> dict[str, Any]:
        return self._profile.state() | {"level_kw": self._level_kw}

    def restore(self, state: dict[str, Any]) -> None:
        self._profile.restore(state)
        self._level_kw = float(state["level_kw"])

    def _usual_kw(self, start: float, steps: int, now_kw: float) -> Floats:
        first = self._local_step(start)
        local = np.arange(first, first + steps)
        if self._local_step(start + (steps - 1) * self._step_s) != local[-1]:  # the clocks change
            local = np.array([self._local_step(start + step * self._step_s) for step in range(steps)])
        slots, means = self._week[local % len(self._week)], self._profile.means
        usual_kw: Floats = means[slots]
        if np.isnan(usual_kw).any():
            # For a time not yet seen: the other kind of day, or else the mean of all that was seen.
            usual_kw = np.where(np.isnan(usual_kw), means[slots - self._slots], usual_kw)
            usual_kw[np.isnan(usual_kw)] = np.nanmean(np.append(means, now_kw))
        return usual_kw

    def _local_step(self, time: float) -> int:
        offset = datetime.fromtimestamp(time, self._zone).utcoffset()
        return int((time + (offset.total_seconds() if offset else 0)) // self._step_s)
