"""A smooth periodic baseline with an autoregressive correction.

After Wang, O'Neill and Kamath, "Dynamic Control and Optimization of Distributed Energy Resources in a
Microgrid", equations 19 and 20. The baseline b repeats each day and minimises, over the history p,

    sum of (b - p)₊² + asymmetry (b - p)₋² + curvature (b[t-1] - 2 b[t] + b[t+1])².

The residual r = b - p is fitted by least squares on its own last values. Its prediction fades with the lead,
and is subtracted from the baseline.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.arrays import Floats
from edge.forecast.guess import without_gaps
from edge.forecast.interface import DAY_S, Subject
from edge.forecast.refit import Refit

DAYS = 5
PV_ASYMMETRY = 2.0  # clouds only take away, so the baseline leans toward the clear days
CURVATURE = 0.05  # for values an hour apart
LAGS = 4
FADE_AN_HOUR = 0.95
MOST_KNOTS = 96
REFIT_S = 6 * 3600.0


class Baseline:
    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._refit = Refit(subject, REFIT_S)

    def predict(self, past_kw: Floats, start: float, steps: int) -> Floats:
        subject = self._subject
        if self._refit.is_due(past_kw, start, steps):
            days = without_gaps(subject, past_kw, start)[-DAYS:]
            self._baseline_kw = periodic_baseline(days, PV_ASYMMETRY if subject.kind == "pv" else 1.0)
            weights = residual_weights(np.tile(self._baseline_kw, DAYS) - past_kw[-days.size :])
            self._responses = _responses(weights, FADE_AN_HOUR ** (subject.step_s / 3600), steps)
        around_kw = self._baseline_kw.take(np.arange(-LAGS, steps - 1) + self._refit.age(start), mode="wrap")
        residuals = around_kw[:LAGS] - past_kw[-LAGS:]
        residuals[np.isnan(residuals)] = 0.0
        forecast: Floats = around_kw[LAGS - 1 :] - self._responses[:steps] @ residuals
        return forecast


def periodic_baseline(days: Floats, asymmetry: float) -> Floats:
    """Equation 19, for a table of days. Least squares is reweighted until no error changes its sign."""
    slots = days.shape[1]
    knots = min(slots, MOST_KNOTS)
    knot_of = np.arange(slots) * knots // slots
    identity = np.eye(knots)
    bend = np.roll(identity, 1, axis=1) - 2 * identity + np.roll(identity, -1, axis=1)
    stiffness = CURVATURE * (3600 * knots / DAY_S) ** 4 * days.size / knots * bend.T @ bend
    weights = np.ones_like(days)
    for _ in range(20):
        counts, sums = (np.bincount(knot_of, each.sum(axis=0)) for each in (weights, weights * days))
        values = np.linalg.solve(np.diag(counts) + stiffness, sums)
        earlier, weights = weights, np.where(values[knot_of] < days, asymmetry, 1.0)
        if np.array_equal(earlier, weights):
            break
    middles = (np.arange(slots) + 0.5) / slots
    return np.asarray(np.interp(middles, (np.arange(knots) + 0.5) / knots, values, period=1))


def residual_weights(residuals: Floats) -> Floats:
    """Equation 20, over the stretches with no gap. The oldest lag comes first."""
    rows = sliding_window_view(residuals, LAGS + 1)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 4 * LAGS:
        return np.append(np.zeros(LAGS - 1), 0.5)
    return np.asarray(np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=1e-6)[0], dtype=float)


def _responses(weights: Floats, fade: float, steps: int) -> Floats:
    """Each step's predicted residual, as a sum of the last ones."""
    growth = np.abs(np.roots(np.append(1.0, -weights[::-1]))).max(initial=1.0)
    steady = weights / growth ** np.arange(LAGS, 0, -1)  # a short history can fit a residual that explodes
    rows = np.vstack([np.eye(LAGS), np.zeros((steps - 1, LAGS))])
    for step in range(steps - 1):
        rows[step + LAGS] = steady @ rows[step : step + LAGS]
    faded: Floats = rows[LAGS - 1 :] * fade ** np.arange(steps)[:, None]
    return faded
