"""Plans in a supervised child process, so that a hang or a crash in C leaves the guard running."""

import asyncio
import time
from pathlib import Path

from edge.errors import SolverError, describe
from edge.policies import Plan, Situation
from edge.runtime.backoff import Backoff
from edge.runtime.planner_process import PlannerProcess
from edge.runtime.solver_builder import build_solver
from edge.site.schema import Site
from edge.solvers.agents import needed_structures
from edge.solvers.cache import find_solver

START_DEADLINE_S = 60.0
FIRST_REBUILD_S, LONGEST_REBUILD_S = 60.0, 3600.0


class ChildPlanner:
    """A child that fails is replaced at the next request. A missing or damaged solver is built again."""

    def __init__(
        self, site: Site, site_path: Path, *, collects: bool = False, spare: PlannerProcess | None = None
    ) -> None:
        self._spare = spare  # a process that is yet to be told its site
        self._collects = collects  # the child calls the agents on the site's broker
        self._site = site
        self._site_path = site_path
        self._child: PlannerProcess | None = None
        self._request: asyncio.Task[Plan | str] | None = None
        self._build: asyncio.Task[None] | None = None
        self._builds = Backoff(FIRST_REBUILD_S, LONGEST_REBUILD_S)
        self._build_problem: str | None = None

    def submit(self, situation: Situation) -> None:
        self._request = asyncio.create_task(self._answer(situation, self._request))

    def poll(self) -> Plan | str | None:
        if self._request is None or not self._request.done():
            return None
        request, self._request = self._request, None
        return request.result()

    async def close(self) -> None:
        if tasks := [task for task in (self._request, self._build) if task]:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        await self._kill()
        if self._spare:
            await self._spare.kill()

    async def _answer(self, situation: Situation, unclaimed: asyncio.Task[Plan | str] | None) -> Plan | str:
        if unclaimed:
            await unclaimed
        deadline_s = self._site.control.solve_deadline
        try:
            child = self._child or await self._start()
            answer: Plan | str = await asyncio.wait_for(child.exchange(situation), deadline_s)
        except TimeoutError:
            problem = f"the planner gave no answer within {deadline_s:g} s"
        except ConnectionError:
            problem = "the planner's process died"
        except Exception as error:
            problem = describe(error)
        else:
            return answer
        await self._kill()
        return problem

    async def _start(self) -> PlannerProcess:
        folders = {each: find_solver(each) for each in needed_structures(self._site)}
        if None in folders.values():
            raise SolverError(self._rebuild("the solver is missing"))
        self._child = child = self._spare or PlannerProcess.spawned()
        self._spare = None
        orders = (self._site, folders, self._collects)
        if refusal := await asyncio.wait_for(child.exchange(orders), START_DEADLINE_S):
            raise SolverError(self._rebuild(refusal) if folders else refusal)
        return child

    def _rebuild(self, cause: str) -> str:
        if (self._build is None or self._build.done()) and self._builds.is_ready(time.monotonic()):
            self._builds.failed(time.monotonic())
            self._build = asyncio.create_task(self._build_solver())
        return self._build_problem or f"{cause.rstrip('.')}; it is being built"

    async def _build_solver(self) -> None:
        try:
            await build_solver(self._site, self._site_path)
            self._build_problem = None
        except (SolverError, OSError) as error:
            self._build_problem = describe(error)

    async def _kill(self) -> None:
        if child := self._child:
            self._child = None
            await child.kill()
