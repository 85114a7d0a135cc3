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
    estimated_kw: float
    measured_kw: float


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
        self._weight = self._seen_kw = 0.0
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
                note = _Note(
                    time, max(self._hidden_peak_kw(time, peak_kw) * height, measured_kw), measured_kw
                )
                if not self._notes or abs(time - self._notes[-1].time) >= NOTE_S:
                    self._notes.append(note)
                return note.estimated_kw
            if self._notes:
                self._revise(time, measured_kw)
            self._see(time, peak_kw, height)
            self._seen_kw = measured_kw
        return measured_kw

    def state(self) -> list[float]:
        return self._daylight.state()

    def restore(self, state: list[float]) -> None:
        self._daylight.restore(state)

    def _revise(self, time: float, seen_kw: float) -> None:
        """The estimate's error is taken to have moved evenly, from the last glimpse to what is seen now."""
        notes = [note for note in self._notes if 0 < time - note.time <= HINDSIGHT_S]
        self._notes.clear()
        if not notes:
            return
        first, last = notes[0], notes[-1]
        # A sun that was seen only because it was under the cap says nothing of how far above it rose.
        glimpsed = time - self._seen_at <= HINDSIGHT_S and self._seen_kw > first.measured_kw
        first_error_kw = self._seen_kw - first.estimated_kw if glimpsed else 0.0
        ends = [*(note.time for note in notes[1:]), time]
        for note, end in zip(notes, ends, strict=True):
            part = (note.time - first.time) / (time - first.time)
            error_kw = (1 - part) * first_error_kw + part * (seen_kw - last.estimated_kw)
            kw = max(min(note.estimated_kw + error_kw, self._rated_kw), note.measured_kw)
            self.revisions.append((note.time, (kw - note.estimated_kw) * (end - note.time) / 3600))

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
        trust = (
            self._weight / (self._weight + GUESS_WEIGHT) * math.exp(-abs(time - self._seen_at) / TRUST_FADE_S)
        )
        if least_kw > self._peak_kw:
            trust *= (self._peak_kw / least_kw) ** 8
        return max(trust * self._peak_kw + (1 - trust) * guess_kw, least_kw)
