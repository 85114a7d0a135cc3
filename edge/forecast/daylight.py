"""The shape of a clear day, from the times at which PV was seen to wake and to sleep."""

import math
from datetime import datetime, timedelta, tzinfo

import numpy as np

from edge.arrays import Floats
from edge.forecast.interface import DAY_S

NIGHT_S = 3 * 3600  # a darkness this long is no cloud
SHORTEST_DAY_S, LONGEST_DAY_S = 5 * 3600, 20 * 3600


class Daylight:
    def __init__(self, zone: tzinfo) -> None:
        winter_or_summer = datetime(2024, 1, 1, tzinfo=zone)
        standard = (winter_or_summer.utcoffset() or timedelta()) - (winter_or_summer.dst() or timedelta())
        self._noon = 12.25 * 3600 - standard.total_seconds()
        self._length_s = 12 * 3600.0
        self._dawn: float | None = None
        self._last_light: float | None = None
        self._dark_since: float | None = None

    def see(self, time: float, lit: bool) -> None:
        if lit:
            if self._dark_since is not None and time - self._dark_since > NIGHT_S:
                self._dawn = time
                self._set_length(2 * ((self._noon - time) % DAY_S))
            self._last_light, self._dark_since = time, None
        elif self._dark_since is None:
            self._dark_since = time
        elif self._dawn is not None and self._last_light is not None and time - self._dark_since > NIGHT_S:
            if self._set_length(self._last_light - self._dawn):
                self._noon = (self._dawn + self._last_light) / 2 % DAY_S
            self._dawn = None

    def height(self, time: float) -> float:
        """The clear day's power as a part of its peak."""
        from_noon_s = (time - self._noon + DAY_S / 2) % DAY_S - DAY_S / 2
        if abs(from_noon_s) >= self._length_s / 2:
            return 0.0
        return float(math.cos(math.pi * from_noon_s / self._length_s) ** 1.6)

    def heights(self, times: Floats) -> Floats:
        return np.array([self.height(time) for time in times.tolist()])

    def state(self) -> list[float]:
        return [self._noon, self._length_s]

    def restore(self, state: list[float]) -> None:
        noon, length_s = map(float, state)
        if not (math.isfinite(noon) and self._set_length(length_s)):
            raise ValueError("the stored daylight is damaged")
        self._noon = noon

    def _set_length(self, length_s: float) -> bool:
        if plausible := SHORTEST_DAY_S <= length_s <= LONGEST_DAY_S:
            self._length_s = length_s
        return plausible
