"""Replays a history to a forecaster, and measures its errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.forecast import Learner

EVERY_S = 3600.0


@dataclass(frozen=True, slots=True)
class Score:
    """Errors are forecast minus truth, over the horizon's steps after the present one."""

    forecasts: int
    mae_kw: float
    rmse_kw: float
    bias_kw: float
    next_hour_mae_kw: float
    energy_mae_kwh: float  # of the horizon's total, which is what fills or empties a battery
    problem: str | None  # why the default stood in for it, at least once


def score(
    learner: Learner, start: float, kw: Floats, scored: range, steps: int, progress: Callable[[float], None]
) -> Score | None:
    """`kw` begins at `start`. It forecasts each hour of the `scored` steps. None if all are gaps."""
    subject = learner.subject
    every, learnt, problem = subject.steps_in(EVERY_S), 0, None
    truth_kw = np.append(kw, np.full(steps, np.nan))
    rows: list[Floats] = []
    for now in scored[::every]:
        coming_kw = truth_kw[now + 1 : now + steps]
        if np.isnan(kw[now]) or np.isnan(coming_kw).all():
            continue
        learner.learn_steps(start + learnt * subject.step_s, kw[learnt:now])
        learnt = now
        errors = learner.predict(start + now * subject.step_s, steps, float(kw[now]))[1:] - coming_kw
        problem = problem or learner.problem
        known, soon = (each[~np.isnan(each)] for each in (errors, errors[:every]))
        rows.append(
            np.array([known.size, abs(known).sum(), known @ known, known.sum(), soon.size, abs(soon).sum()])
        )
        progress((now - scored.start) / len(scored))
    if not rows:
        return None
    count, absolute, squared, signed, soon_count, soon_absolute = np.sum(rows, axis=0).tolist()
    return Score(
        len(rows),
        absolute / count,
        (squared / count) ** 0.5,
        signed / count,
        soon_absolute / max(soon_count, 1),
        float(np.abs(np.array(rows)[:, 3]).mean()) * subject.step_s / 3600,
        problem,
    )
