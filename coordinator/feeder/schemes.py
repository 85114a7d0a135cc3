"""The four ways to give orders.

The first three are Algorithms 1, 2 and 4 of Anderson, Rajagopal and El Gamal, "Coordination of Distributed
Energy Storage Under Spatial and Temporal Data Asymmetry", with their bounds made soft.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from coordinator.feeder.problem import FeederProblem, Schedule
from coordinator.feeder.prospect import HOUR_S, Prospect
from coordinator.feeder.voltage import Check
from edge.arrays import Floats
from edge.policies.order import Column, Order, Scheme

RESERVE_PRICE = 2.0  # in the largest price: above any gain from arbitrage, and far below the voltage's


@dataclass(frozen=True)
class Outcome:
    """Arrays are by step and member. `check` is the AC power flow with all members at either end at once."""

    orders: dict[str, Order]
    lowest_kw: Floats  # the range of grid power that the orders lead to, or allow
    highest_kw: Floats
    gap_kva: float
    check: Check

    @classmethod
    def of(
        cls,
        prospect: Prospect,
        scheme: Scheme,
        columns: Mapping[Column, Floats],
        range_kw: tuple[Floats, Floats],
        gap_kva: float,
    ) -> "Outcome":
        orders = {
            member.name: Order(
                scheme, prospect.start, HOUR_S, {key: kw[:, at] for key, kw in columns.items()}
            )
            for at, member in enumerate(prospect.members)
        }
        check = prospect.feeder.check(prospect.light(range_kw[0]), prospect.heavy(range_kw[1]))
        return cls(orders, *range_kw, gap_kva, check)


def direct(prospect: Prospect, hours: int) -> Outcome:
    """One schedule for each battery, which holds the voltage in every scenario."""
    schedule = _robust(prospect, curtails=False)
    range_kw = prospect.least_kw + schedule.battery_kw, prospect.most_kw + schedule.battery_kw
    return Outcome.of(prospect, "direct", {"battery_kw": schedule.battery_kw}, range_kw, schedule.gap_kva)


def following(prospect: Prospect, hours: int) -> Outcome:
    """One net load for each site, which its battery can keep in every scenario of the next `hours`."""
    schedule = _followable(prospect, hours)
    range_kw = tuple(kw + schedule.added_kw for kw in _kept_kw(prospect))
    columns: dict[Column, Floats] = {"target_kw": prospect.mean_kw + schedule.added_kw}
    return Outcome.of(prospect, "following", columns, (range_kw[0], range_kw[1]), schedule.gap_kva)


def slack(prospect: Prospect, hours: int) -> Outcome:
    """For each site, the bounds that are safe while all the others follow. Together they need not be."""
    schedule = _followable(prospect, hours)
    lowest_kw, highest_kw = planned_kw = tuple(kw + schedule.added_kw for kw in _kept_kw(prospect))
    farthest_kw = _reaches_kw(prospect, schedule)[-1]
    for alone in np.eye(len(prospect.members), dtype=bool):
        wish_kw = [
            np.where(alone, far, planned) for far, planned in zip(farthest_kw, planned_kw, strict=True)
        ]
        low_kw, high_kw = widened(prospect, (planned_kw[0], planned_kw[1]), (wish_kw[0], wish_kw[1]))
        lowest_kw, highest_kw = np.minimum(lowest_kw, low_kw), np.maximum(highest_kw, high_kw)
    return _bounds(prospect, "slack", (lowest_kw, highest_kw), schedule)


def shared(prospect: Prospect, hours: int) -> Outcome:
    """Bounds that are safe when every site uses them at once.

    They start from the schedule that holds in every scenario. The room that it leaves goes first to each
    site's own uncertainty, then to its devices' freedom, and last to what no forecast foresaw.
    """
    schedule = _robust(prospect, curtails=True)
    least_kw, most_kw = _kept_kw(prospect)
    range_kw = least_kw + schedule.added_kw, most_kw + schedule.added_kw
    for wish_kw in _reaches_kw(prospect, schedule):
        range_kw = widened(prospect, range_kw, wish_kw)
    return _bounds(prospect, "shared", range_kw, schedule)


# Each takes the hours until the next order.
SCHEMES: dict[str, Callable[[Prospect, int], Outcome]] = {
    "direct": direct,
    "following": following,
    "slack": slack,
    "shared": shared,
}


def widened(
    prospect: Prospect, range_kw: tuple[Floats, Floats], wish_kw: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The members' ranges, moved out toward their wishes as far as is safe for all at once."""
    feeder, nodes, (low_kw, high_kw) = prospect.feeder, prospect.nodes, range_kw
    return (
        low_kw - feeder.room_to_give_kw(nodes, prospect.light(low_kw), low_kw - wish_kw[0]),
        high_kw + feeder.room_to_take_kw(nodes, prospect.heavy(high_kw), wish_kw[1] - high_kw),
    )


def _robust(prospect: Prospect, *, curtails: bool) -> Schedule:
    problem = FeederProblem(prospect, curtails=curtails)
    return problem.solve(cp.sum(problem.added @ problem.price), (prospect.least_kw, prospect.most_kw))


def _followable(prospect: Prospect, hours: int) -> Schedule:
    """A scenario's battery holds the mean one's energy less its surprises so far, but for their losses."""
    problem = FeederProblem(prospect, curtails=True)
    surprises_kwh = (prospect.scenarios_kw - prospect.mean_kw)[:, :hours].cumsum(axis=1)
    ends_kwh = [surprises_kwh.max(axis=0), prospect.storage("capacity_kwh") + surprises_kwh.min(axis=0)]
    stored = problem.stored[:, :hours]
    missed = cp.pos(problem.scaled(ends_kwh[0]) - stored) + cp.pos(stored - problem.scaled(ends_kwh[1]))
    cost = cp.sum(problem.added @ problem.price) + RESERVE_PRICE * cp.sum(missed)
    return problem.solve(cost, _kept_kw(prospect))


def _kept_kw(prospect: Prospect) -> tuple[Floats, Floats]:
    """The least and most net load, where a site cancels its surprises if it has the means."""
    stores = prospect.storage("capacity_kwh") > 0
    return (
        np.where(stores | prospect.curtailable_kw.any(axis=0), prospect.mean_kw, prospect.least_kw),
        np.where(stores, prospect.mean_kw, prospect.most_kw),
    )


def _reaches_kw(prospect: Prospect, schedule: Schedule) -> list[tuple[Floats, Floats]]:
    """Ever wider ranges: on schedule in any scenario; with its devices free; and more than either."""
    flexible_kw = np.array([member.flexible_kw for member in prospect.members])
    low_kw = prospect.least_kw - prospect.storage("max_discharge_kw")
    high_kw = prospect.most_kw + prospect.storage("max_charge_kw") + flexible_kw + prospect.curtailable_kw
    size_kw = (high_kw.max(axis=0) - low_kw.min(axis=0)) / 2
    scheduled = prospect.least_kw + schedule.added_kw, prospect.most_kw + schedule.added_kw
    defaults_kw = np.transpose([member.default_kw for member in prospect.members])
    widest = np.minimum(low_kw - size_kw, defaults_kw[0]), np.maximum(high_kw + size_kw, defaults_kw[1])
    return [scheduled, (low_kw, high_kw), widest]


def _bounds(
    prospect: Prospect, scheme: Scheme, range_kw: tuple[Floats, Floats], schedule: Schedule
) -> Outcome:
    columns: dict[Column, Floats] = {"lowest_kw": range_kw[0], "highest_kw": range_kw[1]}
    return Outcome.of(prospect, scheme, columns, range_kw, schedule.gap_kva)
