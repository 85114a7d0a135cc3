"""What stands in for a time of day that has never been seen, or for a gap."""

import numpy as np

from edge.arrays import Floats
from edge.forecast.daylight import Daylight
from edge.forecast.interface import Subject

NOON_GUESS = 0.4  # of the rating


def guessed_day(subject: Subject, past_kw: Floats, start: float) -> Floats:
    """One day from `start`: a middling sun for PV, and else the mean of all that was seen."""
    if subject.kind != "pv":
        return np.full(subject.steps_a_day, np.nanmean(past_kw))
    middles = start + (np.arange(subject.steps_a_day) + 0.5) * subject.step_s
    return NOON_GUESS * subject.rated_kw * Daylight(subject.zone).heights(middles)


def without_gaps(subject: Subject, past_kw: Floats, start: float) -> Floats:
    """The past as rows of 24 hours. A gap repeats the day before, or else the first day that has it."""
    days = past_kw.reshape(-1, subject.steps_a_day)
    seen = ~np.isnan(days)
    if seen.all():
        return days
    rows = np.maximum.accumulate(np.where(seen, np.arange(len(days))[:, None], seen.argmax(axis=0)))
    filled: Floats = np.take_along_axis(days, rows, axis=0)
    if not seen.any(axis=0).all():
        filled = np.where(np.isnan(filled), guessed_day(subject, past_kw, start + subject.step_s), filled)
    return filled
