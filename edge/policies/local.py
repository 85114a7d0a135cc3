"""The local controllers of a feeder. Each is the site's own problem, with the terms of its order.

After Anderson, Rajagopal and El Gamal, "Coordination of Distributed Energy Storage Under Spatial and Temporal
Data Asymmetry", and equation 3 of the later paper on grid services.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge.arrays import Floats
from edge.policies.order import Column, Order, Scheme
from edge.policies.plan import Plan, Policy, Situation
from edge.site.schema import Site


def as_ordered(situation: Situation, order: Order) -> Situation:
    """Direct control; and equation 3, in which prices, a target, rests and stored energy all count."""
    return situation


def following(situation: Situation, order: Order) -> Situation:
    """Algorithm 3: the least squares from the target, and no prices.

    Its sum over scenarios is, but for a constant, the squares for their mean.
    """
    free = 0 * situation.import_price
    return replace(situation, import_price=free, export_price=free)


def bounded(situation: Situation, order: Order) -> Situation:
    """Algorithm 5: the least cost at which every scenario keeps the bounds.

    Where the scenarios lie further apart than the bounds, it keeps to where they are missed least.
    """
    if situation.surprises_kw is None:
        return situation
    lowest = order.column("lowest_kw") - situation.surprises_kw.min(axis=0)
    highest = order.column("highest_kw") - situation.surprises_kw.max(axis=0)
    lowest, highest = np.where(lowest > highest, (highest, lowest), (lowest, highest))
    columns: dict[Column, Floats] = {**order.columns, "lowest_kw": lowest, "highest_kw": highest}
    return replace(situation, order=replace(order, columns=columns))


CONTROLLERS: dict[Scheme, Callable[[Situation, Order], Situation]] = {
    "direct": as_ordered,
    "following": following,
    "slack": bounded,
    "shared": bounded,
    "services": as_ordered,
}


class Local:
    """Runs the controller that the order's scheme calls for."""

    def __init__(self, mpc: Policy) -> None:
        self._mpc = mpc

    def plan(self, site: Site, situation: Situation) -> Plan:
        order = situation.order
        seen = situation if order is None else CONTROLLERS[order.scheme](situation, order)
        return replace(self._mpc.plan(site, seen), situation=situation)
