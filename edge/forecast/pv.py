"""The sun that one PV inverter has: its usual day, scaled by how bright today has been."""

import math
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.forecast.daylight import Daylight
from edge.forecast.profile import DAY_S, Profile

MEMORY_DAYS = 10
SURPRISE_FADE_S = 3600.0
LEVEL_SPAN_S = 2 * 3600.0
LEVEL_FADE_S = 12 * 3600.0
LEVEL_TRUST = 0.8
DIM = 0.03  # of the rating: in less light, a ratio says little about the day
FIRST_GUESS = 0.4  # of the rating, at noon


class PvForecaster:
    """Slots follow UTC, for the sun does not change its clocks."""

    def __init__(self, step_s: float, rated_kw: float, daylight: Daylight) -> None:
        self._step_s = step_s
        self._rated_kw = rated_kw
        self._daylight = daylight
        self._profile = Profile(round(DAY_S / step_s))
        self._recent_kw = self._recent_usual_kw = 0.0

    def learn(self, start: float, kw: float) -> None:
        """Take the mean available power of the step that began at `start`."""
        weight = -math.expm1(-self._step_s / LEVEL_SPAN_S)
        self._recent_kw += (kw - self._recent_kw) * weight
        self._recent_usual_kw += (self.usual_kw(start) - self._recent_usual_kw) * weight
        self._profile.learn(self._slot(start), kw, MEMORY_DAYS)

    def predict(self, start: float, steps: int, now_kw: float) -> Floats:
        """The first step is the present power."""
        usual_kw = self._profile.means.take(np.arange(steps) + self._slot(start), mode="wrap")
        for step in np.flatnonzero(np.isnan(usual_kw)):
            usual_kw[step] = self.usual_kw(start + step * self._step_s)
        dim_kw = DIM * self._rated_kw
        level = LEVEL_TRUST * (self._recent_kw - self._recent_usual_kw) / (self._recent_usual_kw + dim_kw)
        surprise = (now_kw - usual_kw[0] * (1 + level)) / (usual_kw[0] + dim_kw)
        ahead_s = np.arange(steps) * self._step_s
        brightness = (
            1 + level * np.exp(ahead_s / -LEVEL_FADE_S) + surprise * np.exp(ahead_s / -SURPRISE_FADE_S)
        )
        forecast: Floats = np.minimum(
            usual_kw * np.maximum(brightness, 0), max(self._rated_kw, usual_kw.max())
        )
        forecast[0] = now_kw
        return forecast

    def usual_kw(self, time: float) -> float:
        kw = float(self._profile.means[self._slot(time)])
        return FIRST_GUESS * self._rated_kw * self._daylight.height(time) if math.isnan(kw) else kw

    def state(self) -> dict[str, Any]:
        return self._profile.state() | {"recent_kw": [self._recent_kw, self._recent_usual_kw]}

    def restore(self, state: dict[str, Any]) -> None:
        self._profile.restore(state)
        self._recent_kw, self._recent_usual_kw = map(float, state["recent_kw"])

    def _slot(self, time: float) -> int:
        return int(time % DAY_S // self._step_s)
