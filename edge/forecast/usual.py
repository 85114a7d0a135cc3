"""What is usual at each time of the day and the week."""

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Floats
from edge.forecast.days import Days
from edge.forecast.guess import guessed_day
from edge.forecast.interface import Subject

MEMORY_DAYS = 28.0
SEASON_DAYS = 7.0
LATELY_DAYS = 3.0
CLEAR_POWER = 6  # a mean of so high a power follows the brightest days
SMOOTHING_S = 3600.0
SETTLED_DAYS = 3  # a profile of fewer days says little about how good it will be
PRIOR_HOURS = 80.0  # the starting weights count as this many hours of evidence

Refinement = tuple[Floats, float]  # a change to the profile, and its weight until the site shows a better one


class Usual:
    """A day's profiles are made only of the days before it, so their errors are those of real forecasts."""

    def __init__(self, subject: Subject, past_kw: Floats, start: float, ahead: int) -> None:
        self._subject = subject
        days = Days(subject, past_kw, start, ahead)
        self._seen = (~np.isnan(days.kw)).astype(float)
        self._kw = np.where(self._seen, days.kw, 0.0)
        rows = np.arange(len(days.kw))
        self._ages = np.subtract.outer(rows, rows)
        times_seen = self._seen.cumsum(axis=0) * self._seen
        self._settled = times_seen > SETTLED_DAYS

        guess = guessed_day(subject, past_kw, days.midnight)
        if subject.kind == "load":
            table = self._for_load(guess, days.weekdays)
        else:
            table = self._for_pv(guess) if subject.kind == "pv" else self._for_wind(guess)

        self.kw = days.unrolled(table)  # for each step of the past, and ahead
        # The past's errors, where there was an earlier day to go by.
        self.errors_kw = days.unrolled(np.where(times_seen > 1, self._kw - table, np.nan))[: len(past_kw)]

    def _for_load(self, guess: Floats, weekdays: NDArray[np.int64]) -> Floats:
        """Finer profiles count as far as they would have done better on this site."""
        alike = (weekdays[:, None] >= 5) == (weekdays >= 5)
        plain = self._mean(self._kw, self._fading(MEMORY_DAYS), guess)
        by_kind = self._mean(self._kw, self._fading(MEMORY_DAYS) * alike, plain, 0.05)
        by_weekday = self._mean(self._kw, self._fading(2 * MEMORY_DAYS) * (self._ages % 7 == 0), by_kind, 0.3)
        lately = self._mean(self._kw, self._fading(LATELY_DAYS) * alike, by_kind, 0.05)
        return self._refined(
            plain,
            (by_kind - plain, 1.0),
            (by_weekday - by_kind, 0.2),
            (lately - by_kind, 0.0),
            (self._smoothed(by_kind) - by_kind, 0.0),
        )

    def _for_pv(self, guess: Floats) -> Floats:
        """The season shows in the last clear days. How much clouds take from those needs longer to learn."""
        unit_kw = self._subject.rated_kw or 1.0
        powers = self._mean(
            (self._kw / unit_kw) ** CLEAR_POWER, self._fading(SEASON_DAYS), (guess / unit_kw) ** CLEAR_POWER
        )
        clear = unit_kw * powers ** (1 / CLEAR_POWER)
        given, possible = (
            self._fading(MEMORY_DAYS) @ each.sum(axis=1) + 1e-9
            for each in (self._kw, np.where(self._settled, clear, self._kw))
        )
        usual: Floats = clear * np.clip(given / possible, 0.0, 1.0)[:, None]
        return usual

    def _for_wind(self, guess: Floats) -> Floats:
        plain = self._mean(self._kw, self._fading(MEMORY_DAYS), guess)
        flat = np.broadcast_to(plain.mean(axis=1, keepdims=True), plain.shape)
        return self._refined(flat, (self._smoothed(plain) - flat, 0.2))

    def _fading(self, memory_days: float) -> Floats:
        """The weight of each day (column) in each day's (row) profile."""
        weights: Floats = np.exp(np.abs(self._ages) / -memory_days) * (self._ages > 0)
        return weights

    def _mean(self, table: Floats, weights: Floats, prior: Floats, prior_days: float = 1e-30) -> Floats:
        mean: Floats = (weights @ table + prior_days * prior) / (weights @ self._seen + prior_days)
        return mean

    def _smoothed(self, table: Floats) -> Floats:
        reach = round(SMOOTHING_S / self._subject.step_s)
        if not reach:
            return table
        kernel = np.bartlett(2 * reach + 3)[1:-1]
        wrapped = np.hstack([table[:, -reach:], table, table[:, :reach]])
        smooth = np.convolve(wrapped.ravel(), kernel / kernel.sum(), "same")
        return smooth.reshape(wrapped.shape)[:, reach:-reach]

    def _refined(self, profile: Floats, *refinements: Refinement) -> Floats:
        """Least squares on the past errors, drawn toward the starting weights."""
        changes = np.array([change.ravel() for change, _ in refinements])
        prior = np.array([weight for _, weight in refinements])
        counts = (self._settled * np.exp(self._ages[0, ::-1, None] / MEMORY_DAYS)).ravel()
        left = (self._kw - profile).ravel() - prior @ changes
        variance = counts @ left**2 / max(counts.sum(), 1e-9)
        ridge = (variance * PRIOR_HOURS * 3600 / self._subject.step_s + 1e-12) * np.eye(len(prior))
        counted = changes * counts
        weights = prior + np.linalg.lstsq(counted @ changes.T + ridge, counted @ left)[0]
        refined: Floats = profile + (weights.clip(0, 1) @ changes).reshape(profile.shape)
        return refined
