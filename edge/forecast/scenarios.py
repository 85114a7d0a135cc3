"""Seasonal-ARIMA scenarios of a site's load and sun, kept to what can happen."""

import numpy as np

from edge.arrays import Floats
from edge.forecast.arima import Arima
from edge.forecast.interface import Subject

SEASON_DAYS = 14
BRIGHTER = 1.1  # than the season's brightest at that time of day
LEAST_DAYS = 3


class Scenarios:
    """Subjects of one kind draw the same noise at the same time: a feeder's sites share their weather."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._arima = Arima(subject)

    def draw(self, past_kw: Floats, start: float, steps: int, count: int) -> Floats:
        """One a row, with arguments as for `Forecaster.predict`. The first step is the present in all."""
        subject = self._subject
        seed = 2 * abs(int(start)) + (subject.kind == "load")
        paths = self._arima.scenarios(past_kw, start, steps, count, seed)
        if subject.kind == "load":  # it may hide some generation
            return np.maximum(paths, min(float(np.nanmin(past_kw)), 0.0))
        days = past_kw.reshape(-1, subject.steps_a_day)[-SEASON_DAYS:]
        most_kw = np.full(days.shape[1], subject.rated_kw)
        if subject.kind == "pv":
            is_known = np.isfinite(days).sum(axis=0) >= LEAST_DAYS
            most_kw[is_known] = np.minimum(BRIGHTER * np.fmax.reduce(days)[is_known], subject.rated_kw)
        paths[:, 1:] = np.minimum(paths[:, 1:], most_kw.take(np.arange(steps - 1), mode="wrap"))
        return paths
