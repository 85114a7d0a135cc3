"""How much of a departure from the usual lasts, learnt for each lead time from the site's own errors."""

import numpy as np

from edge.arrays import Floats
from edge.forecast.interface import DAY_S, Subject
from edge.forecast.usual import MEMORY_DAYS, Usual

# The spans over which a departure is taken. Until the site shows better, each has a part that lasts, and the
# hours over which that fades.
PRIORS = {
    "load": ((0, 0.7, 1.5), (3 * 3600, 0.2, 6.0), (DAY_S, 0.3, 96.0)),
    "pv": ((0, 0.7, 1.5), (3 * 3600, 0.2, 6.0)),
    "wind": ((0, 1.0, 12.0), (3 * 3600, 0.0, 12.0), (DAY_S, 0.0, 12.0)),
}
FAINT = 0.1  # of the usual sun's mean square: in less light, a departure says little
LEADS = 10  # those between are interpolated
PRIOR_HOURS = 50.0


class Correction:
    """A departure of PV is a part of the usual sun. One of load or wind is a power."""

    def __init__(self, subject: Subject, usual: Usual, steps: int) -> None:
        self._subject = subject
        self._usual_kw = usual.kw
        self._scale = np.ones(len(usual.kw))
        if subject.kind == "pv":
            self._scale = usual.kw / (np.sqrt(np.mean(usual.kw[-8 * subject.steps_a_day :] ** 2)) + 1e-9)
        spans_s, self._parts, self._fades_h = np.transpose(PRIORS[subject.kind])
        self._spans = np.array([subject.steps_in(span_s) for span_s in spans_s])
        self._windows = (np.arange(self._spans[-1], 0, -1)[:, None] <= self._spans).astype(float)
        self._lasting = self._fit(usual.errors_kw, steps)

    def ahead_kw(self, past_kw: Floats, now: int, steps: int) -> Floats:
        """What to add to the usual from its step `now` on, which is the last of `past_kw`."""
        lately = np.s_[now + 1 - len(self._windows) : now + 1]
        errors_kw = past_kw[-len(self._windows) :] - self._usual_kw[lately]
        sums = _evidence(errors_kw, self._scale[lately]) @ self._windows
        departures = sums[0] / (sums[1] + FAINT * self._spans)
        correction_kw: Floats = departures @ self._lasting[:, :steps] * self._scale[now : now + steps]
        return correction_kw

    def _fit(self, errors_kw: Floats, steps: int) -> Floats:
        subject, count = self._subject, len(errors_kw)
        evidence = _evidence(errors_kw, self._scale[:count])
        totals = np.hstack([np.zeros((2, len(self._windows))), evidence.cumsum(axis=1)])
        sums = np.array([totals[:, -count:] - totals[:, -count - span : -span] for span in self._spans])
        departures = sums[:, 0] / (sums[:, 1] + FAINT * self._spans[:, None])

        counts = np.exp(np.arange(-count, 0) / (MEMORY_DAYS * subject.steps_a_day)) * (evidence[1] > 0)
        variance = counts @ np.where(counts, errors_kw, 0.0) ** 2 / max(counts.sum(), 1e-9)
        ridge = variance * PRIOR_HOURS * 3600 / subject.step_s + 1e-12
        targets, weights = evidence * counts
        leads = np.unique(np.geomspace(1, min(steps, count // 2), LEADS).round().astype(int))
        lasting = []
        for lead in leads:
            earlier, prior = (
                departures[:, :-lead],
                self._parts * np.exp(-lead * subject.step_s / 3600 / self._fades_h),
            )
            normal = (earlier * weights[lead:]) @ earlier.T + ridge * np.eye(len(prior))
            lasting.append(np.linalg.lstsq(normal, earlier @ targets[lead:] + ridge * prior)[0])
        return np.array([np.interp(np.arange(steps), leads, each) for each in np.transpose(lasting)])


def _evidence(errors_kw: Floats, scale: Floats) -> Floats:
    """The two sums of a least-squares fit of the errors to the scale, step by step. A gap adds nothing."""
    evidence = np.array([errors_kw * scale, scale * scale])
    evidence[:, np.isnan(errors_kw)] = 0.0
    return evidence
