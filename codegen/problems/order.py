"""What a feeder's coordinator asks of a site."""

from collections.abc import Sequence

import cvxpy as cp

from codegen.problems.part import Part, absolute_cost, soft_range, square_cost


def order(grid_power: cp.Expression, batteries: Sequence[Part]) -> Part:
    """Soft bounds and a target for the grid's power; a power and soft bounds for the batteries together."""
    steps = grid_power.size
    part = soft_range("order_grid", grid_power)
    part = part.plus(square_cost("order_target", grid_power - cp.Parameter(steps, name="order_target_power")))
    if not batteries:
        return part
    missed = sum(each.power for each in batteries) - cp.Parameter(steps, name="order_battery")
    stored = sum(each.energy for each in batteries)
    return part.plus(absolute_cost("order_battery", missed), soft_range("order_stored", stored))
