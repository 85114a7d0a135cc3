"""The levels of one stepped load that lie nearest to a continuous course, by dynamic programming."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats


@dataclass(frozen=True, slots=True)
class Account:
    """What a load's power adds up to: energy taken, or a temperature.

        x[t] = kept[t] * x[t-1] + drift[t] + per_kw[t] * kw[t]

    Each unit below `lowest` and above `highest` has its price. Courses within `resolution` count as alike.
    """

    kept: Floats
    drift: Floats
    per_kw: Floats
    lowest: Floats
    highest: Floats
    low_price: float
    high_price: float
    resolution: float


def cheapest_levels(kw: Floats, on: Floats, costs: Floats, account: Account | None, run_steps: int) -> Floats:
    """Picks one column of `kw` in each step's row. `on` says which count as running.

    It stays on, and off, for `run_steps` at least, unless a step offers no way to go on. It starts free.
    """
    steps, choices = kw.shape
    if account is None and run_steps <= 1:
        return np.take_along_axis(kw, costs.argmin(axis=1)[:, None], axis=1).ravel()
    # An age counts the steps that it has been on (positive) or off (negative), up to `run_steps`.
    ages, x, total = np.array([-run_steps]), np.zeros(1), np.zeros(1)
    cut_short, trail = 2.0 * run_steps, []
    for step in range(steps):
        age, running = ages[:, None], on[step] > 0
        next_age = np.where(running, np.maximum(age, 0) + 1, np.minimum(age, 0) - 1).clip(
            -run_steps, run_steps
        )
        early = (running != (age > 0)) & (np.abs(age) < run_steps)
        cost = total[:, None] + costs[step] + np.where(early, np.inf if running.any() else cut_short, 0.0)
        next_x, alike = np.zeros(cost.shape), next_age.astype(float)
        if account:
            next_x = account.kept[step] * x[:, None] + (account.drift[step] + account.per_kw[step] * kw[step])
            cost += account.low_price * np.maximum(account.lowest[step] - next_x, 0)
            cost += account.high_price * np.maximum(next_x - account.highest[step], 0)
            alike += (2 * run_steps + 1) * np.floor(next_x / account.resolution + 1e-6)
        order = np.argsort(cost, axis=None, kind="stable")
        order = order[np.isfinite(cost.ravel()[order])]
        best = order[np.unique(alike.ravel()[order], return_index=True)[1]]
        ages, x, total = next_age.ravel()[best], next_x.ravel()[best], cost.ravel()[best]
        trail.append(best)
    state = int(np.argmin(total + cut_short * ((ages > 0) & (ages < run_steps))))
    chosen = np.zeros(steps)
    for step in reversed(range(steps)):
        state, choice = divmod(int(trail[step][state]), choices)
        chosen[step] = kw[step, choice]
    return chosen
