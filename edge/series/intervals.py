"""How long each row lasts, at a regular step, at a step that changes, or at none."""

import numpy as np

from edge.arrays import Floats
from edge.series.spelling import DAY_S
from edge.series.timeline import usual

_SECTION_ROWS = 6  # so many equal gaps in a row are a step, not missing rows
_HOUR_S = 3600.0


def regular_step(times: Floats) -> float | None:
    """The step of sorted stamps, if they keep to one apart from missing rows."""
    gaps = np.diff(times)
    step_s = usual(gaps)
    if step_s == DAY_S and ((gaps + _HOUR_S) % DAY_S <= 2 * _HOUR_S).all() and gaps.min() > _HOUR_S:
        return step_s
    if (gaps % step_s).any() or step_s % 1 or np.mean(gaps == step_s) < (0.3 if step_s >= 60 else 0.5):
        return None
    steps = _section_steps(gaps)
    return None if ((steps > step_s) & (steps <= _HOUR_S)).any() else step_s


def lengths_of(times: Floats, stated_s: Floats, holds_s: Floats) -> tuple[Floats, float | None]:
    """For stamps at starts: each one's length, and the one step if there is one.

    `holds_s` is how long a value of irregular readings may stand, beyond a few usual gaps.
    """
    gaps = np.diff(times)
    if np.count_nonzero(stated_s > 0) > len(times) / 2:
        return _stated(times, stated_s)
    if step_s := regular_step(times):
        lengths = np.full(len(times), step_s)
        if step_s == DAY_S:
            lengths[:-1] = np.where(gaps <= DAY_S + _HOUR_S, gaps, DAY_S)
        return lengths, step_s
    steps = _section_steps(gaps)
    if np.mean(steps > 0) >= 0.5:
        steps = _carried(steps)
        return np.append(np.where(gaps < 2 * steps, gaps, steps), steps[-1]), None
    typical = float(np.median(gaps))
    return np.append(np.where(gaps <= np.maximum(4 * typical, holds_s[:-1]), gaps, typical), typical), None


def _stated(times: Floats, stated_s: Floats) -> tuple[Floats, float | None]:
    """An end may be written as 00:59 or 00:59:59, and at a clock change it is often an hour out."""
    stated_s = np.round(stated_s)
    stated_s = stated_s + np.select([stated_s % 60 == 59, stated_s % 300 == 240], [1, 60])
    room = np.append(np.diff(times), np.inf)
    fits = (stated_s > 0) & (stated_s <= room)
    lengths = np.minimum(_carried(np.where(fits, stated_s, 0.0)) if fits.any() else usual(room), room)
    step_s = regular_step(times) if len(times) > 1 else float(lengths[0])
    if step_s == DAY_S or (step_s and np.mean(lengths == step_s) > 0.99 and lengths.max() <= step_s):
        return lengths_of(times, 0 * times, 0 * times) if len(times) > 1 else (lengths, step_s)
    is_even = np.ptp(lengths) == 0 and not (np.diff(times) % lengths[0]).any()
    return lengths, float(lengths[0]) if is_even else None


def _section_steps(gaps: Floats) -> Floats:
    """Each gap that stands in a run of equal ones; else 0."""
    run_of = np.cumsum(np.append(0, np.diff(gaps) != 0))
    return np.where(np.bincount(run_of)[run_of] >= _SECTION_ROWS, gaps, 0.0)


def _carried(values: Floats) -> Floats:
    """Zeros take the value before them, or else the first."""
    known = np.where(values > 0, np.arange(len(values)), np.argmax(values > 0))
    carried: Floats = values[np.maximum.accumulate(known)]
    return carried
