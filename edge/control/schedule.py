"""When to plan again, and which rung of the ladder to stand on meanwhile."""

import math
from typing import Literal

from edge.control.follower import Aim
from edge.control.outlook import Outlook
from edge.control.planner import Planner
from edge.control.prices import horizon_prices
from edge.control.view import View
from edge.policies import Plan
from edge.series.series import Series
from edge.site.schema import Site

Mode = Literal["mpc", "last_plan", "self_consumption", "safe_state"]

RETRY_S = 10.0
SOONEST_S = 5.0  # between plans, when a device or its limits change
SURPRISE = 0.15  # of the site's scale
SURPRISE_S = 60.0
LIMIT_CHANGE = 0.1  # of a battery's rating


class Schedule:
    def __init__(self, site: Site, planner: Planner | None, outlook: Outlook, prices: Series | None) -> None:
        self.prices = prices
        self.problem: str | None = None
        self._site = site
        self._planner = planner
        self._outlook = outlook
        self.plan: Plan | None = None
        self._aim: tuple[int, Aim] | None = None
        self._self_consumption = Aim.self_consumption(site)
        self._waiting = False
        self._asked_at = -math.inf
        self._asked_for: tuple[float, list[str]] | None = None
        self._surprised_since = math.inf

    def take_prices(self, prices: Series) -> None:
        self.prices, self._asked_for = prices, None

    def forget_plan(self) -> None:
        self.plan = self._asked_for = None
        self._waiting = False

    def update(self, view: View, step_start: float, now: float) -> Plan | None:
        """Returns a plan in the cycle in which it arrives."""
        if self._planner is None:
            return None
        if not self._waiting and self._is_due(view, step_start, now):
            self._asked_at, self._asked_for = now, (step_start, list(view.devices))
            self._surprised_since = math.inf
            if prices := horizon_prices(self._site, self.prices, step_start):
                self._planner.submit(self._outlook.situation(view, step_start, prices))
                self._waiting = True
            else:
                self.problem = (
                    "there is no price for the present. Give the site a tariff, or a series with prices"
                )
        if not self._waiting or (answer := self._planner.poll()) is None:
            return None
        self._waiting = False
        if isinstance(answer, str):
            self.problem = answer
            return None
        self.plan, self._aim, self.problem = answer, None, None
        return answer

    def aim(self, time: float) -> tuple[Mode, Aim]:
        if self.plan is None or (step := self.plan.step_at(time)) is None:
            return "self_consumption", self._self_consumption
        if self._aim is None or self._aim[0] != step:
            self._aim = (step, Aim.of(self._site, self.plan, step))
        return "last_plan" if self.problem else "mpc", self._aim[1]

    def _is_due(self, view: View, step_start: float, now: float) -> bool:
        if self._asked_for is None or self._asked_for[0] != step_start:
            return True
        if self.problem or self.plan is None:
            return now - self._asked_at >= RETRY_S
        ahead = self.plan.situation
        if abs(self._surprise_kw(view, self.plan)) < SURPRISE * self._site.scale_kw:
            self._surprised_since = math.inf
        else:
            self._surprised_since = min(self._surprised_since, now)
        if now - self._asked_at < SOONEST_S:
            return False
        if self._asked_for[1] != list(view.devices) or now - self._surprised_since >= SURPRISE_S:
            return True
        return any(
            abs(new - old) > LIMIT_CHANGE * self._site.batteries[name].rated_kw
            for name, battery in view.batteries.items()
            for new, old in (
                (battery.state.max_charge_kw, ahead.batteries[name].max_charge_kw),
                (battery.state.max_discharge_kw, ahead.batteries[name].max_discharge_kw),
            )
        )

    def _surprise_kw(self, view: View, plan: Plan) -> float:
        ahead = plan.situation
        planned_kw = ahead.load_kw[0] - sum(kw[0] for kw in ahead.pv_kw.values())
        return float(view.load_kw - sum(self._outlook.sun_kw.values()) - planned_kw)
