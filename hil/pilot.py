"""The runtime under test, and the faults that befall it."""

import asyncio
import time
from pathlib import Path

from edge.control import Decision
from edge.control.planner import InlinePlanner
from edge.errors import SolverError
from edge.planning import load_policy
from edge.policies import Plan, Situation
from edge.runtime.forecast_plugins import forecasters_for
from edge.runtime.journal import Journal
from edge.runtime.runtime import Runtime
from edge.site.schema import Site
from edge.store import Store
from hil.car_park import teach
from hil.conditions import Conditions
from hil.setup import Setup
from hil.wiring import Wiring


class BenchClock:
    def __init__(self, start: float) -> None:
        self.offset_s = 0.0  # by which the controller's clock is wrong
        self._start = self._now = start
        self._began: float | None = None

    def run_in_real_time(self) -> None:
        self._began = time.monotonic()

    async def reach(self, elapsed_s: float) -> None:
        self._now = self._start + elapsed_s
        if self._began is not None:
            await asyncio.sleep(self._began + elapsed_s - time.monotonic())

    def steady(self) -> float:
        return self._now if self._began is None else self._start + time.monotonic() - self._began

    def utc(self) -> float:
        return self.steady() + self.offset_s


class Pilot:
    """It plans in this process, so that a run on the simulated clock can be repeated exactly."""

    def __init__(self, setup: Setup, wiring: Wiring, clock: BenchClock, state_folder: Path | None) -> None:
        self.runtime: Runtime | None = None
        self.decision: Decision | None = None
        self.solves = 0
        self._setup = setup
        self._wiring = wiring
        self._clock = clock
        self._state_folder = state_folder
        self._journal = Journal(clock)
        self._conditions = Conditions()
        self._policy = load_policy(setup.site, setup.site_path) if setup.site.planning_policies else None

    def plan(self, site: Site, situation: Situation) -> Plan:
        if self._policy is None or self._conditions.has("solver_fails"):
            raise SolverError("the bench made the solver fail")
        plan = self._policy.plan(site, situation)
        self.solves += len(plan.solve_seconds)
        return plan

    async def adapt(self, site: Site, conditions: Conditions) -> None:
        before, self._conditions = self._conditions, conditions
        if conditions.controller_is_down:
            await self.stop(release=not conditions.has("controller_crash"))
            return
        planner = InlinePlanner(site, self) if self._policy else None
        started = self.runtime is None
        if self.runtime is None:
            self.runtime = self._start(site, planner)
        elif site != self.runtime.site:
            self.runtime.reconfigure(site, planner)
        director = self.runtime.controller.director
        for name in before.assigned.keys() - conditions.assigned.keys():
            director.release(name)
        for name, (policy, kw) in conditions.assigned.items():
            director.assign(name, policy, kw)
        if started or conditions.has("no_prices") != before.has("no_prices"):
            self.runtime.controller.schedule.take_prices(conditions.prices(self._setup.series))

    async def cycle(self, patience_s: float | None) -> None:
        """In lock-step there is no end to the patience: every exchange is over before time moves."""
        if self.runtime:
            self.runtime.poll()
            await _settled(self.runtime, patience_s)
            self.decision = self.runtime.cycle()
            await _settled(self.runtime, patience_s)

    async def stop(self, *, release: bool = True) -> None:
        if runtime := self.runtime:
            self.runtime = self.decision = None
            await runtime.stop(release=release)
        if store := self._journal.store:
            self._journal.store = None
            store.close()

    def _start(self, site: Site, planner: InlinePlanner | None) -> Runtime:
        store = Store(self._state_folder, lambda _: None) if self._state_folder else None
        self._journal = Journal(self._clock, store)
        setup = self._setup
        runtime = Runtime(
            site,
            planner,
            self._clock,
            self._journal,
            series=setup.series,
            cycle_s=setup.cycle_s,
            adapters=self._wiring.adapter,
        )
        runtime.controller.outlook.use_forecasters(forecasters_for(site))
        if store is None:
            teach(runtime.controller, (visit for visit in setup.visits if visit.departure <= setup.start))
        return runtime


async def _settled(runtime: Runtime, patience_s: float | None) -> None:
    if patience_s is None:
        await runtime.settled()
    else:
        await asyncio.wait([task := asyncio.create_task(runtime.settled())], timeout=patience_s)
        task.cancel()
