"""Where storage pays, and how much of it.

The dual function is linear in the capacities. Minimising over them therefore leaves the dual with one more
constraint a store: a kWh of it earns no more than it costs. The capacities are their multipliers.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from coordinator.averaging.dual import Dual, Stores
from coordinator.averaging.grid import Grid
from edge.arrays import Floats

_NOTHING = 1e-4  # of a step's largest imbalance: what an interior point leaves where the answer is zero


@dataclass(frozen=True)
class Sizing:
    """Costs are in kW² h over all windows. Arrays are by store."""

    stores: Stores  # with what was there before
    running_kw2h: float
    earning_kw2h: Floats  # of one more kWh, at the prices that hold with all this storage


def size_stores(
    grid: Grid,
    existing: Stores,
    net_kw: Floats,
    step_h: float,
    cost_kw2h: Floats,
    most_kwh: Floats,
    *,
    soc: float,
    returns: bool = True,
) -> Sizing:
    """For net demands by window, step and node, where a new kWh costs `cost_kw2h` over all those windows.

    Each window starts at `soc`, and ends there if it `returns`.
    """
    dual = Dual(grid, existing, net_kw, step_h, has_target=returns)
    earning = dual.of_capacity + soc * (dual.of_start - dual.of_target)
    room_kwh = np.maximum(most_kwh - existing.capacity_kwh, 0)
    is_bounded = np.isfinite(room_kwh)
    rent = cp.Variable(len(existing.nodes), nonneg=True)  # of a bus that has no more room
    windows = len(net_kw)  # keeps these rows of the size of the others
    fair = (earning - cp.multiply(is_bounded, rent)) / windows <= cost_kw2h / dual.unit_kw / windows
    dual.constraints.append(fair)
    total = dual.maximise(
        -earning @ (existing.capacity_kwh / dual.unit_kwh)
        - rent @ np.where(is_bounded, room_kwh / dual.unit_kwh, 1)
    )
    added = np.asarray(fair.dual_value).reshape(-1) / windows
    running_kw2h = total - dual.unit_kwh * float(added @ cost_kw2h)
    added_kwh = np.minimum(np.where(added > _NOTHING, added, 0) * dual.unit_kwh, room_kwh)
    margin = (dual.price.value[:, existing.nodes] + existing.wear * dual.power.value).reshape(
        windows, -1, len(added)
    )
    earned = _arbitrage(margin, (existing.c_rate or np.inf) * step_h, soc, returns)
    sized = replace(existing, capacity_kwh=existing.capacity_kwh + added_kwh)
    return Sizing(sized, running_kw2h, dual.unit_kw * earned)


def _arbitrage(price: Floats, most: float, soc: float, returns: bool) -> Floats:
    """What a store of size 1 earns, which moves at most `most` a step.

    The dual's own figure is only a bound where nothing is built. Every corner of this linear problem has its
    levels a whole number of full steps from empty, from full or from `soc`, so a search of those is exact.
    """
    steps, most = price.shape[1], min(most, 1.0)
    levels = np.add.outer([0, soc, 1], most * np.arange(-steps, steps + 1)).ravel()
    levels = np.unique(levels[(levels > -1e-9) & (levels < 1 + 1e-9)].round(10))
    start = int(np.argmin(np.abs(levels - soc)))
    firsts, lasts = (
        np.searchsorted(levels, levels - most - 1e-9),
        np.searchsorted(levels, levels + most + 1e-9),
    )
    ahead = np.zeros((len(levels), len(price), price.shape[2]))
    if returns:
        ahead[np.arange(len(levels)) != start] = -np.inf
    for step in reversed(range(steps)):
        held = np.multiply.outer(levels, price[:, step])
        ahead -= held
        ahead = held + np.array(
            [ahead[first:last].max(axis=0) for first, last in zip(firsts, lasts, strict=True)]
        )
    earned: Floats = ahead[start].sum(axis=0)
    return earned
