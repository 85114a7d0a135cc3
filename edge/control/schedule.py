"""When to plan again, and which rung of the ladder to stand on meanwhile."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from edge.arrays import Floats
from edge.control.director import Director
from edge.control.follower import Aim
from edge.control.outlook import Outlook
from edge.control.planner import Planner
from edge.control.prices import horizon_prices
from edge.control.view import View
from edge.policies import Plan, Situation
from edge.policies.directed import MANUAL, DirectedSituation
from edge.series.series import Series
from edge.site.schema import Site

RETRY_S = 10.0
SOONEST_S = 5.0  # between plans, when a battery's limits change
SURPRISE = 0.15  # of the site's scale
SURPRISE_S = 60.0
LIMIT_CHANGE = 0.1  # of a battery's rating


class Schedule:
    def __init__(
        self,
        site: Site,
        planner: Planner | None,
        outlook: Outlook,
        director: Director,
        prices: Series | None,
        brief: Callable[[View, Situation], Situation],
    ) -> None:
        self.prices = prices
        self.plan: Plan | None = None
        self.off_plan_kw = 0.0  # of agents on their way to the plan: no surprise for batteries to take up
        self._problem: str | None = None
        self._site = site
        self._planner = planner
        self._outlook = outlook
        self._director = director
        self._brief = brief
        self._aim: tuple[int, Mapping[str, str], Aim] | None = None
        self._self_consumption = Aim.self_consumption(site)
        self._waiting = False
        self._asked_at = -math.inf
        self._asked_for: object = None
        self._surprised_since = math.inf

    def take_prices(self, prices: Series) -> None:
        self.prices, self._asked_for = prices, None

    def ask_again(self, *, even_if_waiting: bool = False) -> None:
        """A new plan is asked for in the next cycle, or once the one under way has come."""
        self._asked_for = None
        self._waiting &= not even_if_waiting

    def forget_plan(self) -> None:
        self.plan = self._asked_for = None
        self._waiting = False

    def prices_from(self, step_start: float) -> tuple[Floats, Floats] | None:
        """The import and export prices over the horizon. None if the present one is unknown."""
        prices = horizon_prices(self._site, self.prices, step_start)
        return prices and self._director.directions.repriced(prices, step_start, self._site.horizon.step)

    def update(self, view: View, step_start: float, now: float, occasion: object) -> Plan | None:
        """Returns a plan in the cycle in which it arrives. A new `occasion` calls for one at once."""
        if self._planner is None:
            return None
        occasion = (step_start, *view.batteries, *view.pvs, occasion)
        if not self._waiting and (occasion != self._asked_for or self._is_outdated(view, now)):
            self._asked_at, self._asked_for, self._surprised_since = now, occasion, math.inf
            if prices := self.prices_from(step_start):
                self._planner.submit(self._brief(view, self._outlook.situation(view, step_start, prices)))
                self._waiting = True
            else:
                self._problem = (
                    "there is no price for the present. Give the site a tariff, or a series with prices"
                )
        if not self._waiting or (answer := self._planner.poll()) is None:
            return None
        self._waiting = False
        if isinstance(answer, str):
            self._problem = answer
            return None
        self.plan, self._aim, self._problem = self._outlook.at_true_prices(answer), None, None
        return self.plan

    def aim(self, time: float, owners: Mapping[str, str]) -> tuple[str, str | None, Aim]:
        """The mode, why it is not the one that was wanted, and what to follow."""
        self._drop_ended_manual(owners)
        if self.plan is None or (step := self.plan.step_at(time)) is None:
            cause = (self._problem or "there is no plan yet") if self._planner else None
            return "self_consumption", cause, self._self_consumption
        if self._aim is None or self._aim[0] != step or self._aim[1] is not owners:
            self._aim = (step, owners, Aim.of(self._site, self.plan, step, owners))
        policies = self._site.planning_policies
        mode = "last_plan" if self._problem else "mpc" if "mpc" in policies or not policies else policies[0]
        aim = self._aim[2]
        if self.off_plan_kw:
            aim = replace(aim, net_kw=aim.net_kw + self.off_plan_kw)
        return mode, self._problem, aim

    def _drop_ended_manual(self, owners: Mapping[str, str]) -> None:
        """A manual power must not live on in an old plan. Only a battery can idle until the next is made."""
        plan = self.plan
        if plan and isinstance(ahead := plan.situation, DirectedSituation) and ahead.fixed_kw:
            ended = {
                name
                for name in ahead.fixed_kw.keys() & plan.device_kw.keys()
                if ahead.owners[name] == MANUAL != owners[name]
                and (self._problem or name in self._site.batteries)
            }
            if ended:
                kept = {name: kw for name, kw in plan.device_kw.items() if name not in ended}
                self.plan, self._aim = replace(plan, device_kw=kept), None

    def _is_outdated(self, view: View, now: float) -> bool:
        if self._problem or self.plan is None:
            return now - self._asked_at >= RETRY_S
        ahead = self.plan.situation
        planned_kw = ahead.load_kw[0] - sum(kw[0] for kw in ahead.pv_kw.values())
        if (
            abs(view.load_kw - sum(self._outlook.sun_kw.values()) - planned_kw)
            < SURPRISE * self._site.scale_kw
        ):
            self._surprised_since = math.inf
        else:
            self._surprised_since = min(self._surprised_since, now)
        if now - self._asked_at < SOONEST_S:
            return False
        return now - self._surprised_since >= SURPRISE_S or any(
            abs(new - old) > LIMIT_CHANGE * self._site.batteries[name].rated_kw
            for name, battery in view.batteries.items()
            if name in ahead.batteries
            for new, old in (
                (battery.state.max_charge_kw, ahead.batteries[name].max_charge_kw),
                (battery.state.max_discharge_kw, ahead.batteries[name].max_discharge_kw),
            )
        )
