"""The usual day and a fading correction, both tuned each day to the site's own errors."""

import numpy as np

from edge.arrays import Floats
from edge.forecast.correction import Correction
from edge.forecast.interface import DAY_S, Subject
from edge.forecast.refit import Refit
from edge.forecast.usual import Usual


class Adaptive:
    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._refit = Refit(subject, DAY_S)

    def predict(self, past_kw: Floats, start: float, steps: int) -> Floats:
        if self._refit.is_due(past_kw, start, steps):
            usual = Usual(self._subject, past_kw, start, self._refit.lasts + steps)
            self._usual_kw, self._correction = usual.kw, Correction(self._subject, usual, steps)
            self._lowest_kw = float(np.nanmin(past_kw))
        now = len(past_kw) - 1 + self._refit.age(start)
        forecast = self._usual_kw[now : now + steps] + self._correction.ahead_kw(past_kw, now, steps)
        # A correction may not turn a load into a generator.
        return np.maximum(forecast, min(self._lowest_kw, float(past_kw[-1]), 0.0))
