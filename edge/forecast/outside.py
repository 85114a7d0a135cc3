"""Forecasts that others made, laid over the site's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.series.series import Series


@dataclass(frozen=True, slots=True)
class OutsideForecast:
    series: Series
    issued: float
    max_age_s: float

    def is_fresh(self, time: float) -> bool:
        """One from far in the future shows a wrong clock, here or there."""
        return abs(time - self.issued) <= self.max_age_s


def outside_kw(
    forecasts: Sequence[OutsideForecast], column: str, now: float, start: float, step_s: float, steps: int
) -> Floats:
    """Each step from the first fresh forecast that has it. NaN where none has, and for the present."""
    kw = np.full(steps, np.nan)
    for forecast in forecasts:
        if forecast.is_fresh(now):
            kw = np.where(np.isnan(kw), forecast.series.sample(column, start, step_s, steps), kw)
    kw[0] = np.nan
    return kw
