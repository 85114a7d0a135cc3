"""Seasonal ARIMA on hourly means, with scenarios.

After Anderson, Rajagopal and El Gamal, "Coordination of Distributed Energy Storage Under Spatial and Temporal
Data Asymmetry", equation 5. With B the lag of an hour, and four polynomials of the third degree,

    ar(B) daily_ar(B²⁴) (1 - B²⁴) x = ma(B) daily_ma(B²⁴) noise.

The fit minimises the noise's sum of squares, which is the conditional Gaussian likelihood. Filters are
applied as products of spectra, padded until their responses have died away.
"""

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Floats
from edge.forecast.guess import without_gaps
from edge.forecast.history import HISTORY_DAYS
from edge.forecast.interface import DAY_S, Subject
from edge.forecast.refit import Refit

# The coefficients after the leading 1 of ar, daily_ar, ma and daily_ma, until the site shows better ones.
PRIOR = np.array([[-0.7, 0, 0], [0, 0, 0], [0, 0, 0], [-0.8, 0, 0]], dtype=float)
PRIOR_SAMPLES = 20.0
LARGEST_ROOT = 0.96
ITERATIONS = 6
PADDED_DAYS = 192


class Arima:
    def __init__(self, subject: Subject) -> None:
        self.coefficients: Floats = PRIOR
        self._subject = subject
        self._refit = Refit(subject, DAY_S)
        slots = subject.steps_a_day
        self._block = max(size for size in range(1, subject.steps_in(3600) + 1) if slots % size == 0)
        self._period = slots // self._block
        self._size = PADDED_DAYS * self._period
        lags = np.outer([1, self._period, 1, self._period], [1, 2, 3])
        self._delays = np.exp(-2j * np.pi * lags[..., None] * np.fft.rfftfreq(self._size))
        self._whitening = self._filter(PRIOR)

    def predict(self, past_kw: Floats, start: float, steps: int) -> Floats:
        return np.asarray(self._paths(past_kw, start, steps, None, 1)[0])

    def scenarios(self, past_kw: Floats, start: float, steps: int, count: int, seed: int = 0) -> Floats:
        """`count` equally likely futures, one a row, drawn with Gaussian noise."""
        paths = self._paths(past_kw, start, steps, np.random.default_rng(seed), count)
        return paths if self._subject.kind == "load" else paths.clip(0, None)

    def _paths(
        self, past_kw: Floats, start: float, steps: int, random: "np.random.Generator | None", count: int
    ) -> Floats:
        block, period = self._block, self._period
        days = without_gaps(self._subject, past_kw, start).reshape(-1, period, block).mean(axis=2)
        changes = np.diff(days, axis=0).ravel()
        known, spectrum = len(changes), np.fft.rfft(changes, self._size)
        seen = np.isfinite(past_kw[block - 1 :: block])
        counted = seen[period:] & seen[:-period]
        if self._refit.is_due(past_kw, start, steps):
            self._fit(spectrum, counted)

        days_ahead = steps // self._subject.steps_a_day + 1
        modelled = min(days_ahead, HISTORY_DAYS) * period  # further on, the last day repeats
        noise = np.zeros((count, known + modelled))
        noise[:, :known] = np.fft.irfft(spectrum * self._whitening, self._size)[:known]
        if random and counted.any():
            noise[:, known:] = random.normal(0, noise[0, :known][counted].std(), (count, modelled))
        coloured = np.fft.irfft(np.fft.rfft(noise, self._size) / self._whitening, self._size)
        coming = np.zeros((count, days_ahead * period))
        coming[:, :modelled] = coloured[:, known : known + modelled]
        means = days[-1] + coming.reshape(count, days_ahead, period).cumsum(axis=1)
        middles = np.append(0, np.arange(days_ahead * period) * block + (block + 1) / 2)
        return np.array([np.interp(np.arange(steps), middles, np.append(past_kw[-1], row)) for row in means])

    def _fit(self, spectrum: NDArray[np.complex128], counted: NDArray[np.bool_]) -> None:
        """Gauss-Newton from the last fit. A move is halved until it is stable and better."""

        def in_time(spectra: NDArray[np.complex128]) -> Floats:
            return np.fft.irfft(spectra, self._size)[..., : len(counted)][..., counted]

        def loss(coefficients: Floats) -> float:
            noise = in_time(spectrum * self._filter(coefficients))
            return float(noise @ noise + ridge * np.sum((coefficients - PRIOR) ** 2))

        for _ in range(ITERATIONS):
            now, white = self.coefficients, spectrum * self._whitening
            noise = in_time(white)
            if not (ridge := PRIOR_SAMPLES * noise @ noise / max(len(noise), 1)) > 1e-18:
                return
            gains = white * np.array([[1], [1], [-1], [-1]]) / self._polynomials(now)
            slopes = in_time(gains[:, None] * self._delays).reshape(now.size, -1)
            gradient = slopes @ noise + ridge * (now - PRIOR).ravel()
            move = np.linalg.solve(slopes @ slopes.T + ridge * np.eye(now.size), gradient).reshape(now.shape)
            trials, goal = (now - move / 2**halvings for halvings in range(5)), loss(now) * (1 - 1e-4)
            better = next((each for each in trials if _is_stable(each) and loss(each) < goal), None)
            if better is None:
                return
            self.coefficients, self._whitening = better, self._filter(better)

    def _polynomials(self, coefficients: Floats) -> NDArray[np.complex128]:
        return np.asarray(1 + (coefficients[..., None] * self._delays).sum(axis=1))

    def _filter(self, coefficients: Floats) -> NDArray[np.complex128]:
        """What turns the changes from day to day into noise."""
        ar, daily_ar, ma, daily_ma = self._polynomials(coefficients)
        return np.asarray(ar * daily_ar / (ma * daily_ma))


def _is_stable(coefficients: Floats) -> bool:
    return all(np.abs(np.roots([1.0, *row])).max(initial=0.0) < LARGEST_ROOT for row in coefficients)
