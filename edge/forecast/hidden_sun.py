"""What a curtailed PV inverter could give, from the last glimpses of it uncurtailed."""

import math

from edge.forecast.daylight import Daylight

LIT = 0.002  # of the rating
GLIMPSE_FADE_S = 1800.0
TYPICAL_PEAK = 0.65  # of the rating
TYPICAL_WEIGHT = 0.0005


class HiddenSun:
    """It fits a clear day's peak to what it saw, with most weight on the high sun and the recent."""

    def __init__(self, rated_kw: float, daylight: Daylight) -> None:
        self._rated_kw = rated_kw
        self._daylight = daylight
        self._time = 0.0
        self._weight = 0.0
        self._peak_kw = TYPICAL_PEAK * rated_kw

    def available_kw(self, time: float, measured_kw: float, curtailed: bool) -> float:
        lit = measured_kw > LIT * self._rated_kw
        if lit or not curtailed:
            self._daylight.see(time, lit)
        height = self._daylight.height(time)
        if curtailed and measured_kw <= self._peak_kw * height:
            return self._peak_kw * height
        if height > 0:
            # However short a glimpse is, it stands for the whole time since the one before.
            kept = math.exp(-abs(time - self._time) / GLIMPSE_FADE_S)
            weight = (1 - kept) * height**2
            self._time, self._weight = time, self._weight * kept + weight
            peak_kw = min(measured_kw / height, self._rated_kw)
            self._peak_kw += (peak_kw - self._peak_kw) * weight / (self._weight + TYPICAL_WEIGHT)
        return measured_kw

    def state(self) -> list[float]:
        return self._daylight.state()

    def restore(self, state: list[float]) -> None:
        self._daylight.restore(state)
