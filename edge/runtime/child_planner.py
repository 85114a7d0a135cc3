"""Plans in a supervised child process, so that a hang or a crash in C leaves the guard running."""

import asyncio
import contextlib
import pickle
import sys
import time
from pathlib import Path
from typing import Any

from edge.errors import SolverError, describe
from edge.policies import Plan, Situation
from edge.runtime.backoff import Backoff
from edge.runtime.frames import HEADER, frame
from edge.runtime.solver_builder import build_solver
from edge.site.schema import Site
from edge.solvers.cache import find_solver
from edge.solvers.structure import SiteStructure

START_DEADLINE_S = 60.0
FIRST_REBUILD_S, LONGEST_REBUILD_S = 60.0, 3600.0


class ChildPlanner:
    """A child that fails is replaced at the next request. A missing or damaged solver is built again."""

    def __init__(self, site: Site, site_path: Path) -> None:
        self._site = site
        self._site_path = site_path
        self._child: asyncio.subprocess.Process | None = None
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

    async def _answer(self, situation: Situation, unclaimed: asyncio.Task[Plan | str] | None) -> Plan | str:
        if unclaimed:
            await unclaimed
        deadline_s = self._site.control.solve_deadline
        try:
            child = self._child or await self._start()
            answer: Plan | str = await asyncio.wait_for(_exchange(child, situation), deadline_s)
        except TimeoutError:
            problem = f"the planner gave no answer within {deadline_s:g} s"
        except (asyncio.IncompleteReadError, ConnectionError):
            problem = "the planner's process died"
        except Exception as error:
            problem = describe(error)
        else:
            return answer
        await self._kill()
        return problem

    async def _start(self) -> asyncio.subprocess.Process:
        needs_solver = "mpc" in self._site.planning_policies
        folder = find_solver(SiteStructure.of(self._site)) if needs_solver else None
        if needs_solver and folder is None:
            raise SolverError(self._rebuild("the solver is missing"))
        self._child = child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "edge.runtime.planner_child"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the runtime
        )
        if refusal := await asyncio.wait_for(_exchange(child, (self._site, folder)), START_DEADLINE_S):
            raise SolverError(self._rebuild(refusal) if needs_solver else refusal)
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
            with contextlib.suppress(ProcessLookupError):
                child.kill()
            await child.wait()


async def _exchange(child: asyncio.subprocess.Process, message: object) -> Any:
    assert child.stdin and child.stdout
    child.stdin.write(frame(message))
    await child.stdin.drain()
    (size,) = HEADER.unpack(await child.stdout.readexactly(HEADER.size))
    return pickle.loads(await child.stdout.readexactly(size))
