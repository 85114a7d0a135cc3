"""One power's history, and the forecaster that reads it."""

from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import describe
from edge.forecast.adaptive import Adaptive
from edge.forecast.history import History
from edge.forecast.interface import Forecaster, ForecasterFactory, Subject
from edge.forecast.scenarios import Scenarios
from edge.series.series import Series

LARGEST_KW = 1e9


class Learner:
    """Only the history is stored, so what was learnt outlives a change of forecaster or of step."""

    def __init__(self, subject: Subject, factory: ForecasterFactory = Adaptive) -> None:
        self.subject = subject
        self.problem: str | None = None  # why the default stood in for the forecaster last time
        self._history = History(subject.step_s)
        self.use(factory)

    def use(self, factory: ForecasterFactory) -> None:
        self._factory = factory
        self._forecaster: Forecaster | None = None
        self._stand_in = Adaptive(self.subject)
        self._scenarios: Scenarios | None = None

    def learn(self, start: float, kw: float) -> None:
        """Take the mean power of the step that began at `start`."""
        if abs(kw) < LARGEST_KW:
            self._history.add(start, np.array([kw]))

    def learn_steps(self, start: float, kw: Floats) -> None:
        """Take consecutive steps, of which some may be NaN."""
        if (known := np.flatnonzero(np.isfinite(kw))).size:
            self._history.add(start + int(known[0]) * self.subject.step_s, kw[known[0] : known[-1] + 1])
            if len(kw) > self.subject.steps_a_day:  # too much for the last fit to stand
                self.use(self._factory)

    def revise(self, time: float, more_kwh: float) -> None:
        self._history.revise(time, more_kwh)

    def predict(self, start: float, steps: int, now_kw: float) -> Floats:
        """The first step is the present power."""
        past_kw = self._history.followed_by(start, np.array([now_kw]))
        past_kw.flags.writeable = False
        try:
            self._forecaster = self._forecaster or self._factory(self.subject)
            forecast = np.array(self._forecaster.predict(past_kw, start, steps), dtype=float)
            if forecast.shape != (steps,) or not np.abs(forecast).max() < LARGEST_KW:
                raise ValueError(f"it did not return {steps} finite powers")
            self.problem = None
        except Exception as error:  # whatever a plug-in does, there is a forecast
            self.problem = describe(error)
            forecast = self._stand_in.predict(past_kw, start, steps)
        if self.subject.kind != "load":
            forecast = np.minimum(np.maximum(forecast, 0.0), max(self.subject.rated_kw, now_kw))
        forecast[0] = now_kw
        return forecast

    def scenarios(self, start: float, steps: int, now_kw: float, count: int) -> Floats:
        self._scenarios = self._scenarios or Scenarios(self.subject)
        return self._scenarios.draw(self._history.followed_by(start, np.array([now_kw])), start, steps, count)

    def hourly_kw(self, step_start: float, end: float, hours: int) -> Floats:
        """The means of the hours before `end`, as known in the step that began at `step_start`."""
        kw, step_s = self._history.followed_by(step_start, np.array([np.nan])), self.subject.step_s
        past = Series(step_start - (len(kw) - 1) * step_s, step_s, {"kw": kw})
        return past.sample("kw", end - 3600 * hours, 3600, hours)

    def state(self) -> dict[str, Any]:
        return self._history.state()

    def restore(self, state: dict[str, Any]) -> None:
        self._history.restore(state)
        self.use(self._factory)
