"""What a curtailed PV inverter could give, from the last glimpses of it uncurtailed."""

import math
from collections import deque
from typing import NamedTuple

from edge.forecast.daylight import Daylight

LIT = 0.002  # of the rating
GLIMPSE_FADE_S = 900.0  # how fast a newer glimpse replaces an older one
TRUST_FADE_S = 3 * 3600.0  # how fast a glimpse gives way to the guess, when no other follows
GUESS_WEIGHT = 0.02  # a glimpse weighs the square of the sun's height
CLEAR_PEAK = 0.85  # of the rating
GUESS = 0.7  # of the way from what was measured to a clear day
NOTE_S = 60.0
HINDSIGHT_S = 4500.0  # a little more than lies between glimpses


class _Note(NamedTuple):
    time: float
    height: float
    peak_kw: float  # as it was estimated
    least_peak_kw: float


class HiddenSun:
    """It scales a clear day to what it saw, with most weight on the high sun and the recent.

    What is measured under a cap is only a lower bound. With no glimpse to go by, or one that the bound has
    proved too dark, the sun is put between that bound and a clear day.
    """

    def __init__(self, rated_kw: float, daylight: Daylight) -> None:
        self.revisions: list[tuple[float, float]] = []  # what the last call adds to earlier times, in kWh
        self._notes: deque[_Note] = deque(maxlen=round(HINDSIGHT_S / NOTE_S))
        self._rated_kw = rated_kw
        self._daylight = daylight
        self._seen_at = self._bound_at = 0.0
        self._weight = 0.0
        self._peak_kw = self._least_peak_kw = 0.0

    def available_kw(self, time: float, measured_kw: float, curtailed: bool) -> float:
        self.revisions = []
        lit = measured_kw > LIT * self._rated_kw
        if lit or not curtailed:
            self._daylight.see(time, lit)
        height = self._daylight.height(time)
        if height > 0:
            peak_kw = min(measured_kw / height, self._rated_kw)
            if curtailed:
                note = _Note(time, height, self._hidden_peak_kw(time, peak_kw), peak_kw)
                if not self._notes or abs(time - self._notes[-1].time) >= NOTE_S:
                    self._notes.append(note)
                return max(note.peak_kw * height, measured_kw)
            if self._notes:
                self._revise(time, peak_kw)
            self._see(time, peak_kw, height)
        return measured_kw

    def state(self) -> list[float]:
        return self._daylight.state()

    def restore(self, state: list[float]) -> None:
        self._daylight.restore(state)

    def _revise(self, time: float, peak_kw: float) -> None:
        """The sun is taken to have moved evenly from the estimate toward what is seen now."""
        notes = [note for note in self._notes if 0 < time - note.time <= HINDSIGHT_S]
        self._notes.clear()
        ends = [*(note.time for note in notes[1:]), time]
        for note, end in zip(notes, ends, strict=False):
            part = (note.time - notes[0].time) / (time - notes[0].time)
            change_kw = max(part * (peak_kw - note.peak_kw), note.least_peak_kw - note.peak_kw)
            self.revisions.append((note.time, change_kw * note.height * (end - note.time) / 3600))

    def _see(self, time: float, peak_kw: float, height: float) -> None:
        """However short a glimpse is, it stands for the whole time since the one before."""
        kept = math.exp(-abs(time - self._seen_at) / GLIMPSE_FADE_S)
        weight = (1 - kept) * height**2
        self._seen_at, self._weight, self._least_peak_kw = time, self._weight * kept + weight, 0.0
        self._peak_kw += (peak_kw - self._peak_kw) * weight / (self._weight + 1e-12)

    def _hidden_peak_kw(self, time: float, least_kw: float) -> float:
        kept = math.exp(-abs(time - self._bound_at) / TRUST_FADE_S)
        self._bound_at = time
        self._least_peak_kw = least_kw = max(self._least_peak_kw * kept, least_kw)
        guess_kw = least_kw + GUESS * max(CLEAR_PEAK * self._rated_kw - least_kw, 0.0)
        weight = self._weight * math.exp(-abs(time - self._seen_at) / TRUST_FADE_S)
        if least_kw > self._peak_kw:
            weight *= (self._peak_kw / least_kw) ** 8
        return max((weight * self._peak_kw + GUESS_WEIGHT * guess_kw) / (weight + GUESS_WEIGHT), least_kw)
