"""One cycle: believe, learn, plan, follow, calm, guard. Runtime, bench and back-test all call it."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.control.briefing import cautious, directed, present_ranges_kw
from edge.control.director import Director
from edge.control.flexible.flexibility import Flexibility
from edge.control.follower import Aim, follow
from edge.control.glimpse import Glimpse
from edge.control.guard import guard
from edge.control.observer import IGNORING, Observer
from edge.control.outlook import Outlook
from edge.control.pace import Pace
from edge.control.peak import PeakKeeper
from edge.control.peak_reserve import PeakReserve
from edge.control.phase_guard import keep_circuits
from edge.control.planner import Planner
from edge.control.reactive import Reactive
from edge.control.schedule import Schedule
from edge.control.steadiness import Steadiness
from edge.control.view import View
from edge.devices import Setpoint, Snapshot
from edge.policies import Plan, Situation
from edge.series.series import Series
from edge.site.schema import Site

CLOCK_JUMP_S = 30.0
STATE_VERSION = 1
HELD_SAFE = "an operator asked for it"


@dataclass(frozen=True, slots=True)
class Decision:
    setpoints: dict[str, Setpoint]  # for every device that takes orders
    mode: str  # the planning policy's name, last_plan, self_consumption or safe_state
    cause: str | None  # why the mode is not the site's policy
    problems: dict[str, str]  # by device
    resend: frozenset[str] = frozenset()  # devices to be told again, although nothing changed
    new_plan: Plan | None = None
    clock_jump_s: float = 0.0
    islanded: bool = False

    @property
    def distrusted(self) -> set[str]:
        """Devices whose reading says nothing true about the present."""
        return {name for name, problem in self.problems.items() if problem != IGNORING}


class Controller:
    """With no planner, its policy is self-consumption. Steps begin on the local clock, or at `origin`."""

    def __init__(
        self,
        site: Site,
        planner: Planner | None,
        prices: Series | None = None,
        *,
        pace: Pace | None = None,
        origin: float | None = None,
        dry_run: bool = False,
    ) -> None:
        self.pace = pace = pace or Pace.live(site)
        self.outlook = Outlook(site, pace.cycle_s)
        self.director = Director(site)
        self.schedule = Schedule(site, planner, self.outlook, self.director, prices, self._brief)
        self.flexibility = Flexibility(site, pace, self.director)
        self.peak = PeakKeeper(site, pace.cycle_s)
        self.peak_reserve = PeakReserve(site)
        self._site = site
        self._plans = planner is not None
        self._origin = origin
        self._dry_run = dry_run
        self._observer = Observer(site, pace, self.director)
        self._glimpse = Glimpse(pace)
        self._steadiness = Steadiness(site, pace)
        self._reactive = Reactive(site, pace)
        self._clock_offset: float | None = None
        self._expected_grid_kw: float | None = None

    def step(self, snapshot: Snapshot) -> Decision:
        now = snapshot.time if snapshot.steady_time is None else snapshot.steady_time
        jump_s = self._clock_jump_s(snapshot.time - now)
        self.director.update(now)
        view = self._observer.observe(snapshot, now)
        problems = self._observer.problems
        cause: str | None
        if view is None:
            meter = self._site.meter[0]
            mode, cause = "safe_state", f"the meter {meter!r} cannot be trusted: {problems[meter]}"
            setpoints, new_plan = self.safe_setpoints("the meter cannot be trusted"), None
        elif self.director.directions.safe:
            mode, cause = "safe_state", HELD_SAFE
            setpoints, new_plan = self.safe_setpoints(cause), self._learn_and_plan(view, now)
        else:
            new_plan = self._learn_and_plan(view, now)
            mode, cause, aim = self.schedule.aim(view.time, self.director.owners)
            guarded = self._decide(view, aim, now)
            setpoints = {
                name: guarded.get(name) or Setpoint(None, f"safe state: {problems[name]}")
                for name in self._site.safe_kw
            }
        resend = frozenset(
            name
            for name in self._observer.astray
            if name in setpoints and (setpoints[name].limit or self._steadiness.may_write(name, now))
        )
        self._observer.ordered({} if self._dry_run else setpoints)
        self._steadiness.record(setpoints, resend, now)
        return Decision(
            setpoints, mode, cause, problems, resend, new_plan, jump_s, view is not None and view.islanded
        )

    def _decide(self, view: View, aim: Aim, now: float) -> dict[str, Setpoint]:
        """Flexible devices first. To batteries and PV they are then part of the load."""
        self._add_peak_and_orders(view, aim, now)
        flexible: dict[str, Setpoint] = {}
        if view.flexible:
            sun_kw = sum(self.outlook.sun_kw.values())
            flexible = self.flexibility.setpoints(view, self.schedule.plan, sun_kw)
            flexible = self._steadiness.within_budget(flexible, now)
            view = self.flexibility.as_load(view, flexible)

        held_kw = {name: kva.real for name, kva in view.leased_kva.items()} | self.director.manual_kw
        wanted = follow(view, aim, held_kw)
        if self._plans and not held_kw.keys() & wanted.keys():
            wanted = dict(self._glimpse.adjust(view, aim, wanted, now))
        guarded = guard(view, self._steadiness.calm(view, wanted, now))
        if view.circuits:
            guarded = keep_circuits(view, guarded)
        self._expected_grid_kw = _grid_kw_under(view, guarded)

        guarded |= flexible
        seen_kw = {name: pv.available_kw for name, pv in view.pvs.items() if not pv.hidden}
        self._reactive.add_to(guarded, seen_kw, view.leased_kva, partial(self._steadiness.may_write, now=now))
        return guarded

    def _add_peak_and_orders(self, view: View, aim: Aim, now: float) -> None:
        """Neither the month's peak nor the feeder's coordinator binds an island."""
        if view.islanded:
            return
        if self._site.grid.demand_charge_per_kw and aim.offers is not None:
            view.peak_kw = self.peak.allowed_kw(view.time, aim.peak_kw)
            view.reserve_kwh = self.peak_reserve.reserve_kwh(aim.peak_kw)
        orders = self.director.orders
        leased = orders.leased_kva(self._site, view.time)
        view.leased_kva = {name: kva for name, kva in leased.items() if name not in self.director.manual_kw}
        view.hold = orders.hold(view.time, now, self.schedule.plan)

    def learn_series(self, series: Series, end: float) -> None:
        """Take the rows before `end` as history."""
        self.outlook.learn_series(series, end)
        if self._site.grid.demand_charge_per_kw:
            self.peak_reserve.learn_series(series, end)

    def lease_s(self, name: str) -> float:
        """How long a device's last setpoint may hold without being renewed."""
        return self._observer.lease_s(name)

    def safe_setpoints(self, cause: str) -> dict[str, Setpoint]:
        return dict.fromkeys(self._site.safe_kw, Setpoint(None, f"safe state: {cause}"))

    def step_start(self, time: float) -> float:
        origin = self._origin
        if origin is None:
            offset = datetime.fromtimestamp(time, self._site.zone).utcoffset()
            origin = -offset.total_seconds() if offset else 0.0
        step_s = self._site.horizon.step
        return origin + (time - origin) // step_s * step_s

    def state(self) -> dict[str, Any]:
        """What must outlive a restart, besides the outlook: the month's peak, cars, and loads' energy."""
        return {"version": STATE_VERSION, "peak": self.peak.state(), "flexible": self.flexibility.state()}

    def restore(self, state: dict[str, Any]) -> None:
        if state["version"] != STATE_VERSION:
            raise ValueError(f"it has version {state['version']}, and this release reads {STATE_VERSION}")
        self.peak.restore(state["peak"])
        self.flexibility.restore(state["flexible"])

    def succeed(self, earlier: "Controller") -> None:
        """Carry on from the controller of an earlier version of the site."""
        self.outlook.restore(earlier.outlook.state())
        self.peak_reserve.restore(earlier.peak_reserve.state())
        self.restore(earlier.state())
        self.director.succeed(earlier.director)
        self._observer.succeed(earlier._observer)
        kinds = [{name: each.kind for name, each in one._site.devices.items()} for one in (self, earlier)]
        if kinds[0] == kinds[1] and self._plans:
            self.schedule.plan = earlier.schedule.plan
        orders = earlier._steadiness.last
        self._observer.ordered({name: orders[name] for name in self._site.safe_kw if name in orders})

    def _learn_and_plan(self, view: View, now: float) -> Plan | None:
        step_start = self.step_start(view.time)
        self.outlook.observe(view, step_start)
        self.flexibility.observe(view, step_start)
        self._reactive.observe(self._observer.readings)
        if self._site.grid.demand_charge_per_kw:
            self.peak_reserve.observe(step_start, view.load_kw - sum(self.outlook.sun_kw.values()))
            # A replayed reading already shows the next interval's load.
            last_kw = (
                self._expected_grid_kw if self.pace.exact else self._observer.readings[self._site.meter[0]].kw
            )
            if last_kw is not None:
                self.peak.observe(view.time, 0.0 if view.islanded else last_kw)
        occasion = (
            view.islanded,
            view.dimmed_kw,
            self.director.owners,
            self.director.manual_kw,
            self.director.directions,
            self.flexibility.occasion(view),
            self.director.orders.in_force(view.time),
        )
        return self.schedule.update(view, step_start, now, occasion)

    def _brief(self, view: View, situation: Situation) -> Situation:
        """Adds to the forecasts all else that a policy must know."""
        site, steps = self._site, len(situation.load_kw)
        fixed_kw: dict[str, Floats] = {}
        if view.flexible:
            situation, fixed_kw = self.flexibility.complete(view, situation, self.schedule.prices)
        lowest_kw, highest_kw = present_ranges_kw(view, situation, self.director.grid)
        situation = replace(
            situation,
            lowest_grid_kw=lowest_kw,
            highest_grid_kw=highest_kw,
            islanded=view.islanded,
            peak=self.peak.peak(view.time, self.peak_reserve.level_kw)
            if site.grid.demand_charge_per_kw
            else None,
            load_kvar=None if self._reactive.load_kvar is None else np.full(steps, self._reactive.load_kvar),
            earlier_grid_kw=self._earlier_grid_kw(view.time, steps)
            if site.grid.smoothing.damping_cost
            else None,
        )
        if site.coordinator:
            situation = self.director.orders.brief(site, situation)
            if (
                site.coordinator.scenarios
                and situation.order
                and situation.order.scheme in ("slack", "shared")
            ):
                surprises_kw = self.outlook.surprises_kw(view, situation.start, site.coordinator.scenarios)
                situation = replace(situation, surprises_kw=surprises_kw)
        return directed(cautious(site, situation), view, self.director, fixed_kw)

    def _earlier_grid_kw(self, time: float, steps: int) -> Floats | None:
        plan = self.schedule.plan
        if plan is None or (step := plan.step_at(time)) is None:
            return None
        return plan.grid_kw.take(np.arange(steps) + step, mode="clip")

    def _clock_jump_s(self, offset: float) -> float:
        jump_s = 0.0 if self._clock_offset is None else offset - self._clock_offset
        self._clock_offset = offset
        if abs(jump_s) < CLOCK_JUMP_S:
            return 0.0
        self.schedule.forget_plan()
        return jump_s


def _grid_kw_under(view: View, setpoints: dict[str, Setpoint]) -> float:
    pv_kw = sum(
        max(setpoints[name].kw or 0.0, -pv.available_kw) if name in setpoints else -pv.available_kw
        for name, pv in view.pvs.items()
    )
    return view.load_kw + pv_kw + sum(setpoints[name].kw or 0.0 for name in view.batteries)
