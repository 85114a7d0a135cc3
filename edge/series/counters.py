"""Cumulative counters: telling one from energies an interval, and taking out glitches and resets."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats

LONGEST_DIP = 100  # readings
LONGEST_SPIKE = 3
LEAP = 200  # times a high rate: no consumer does that, so the meter was exchanged
_SURE_RISES = 12


@dataclass(frozen=True)
class Increments:
    amounts: Floats  # between each two readings; NaN where unknown
    glitches: list[int]  # the readings that were replaced
    resets: list[int]


def is_counter(readings: Floats, *, is_named_so: bool) -> bool | None:
    """None where it could be either."""
    changes = np.diff(readings)
    rises, falls = changes[changes > 0], np.count_nonzero(changes < 0)
    if not rises.size or readings.min() < 0:
        return False
    typical = float(np.median(rises))
    is_high = readings[0] >= 20 * typical
    if falls * 4 > rises.size and not (falls <= 2 and falls < rises.size and (is_named_so or is_high)):
        return False
    resets = increments(np.arange(len(readings), dtype=float), readings).resets
    if is_named_so or (is_high and len(resets) <= (readings[0] >= 200 * typical)):
        return True
    if rises.size < _SURE_RISES:
        return False
    if np.ptp(rises) < 1e-6 * typical:  # an even ramp
        return False if resets else None
    return len(resets) <= 2 or all(readings[at] < readings[at - 1] / 2 for at in resets)


def increments(times: Floats, readings: Floats) -> Increments:
    """A fall that is soon undone is a glitch. After one that lasts, counting starts again."""
    changes = np.diff(readings)
    rises = changes[changes > 0]
    high = float(np.percentile(rises, 90, method="lower")) if rises.size else 0.0
    good = np.ones(len(readings), bool)
    resets = []
    for at in (np.flatnonzero(changes < 0) + 1).tolist():
        if not good[at] or not good[at - 1]:
            continue
        if span := _spike(readings, at, high) or _dip(readings, at, high):
            good[span] = False
        else:
            resets.append(at)
    mended = np.where(good, readings, np.interp(times, times[good], readings[good]))
    amounts = np.diff(mended)
    for at in resets:
        is_from_zero = mended[at] <= 10 * high * max((times[at] - times[at - 1]) / _before(times, at), 1)
        amounts[at - 1] = mended[at] if is_from_zero and mended[at] < mended[at - 1] / 2 else np.nan
    rates = amounts / np.diff(times)
    if np.count_nonzero(rates > 0) >= _SURE_RISES:
        is_leap = rates > LEAP * np.percentile(rates[rates > 0], 90, method="lower")
        leaps = np.flatnonzero(is_leap & (amounts > LEAP * high))
        amounts[leaps] = np.nan
        resets = sorted([*resets, *(leaps + 1).tolist()])
    return Increments(np.where(amounts < 0, np.nan, amounts), np.flatnonzero(~good).tolist(), resets)


def _before(times: Floats, at: int) -> float:
    return float(times[max(at - 1, 1)] - times[max(at - 2, 0)])


def _spike(readings: Floats, at: int, high: float) -> slice | None:
    """Readings just before the fall that stand far above both their neighbours."""
    for first in range(at - 1, max(at - 1 - LONGEST_SPIKE, 0), -1):
        if 0 < readings[first - 1] <= readings[at] and readings[first:at].min() - readings[at] > high:
            return slice(first, at)
    return None


def _dip(readings: Floats, at: int, high: float) -> slice | None:
    """A counter that was reset climbs back slowly; one that glitched jumps back."""
    level = readings[at - 1]
    ahead = readings[at : at + LONGEST_DIP + 1]
    if not (back := np.flatnonzero(ahead >= level)).size:
        return None
    end, fall = at + int(back[0]), level - readings[at]
    is_rounding = fall <= high and readings[at] > level / 2
    jumps_back = readings[end] - readings[end - 1] >= fall / 2 and (fall > 3 * high or end == at + 1)
    return slice(at, end) if is_rounding or jumps_back else None
