"""A battery's cheapest physical course, by dynamic programming over levels of stored energy.

It needs no convexity. Its levels make it a little coarse, so it only guides the solver.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edge.arrays import Floats
from edge.policies.physical_costs import IMPOSSIBLE, StepCosts
from edge.policies.site_parameters import SiteParameters

PAIRS = 8000  # of a level and a move at each step: the trade between time and fineness
MAX_LEVELS = 1000


class Storage:
    """One battery, or several as one: their sizes add up, and their rates are averaged."""

    def __init__(
        self, parameters: SiteParameters, keys: Sequence[str], discharge_max: Mapping[str, Floats]
    ) -> None:
        def each(suffix: str) -> Floats:
            return np.array([parameters.values[f"{key}_{suffix}"] for key in keys])

        def mean(suffix: str) -> Floats:
            return np.asarray(np.average(each(suffix), axis=0, weights=sizes))

        sizes = np.maximum(each("inside_max") - each("inside_min"), 1e-9)  # a reserve may leave no room
        self.initial, self.lowest, self.highest = (
            float(each(suffix).sum()) for suffix in ("initial", "inside_min", "inside_max")
        )
        self.final_min = float(np.maximum(each("final_min"), 0).sum())
        self.retention, self.final_worth, self.shortfall_price = (
            float(mean(suffix)) for suffix in ("retention", "final_worth", "shortfall_price")
        )
        self.outside_price = np.abs(mean("outside_price"))
        self.gain, self.drain, self.charge_price, self.discharge_price = (
            mean(suffix)[:, None] for suffix in ("gain", "drain", "charge_price", "discharge_price")
        )
        self.most_stored = each("charge_max").sum(axis=0)[:, None] * self.gain
        self.least_stored = -np.sum([discharge_max[key] for key in keys], axis=0)[:, None] * self.drain

    def stored(self, power: Floats) -> Floats:
        return power * np.where(power > 0, self.gain, self.drain)

    def power(self, stored: Floats) -> Floats:
        return stored / np.where(stored > 0, self.gain, self.drain)

    def cost(self, stored: Floats, costs: StepCosts) -> Floats:
        power = self.power(stored)
        total: Floats = power * np.where(power > 0, self.charge_price, -self.discharge_price)
        total += IMPOSSIBLE * ((stored > self.most_stored) | (stored < self.least_stored))
        return total + costs.cost(power)


def cheapest_course(storage: Storage, costs: StepCosts) -> Floats:
    """The power at each step. A move either lands on a level, or is one at which the cost bends."""
    steps = len(storage.gain)
    levels, spacing = _levels(storage)
    span = levels[-1] - levels[0]
    least, most = np.maximum(storage.least_stored, -span), np.minimum(storage.most_stored, span)
    offsets = np.arange(math.floor(least.min() / spacing), math.floor(most.max() / spacing) + 2)
    kinks = np.clip(np.hstack([storage.stored(costs.kinks()), least, 0 * most, most]), least, most)
    moves = np.hstack([kinks, np.tile(offsets * spacing, (steps, 1))])
    move_costs = storage.cost(moves, costs)
    to_go = _costs_to_go(storage, levels, offsets, kinks / spacing, move_costs)

    order = moves.argsort(axis=1)
    moves, move_costs = np.take_along_axis(moves, order, 1), np.take_along_axis(move_costs, order, 1)
    stored, energy = np.zeros(steps), storage.initial
    for step in range(steps):
        tried = np.concatenate([kinks[step], levels - energy])
        total = np.interp(tried, moves[step], move_costs[step], IMPOSSIBLE, IMPOSSIBLE)
        total += np.interp(energy + tried, levels, to_go[step], IMPOSSIBLE, IMPOSSIBLE)
        stored[step] = tried[total.argmin()]
        energy = (energy + stored[step]) * storage.retention
    return storage.power(stored[:, None]).ravel()


def _levels(storage: Storage) -> tuple[Floats, float]:
    """Evenly spaced, with one on each SoC bound, and reaching wherever an idle battery would be."""
    idle_end = storage.initial * storage.retention ** len(storage.gain)
    bottom, top = min(storage.lowest * storage.retention, idle_end), max(storage.highest, storage.initial)
    span, inside = top - bottom, storage.highest - storage.lowest
    reach = min(float(storage.most_stored.max()), span) + min(-float(storage.least_stored.min()), span)
    spacing = max(math.sqrt(span * reach / PAIRS), span / MAX_LEVELS, 1e-9)
    if inside > spacing:
        spacing = inside / round(inside / spacing)
    first = math.floor((bottom - storage.lowest) / spacing) - 1
    last = math.ceil((top - storage.lowest) / spacing) + 1
    return storage.lowest + spacing * np.arange(first, last + 1, dtype=float), spacing


def _costs_to_go(
    storage: Storage, levels: Floats, offsets: NDArray[np.int_], kinks: Floats, move_costs: Floats
) -> Floats:
    """The least cost of what follows, for each step and each level at its end. `kinks` count levels."""
    steps, count = kinks.shape
    outside = np.abs(levels - np.clip(levels, storage.lowest, storage.highest))
    to_go: Floats = storage.outside_price[:, None] * outside
    target = levels[np.abs(levels - storage.final_min).argmin()] if storage.final_min else -math.inf
    to_go[-1] += storage.shortfall_price * np.maximum(target - levels, 0) - storage.final_worth * levels

    # Row N of `landings` is the cost to go after moving by `offsets[N]` from each level.
    padded = np.full(len(levels) + len(offsets) - 1, IMPOSSIBLE)
    landings, inner = sliding_window_view(padded, len(levels)), padded[-offsets[0] :][: len(levels)]
    below = np.clip(np.floor(kinks).astype(int) - offsets[0], 0, len(offsets) - 2)
    part = (kinks - offsets[below])[:, :, None]
    totals, kept = np.empty((move_costs.shape[1], len(levels))), levels * storage.retention
    for step in range(steps - 1, 0, -1):
        inner[:] = to_go[step]
        lower = landings[below[step]]
        totals[:count] = lower + part[step] * (landings[below[step] + 1] - lower)
        totals[count:] = landings
        totals += move_costs[step][:, None]
        best = totals.min(axis=0)
        to_go[step - 1] += best if storage.retention == 1 else np.interp(kept, levels, best)
    return to_go
