"""Rounds on/off and stepped loads, between a continuous solve and one that takes them as fixed.

The nearest levels may take power that a limit cannot spare. The second solve's prices show where,
and the loads are then rounded again, highest priority first, paying those prices for what they add.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.devices import CurtailableLoad, DeferrableLoad, FlexibleLoad, ThermostaticLoad
from edge.policies.flexible import room_course
from edge.policies.need_windows import windows
from edge.policies.plan import Plan
from edge.policies.rounding_course import Account, cheapest_levels
from edge.policies.site_parameters import SiteParameters
from edge.solvers.structure import feeders

SCARCE = 3.0  # of the largest price; only a limit or a peak makes power this dear
FIRM = 1e3  # the weight of a penalty against the distance from the continuous plan
SURPLUS_WEIGHT = 3.0  # of energy that no need asks for
PRICE_WEIGHT = 0.2  # of the price of power
ROUNDING_KW = 1e-4  # of a load's rating; less is the solver's rounding
MAX_ACCOUNT_STATES = 200


@dataclass(slots=True)
class Bottleneck:
    """Together, the weighted `members` pay `price` for each kW above `room_kw`."""

    members: dict[str, float]
    room_kw: Floats
    price: Floats


class Rounding:
    def __init__(self, parameters: SiteParameters, continuous: Plan) -> None:
        self._parameters, self._continuous = parameters, continuous
        site, ahead = parameters.site, parameters.situation
        present = {*ahead.needs, *ahead.demand_kw, *ahead.rooms}
        stepped = [(name, load) for name, load in site.loads.items() if load.steps and name in present]
        self.loads = dict(sorted(stepped, key=lambda item: -item[1].priority))
        self._feeders = feeders(site)
        groups = [dict.fromkeys(self.loads, 1.0)]
        groups += [{n: weight for n, weight in each.members if n in self.loads} for each in self._feeders]
        self._bottlenecks = [
            Bottleneck(members, self._sum(members, continuous), 0 * ahead.load_kw) for members in groups
        ]

    def levels_kw(self) -> dict[str, Floats]:
        rounded: dict[str, Floats] = {}
        for name, load in self.loads.items():
            rounded[name] = self._round(name, load, rounded)
        return rounded

    def learn(self, plan: Plan, *, everywhere: bool) -> bool:
        """Notes where the rounded `plan` takes scarce power. Returns whether it does anywhere."""
        parameters, scarce = self._parameters, False
        site, scale, penalties = parameters.site, parameters.scale, parameters.penalties
        assert plan.price is not None
        excess_kw = [plan.grid_kw - plan.situation.grid_range_kw(site)[1]]
        prices = [plan.price / scale.price]
        for name, members, kw_per_a in self._feeders:
            panel = site.panels[name]
            excess_kw.append(
                self._sum(dict(members), plan) - (panel.max_current_a - panel.other_current_a) * kw_per_a
            )
            prices.append(np.where(excess_kw[-1] > ROUNDING_KW * scale.kw, penalties.panel, 0.0))
        for bottleneck, over_kw, price in zip(self._bottlenecks, excess_kw, prices, strict=True):
            taken_kw = self._sum(bottleneck.members, plan)
            at_limit = over_kw > ROUNDING_KW * scale.kw
            found = (price > SCARCE) & (taken_kw > bottleneck.room_kw + ROUNDING_KW * scale.kw)
            scarce |= bool(found.any())
            if everywhere and found.any():
                found, price = found | True, np.maximum(price, penalties.grid)
                at_limit |= over_kw < -ROUNDING_KW * scale.kw
            fits_kw = np.maximum(bottleneck.room_kw, taken_kw - over_kw)
            bottleneck.room_kw = np.where(found & at_limit, fits_kw, bottleneck.room_kw)
            bottleneck.price = np.where(found, np.maximum(bottleneck.price, price), bottleneck.price)
        return scarce

    def _sum(self, members: dict[str, float], plan: Plan) -> Floats:
        return sum(
            (weight * plan.device_kw[name] for name, weight in members.items()), 0 * plan.situation.load_kw
        )

    def _round(self, name: str, load: FlexibleLoad, rounded: dict[str, Floats]) -> Floats:
        """Costs are in steps at the load's rating."""
        parameters, ahead = self._parameters, self._parameters.situation
        wanted = self._continuous.device_kw[name][:, None]
        kw, on = self._choices(name, load, wanted)
        lengths, penalty = parameters.scale.lengths[:, None], parameters.penalties.load[name]
        costs = ((kw - wanted) / load.rated_kw) ** 2
        for bottleneck in self._bottlenecks:
            if weight := bottleneck.members.get(name):
                taken_kw = sum(bottleneck.members.get(other, 0.0) * each for other, each in rounded.items())
                room_kw = np.maximum(bottleneck.room_kw - taken_kw, 0)[:, None] + ROUNDING_KW * load.rated_kw
                price = FIRM * bottleneck.price[:, None] / penalty
                costs += price * np.maximum(weight * kw - room_kw, 0) / load.rated_kw
        account = None
        if isinstance(load, CurtailableLoad):
            floor_kw = np.minimum(load.min_share * ahead.demand_kw[name][:, None], wanted)
            costs += FIRM * np.maximum((floor_kw - kw) / load.rated_kw - ROUNDING_KW, 0)
        else:
            assert self._continuous.price is not None
            price = (
                np.clip(self._continuous.price / parameters.scale.price, 0, 1)
                + parameters.scale.lateness / 1e3
            )
            costs += PRICE_WEIGHT * price[:, None] * kw / load.rated_kw
            account = self._energy(name, load) if isinstance(load, DeferrableLoad) else self._heat(name, load)
        run_steps = max(math.ceil(load.min_run / ahead.step_s), 1)
        return cheapest_levels(kw, on, costs * lengths, account, run_steps)

    def _choices(self, name: str, load: FlexibleLoad, wanted: Floats) -> tuple[Floats, Floats]:
        """Off, the lowest and highest level, and those around the wanted power; and which of them run."""
        parameters, steps = self._parameters, load.steps or 1
        most_kw = np.asarray(
            parameters.flexible[name].takes * parameters.scale.kw + 0 * parameters.scale.hours
        )[:, None]
        if isinstance(load, CurtailableLoad):
            # It takes no more than its demand, and all of it at the highest level.
            level = np.where(wanted >= most_kw * (1 - ROUNDING_KW), steps, wanted / load.rated_kw * steps)
            levels = _levels_around(level, steps)
            return np.where(
                levels == steps, most_kw, np.minimum(levels * load.rated_kw / steps, most_kw)
            ), levels
        # In a step that its window only touches, it holds the level for that part.
        levels = _levels_around(wanted / np.maximum(most_kw, 1e-12) * steps, steps) * (most_kw > 0)
        return levels / steps * most_kw, levels

    def _energy(self, name: str, load: DeferrableLoad) -> Account:
        """Each need gets what the continuous plan gave it, and as little more as its levels allow."""
        ahead, hours = self._parameters.situation, self._parameters.scale.hours
        kept, lowest = np.zeros(len(hours)), np.full(len(hours), -np.inf)
        kwh, step_kwh = self._continuous.device_kw[name] * hours, load.rated_kw * ahead.step_s / 3600
        for window in windows(ahead.needs[name], ahead.edges):
            if len(window.hours):
                kept[window.steps][1:] = 1
                lowest[window.steps.stop - 1] = kwh[window.steps].sum() - ROUNDING_KW * step_kwh
        resolution = max(step_kwh / (load.steps or 1) / 2, lowest.max() / MAX_ACCOUNT_STATES)
        highest = np.where(lowest > -np.inf, lowest, np.inf)
        prices = FIRM / step_kwh, SURPLUS_WEIGHT / step_kwh
        return Account(kept, 0 * kept, hours, lowest, highest, *prices, resolution)

    def _heat(self, name: str, load: ThermostaticLoad) -> Account:
        ahead = self._parameters.situation
        kept, drift, per_kw = room_course(load, ahead.rooms[name], ahead)
        one, move = np.ones(len(drift)), abs(per_kw[-1]) * load.rated_kw
        reach = min(move * len(drift), move / (1 - kept))
        resolution = max(min(move / (load.steps or 1) / 2, 0.05), reach / MAX_ACCOUNT_STATES)
        # A breach lasts, and is paid in each step.
        price = FIRM / reach
        return Account(kept * one, drift, per_kw, 0 * one, one, price, price, resolution)


def _levels_around(level: Floats, steps: int) -> Floats:
    if steps <= 4:
        return np.arange(steps + 1) + 0 * level
    below = np.clip(np.floor(level), 0, steps - 1)
    return np.hstack([0 * level, 0 * level + 1, below, below + 1, 0 * level + steps])
