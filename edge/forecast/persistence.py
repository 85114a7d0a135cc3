"""The last day comes again. Wind, which keeps to no time of day, stays as it is."""

import numpy as np

from edge.arrays import Floats
from edge.forecast.guess import without_gaps
from edge.forecast.interface import Subject


class Persistence:
    def __init__(self, subject: Subject) -> None:
        self._subject = subject

    def predict(self, past_kw: Floats, start: float, steps: int) -> Floats:
        if self._subject.kind == "wind":
            return np.full(steps, past_kw[-1])
        last_day = past_kw[-self._subject.steps_a_day :]
        if np.isnan(last_day).any():
            last_day = without_gaps(self._subject, past_kw, start)[-1]
        return last_day.take(np.arange(steps) - 1, mode="wrap")
