"""The coordinator's order in the cycle: limits for the guard, a hold for the follower, terms for plans."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge.devices import CurtailableLoad
from edge.policies import Plan, Situation
from edge.policies.order import Order
from edge.site.schema import Site

LEASED = "as the coordinator orders"


class Hold(NamedTuple):
    """What the follower keeps to, whatever stored energy is worth."""

    battery_kw: float | None = None  # of all batteries together
    lowest_kw: float = -math.inf  # of the grid
    highest_kw: float = math.inf
    curtailed_kw: float = 0.0  # the plan's, which batteries need not make up for
    is_signal: bool = False

    @property
    def is_binding(self) -> bool:
        return self.battery_kw is not None or self.lowest_kw == self.highest_kw


class Orders:
    """With no order in force, the site file's default limits are."""

    def __init__(self) -> None:
        self.order: Order | None = None
        self._signal = (0.0, -math.inf)

    def take(self, order: Order, time: float) -> bool:
        """Only one that holds now, and is newer than any other that does."""
        held = self.in_force(time)
        if not order.holds_at(time) or (held and order.sequence <= held.sequence):
            return False
        self.order = order
        return True

    def follow_signal(self, battery_kw: float, until: float) -> None:
        """A share of regulation or of a ramp, until a time on the steady clock."""
        self._signal = (battery_kw, until)

    def in_force(self, time: float) -> Order | None:
        return self.order if self.order and self.order.holds_at(time) else None

    def limits_kw(self, site: Site, start: float, end: float) -> tuple[float, float]:
        """They include zero: an order can make a site give up power, but not override its owner's rules."""
        lowest_kw, highest_kw = -math.inf, math.inf
        if site.coordinator:
            for time in (start, max(end - 1e-3, start)):
                order = self.in_force(time)
                lowest, highest = _bounds_kw(order, time) if order else site.coordinator.default_range_kw
                lowest_kw, highest_kw = max(lowest_kw, min(lowest, 0.0)), min(highest_kw, max(highest, 0.0))
        return lowest_kw, highest_kw

    def leased_kva(self, site: Site, time: float) -> dict[str, complex]:
        """Setpoints for batteries, PV, generators and curtailable loads. They have yet to pass the guard."""
        if (order := self.in_force(time)) is None or not order.device_kva:
            return {}
        loads = (name for name, load in site.loads.items() if isinstance(load, CurtailableLoad))
        settable = {*site.batteries, *site.safe_pv_caps_kw, *site.generators, *loads}
        return {name: kva for name, kva in order.device_kva.items() if name in settable}

    def hold(self, time: float, now: float, plan: Plan | None) -> Hold | None:
        """A plan may spread out what cannot be met. With no plan for this order, its own numbers hold."""
        if (order := self.in_force(time)) is None:
            return None
        lowest_kw, highest_kw = _bounds_kw(order, time)
        if order.scheme == "services" and now < self._signal[1]:
            return Hold(self._signal[0], is_signal=True)
        battery_kw, target_kw, curtailed_kw = order.at("battery_kw", time), order.at("target_kw", time), 0.0
        if plan and (step := plan.step_at(time)) is not None:
            ahead = plan.situation
            curtailed_kw = sum(
                float(kw[step] + plan.device_kw[name][step]) for name, kw in ahead.pv_kw.items()
            )
            if ahead.order and ahead.order.sequence == order.sequence and target_kw is not None:
                target_kw = min(max(float(plan.grid_kw[step]), lowest_kw), highest_kw)
        if battery_kw is not None:
            return Hold(battery_kw)
        if target_kw is not None:
            return Hold(None, target_kw, target_kw, curtailed_kw)
        # Bounds that include zero are among the view's limits already.
        return Hold(
            None,
            lowest_kw if lowest_kw > 0 else -math.inf,
            highest_kw if highest_kw < 0 else math.inf,
            curtailed_kw,
        )

    def brief(self, site: Site, situation: Situation) -> Situation:
        """A plan counts on the order's renewal, so it takes the whole of it. The default comes after."""
        if site.coordinator is None or situation.islanded:
            return situation
        start, step_s, steps = situation.start, situation.step_s, len(situation.load_kw)
        held = self.in_force(start + situation.elapsed_s)
        if held is None:
            order, beyond = (
                Order("shared", start, step_s, {"lowest_kw": np.zeros(steps)}),
                np.ones(steps, bool),
            )
        else:
            order, beyond = held.over(start, step_s, steps), situation.edges[:-1] >= held.end
        columns = dict(order.columns)
        lowest_kw, highest_kw = site.coordinator.default_range_kw
        columns["lowest_kw"] = np.where(beyond, lowest_kw, order.column("lowest_kw"))
        columns["highest_kw"] = np.where(beyond, highest_kw, order.column("highest_kw"))
        return replace(situation, order=replace(order, columns=columns))


def _bounds_kw(order: Order, time: float) -> tuple[float, float]:
    lowest_kw, highest_kw = order.at("lowest_kw", time), order.at("highest_kw", time)
    return -math.inf if lowest_kw is None else lowest_kw, math.inf if highest_kw is None else highest_kw
