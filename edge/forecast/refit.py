"""When a fitted model is too old."""

import math

import numpy as np

from edge.arrays import Floats
from edge.forecast.interface import Subject

GROWTH = 0.25  # a short history is fitted again once it has grown by this part


class Refit:
    def __init__(self, subject: Subject, every_s: float) -> None:
        self.lasts = 0  # the steps for which the present fit is used
        self._step_s = subject.step_s
        self._longest = subject.steps_in(every_s)
        self._start = -math.inf
        self._steps = 0

    def is_due(self, past_kw: Floats, start: float, steps: int) -> bool:
        """If so, the caller fits, and the age starts again."""
        age = (start - self._start) / self._step_s
        if 0 <= age < self.lasts and age == round(age) and steps <= self._steps:
            return False
        self._start, self._steps = start, steps
        self.lasts = min(math.ceil(GROWTH * np.isfinite(past_kw).sum()), self._longest)
        return True

    def age(self, start: float) -> int:
        return round((start - self._start) / self._step_s)
