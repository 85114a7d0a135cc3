"""The runtime as a process: the cycle in real time, signals, reloading, and systemd."""

import asyncio
import contextlib
import logging
import signal
import time
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge.errors import EdgewattError, InputError, describe
from edge.interfaces.host import Interfaces
from edge.runtime.child_planner import ChildPlanner
from edge.runtime.clock import SystemClock
from edge.runtime.forecast_feed import feed_forecasts
from edge.runtime.journal import Journal, log
from edge.runtime.planner_process import PlannerProcess
from edge.runtime.price_feed import feed_prices
from edge.runtime.runtime import Runtime
from edge.runtime.series_file import SeriesFile
from edge.runtime.solver_builder import build_solver
from edge.runtime.systemd import Systemd
from edge.series.series import Series
from edge.site.admm import AGENT_METER
from edge.site.advice import site_warnings
from edge.site.schema import Site
from edge.site.validation import validate
from edge.site.yaml_document import read_yaml
from edge.solvers.agents import needed_structures
from edge.solvers.cache import find_solver
from edge.store import Store

if TYPE_CHECKING:
    from edge.interfaces.site_file import Draft

POLL_LEAD = 0.3  # of a cycle: readings are asked for this long before they are used
LONGEST_POLL_LEAD_S = 1.0
FIRST_POLL_S = 2.0
SERIES_CHECK_S = 5.0
RESTART_FEED_S = 60.0


def load_live_site(path: Path) -> Site:
    document = read_yaml(path)
    site = validate(document, Site)
    remedy = "Add one, such as `link: {protocol: sunspec, host: 192.168.1.20}`, or try `edgewatt demo --site`"
    if faults := [
        f"{path}:{document.line_of(('devices', name))}: devices.{name}: has no link. {remedy}."
        for name, device in site.devices.items()
        if device.link is None and not (site.is_agent and name == AGENT_METER)
    ]:
        raise InputError("\n".join(faults))
    return site


def _device_draft(path: Path, name: str, keys: dict[str, Any] | None) -> "Draft":
    from edge.interfaces.site_file import Draft  # few sites ever need its library

    return Draft(path, "devices", name, keys, load_live_site)


class Service:
    def __init__(self, site_path: Path, series_path: Path | None, *, dry_run: bool) -> None:
        self._site_path = site_path
        self._series_file = SeriesFile(series_path) if series_path else None
        self._dry_run = dry_run
        self._clock = SystemClock()
        self._journal = Journal(self._clock)
        self._systemd = Systemd()
        self._planner: ChildPlanner | None = None
        self._stop, self._reload = asyncio.Event(), asyncio.Event()
        self._changing_site = asyncio.Lock()

    def run(self, site: Site, state_folder: Path) -> None:
        """Until SIGTERM or SIGINT. A dry run keeps no state, so it can run beside a real one."""
        self._planner = self._planner_for(site, first=True)
        asyncio.run(self._run(site, state_folder))

    async def _run(self, site: Site, state_folder: Path) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._stop.set)
        loop.add_signal_handler(signal.SIGHUP, self._reload.set)
        series = await self._series_file.read_if_changed(site.zone) if self._series_file else None

        def on_store_problem(problem: str | None) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._journal.state, "the store", problem, "works again")

        with contextlib.ExitStack() as stack:
            if not self._dry_run:
                self._journal.store = Store(state_folder, on_store_problem)
                stack.callback(self._journal.store.close)
            where = "dry run: nothing is written" if self._dry_run else f"state in {state_folder}"
            self._announce(site, f"started {site.name} ({where})")
            runtime = self._runtime_class(site)(
                site, self._planner, self._clock, self._journal, series=series, dry_run=self._dry_run
            )
            await self._supervise(runtime)

    async def _supervise(self, runtime: Runtime) -> None:
        interfaces = Interfaces(runtime, None if self._dry_run else partial(self._edit_device, runtime))
        jobs = (self._stop.wait(), self._cycle(runtime), self._reloads(runtime), self._feeds(runtime))
        tasks = [asyncio.ensure_future(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._systemd.notify(STOPPING=1)
            for task in tasks:
                task.cancel()
            await runtime.stop()
            await asyncio.wait(tasks)
            await interfaces.stop()
            if self._planner:
                await self._planner.close()
            text = f"stopped after {runtime.cycles} cycles, {runtime.missed_cycles} missed"
            self._journal.tell(logging.INFO, text)
        for task in done:
            task.result()

    async def _cycle(self, runtime: Runtime) -> None:
        runtime.poll()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(runtime.settled(), FIRST_POLL_S)
        self._systemd.notify(READY=1)
        due = time.monotonic()
        while True:
            decision = runtime.cycle()
            self._systemd.notify(WATCHDOG=1, STATUS=f"{decision.mode} {decision.cause or ''}")
            cycle_s = runtime.site.control.cycle
            lead_s = min(POLL_LEAD * cycle_s, LONGEST_POLL_LEAD_S)
            due += cycle_s
            await asyncio.sleep(due - lead_s - time.monotonic())
            runtime.poll()
            # After a stall, the polls still get their time, and missed cycles are not made up for.
            await asyncio.sleep(max(due - time.monotonic(), lead_s / 2))
            runtime.longest_delay_s = max(runtime.longest_delay_s, time.monotonic() - due)
            missed = int(max(time.monotonic() - due, 0.0) // cycle_s)
            runtime.missed_cycles += missed
            due += missed * cycle_s
            problem = "one was missed. Lengthen control.cycle, or free the processor" if missed else None
            self._journal.outage("the cycles", problem)

    async def _reloads(self, runtime: Runtime) -> None:
        while await self._reload.wait():
            self._reload.clear()
            self._systemd.notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            try:
                await self._reload_site(runtime)
            except Exception as error:  # nothing about a new file may stop the old site
                self._journal.tell(logging.ERROR, f"the old site keeps running: {describe(error)}")
            self._systemd.notify(READY=1)

    async def _reload_site(self, runtime: Runtime) -> None:
        async with self._changing_site:
            site = await asyncio.to_thread(load_live_site, self._site_path)
            await self._ensure_solver(runtime, site, self._site_path)
            await self._switch(runtime, site)

    async def _edit_device(self, runtime: Runtime, name: str, keys: dict[str, Any] | None) -> None:
        """The file changes only once the new site is checked and has its solver."""
        async with self._changing_site:
            draft = await asyncio.to_thread(_device_draft, self._site_path, name, keys)
            try:
                await self._ensure_solver(runtime, draft.site, draft.path)
                await asyncio.to_thread(draft.commit)
            finally:
                draft.discard()
            await self._switch(runtime, draft.site)

    async def _ensure_solver(self, runtime: Runtime, site: Site, path: Path) -> None:
        if (site.admm.broker, site.admm.agent) != (runtime.site.admm.broker, runtime.site.admm.agent):
            raise InputError(f"{path}: admm: its broker and agent are read only at the start. Restart.")
        if not all(map(find_solver, set(needed_structures(site)) - set(needed_structures(runtime.site)))):
            log.info("building a solver for the new site file")
            await build_solver(site, path)

    async def _switch(self, runtime: Runtime, site: Site) -> None:
        if self._stop.is_set():  # its devices have been let go, and must not be taken up again
            return
        planner = self._planner_for(site)
        runtime.reconfigure(site, planner)
        self._announce(site, f"reloaded {self._site_path}")
        old, self._planner = self._planner, planner
        if old:
            await old.close()

    async def _feeds(self, runtime: Runtime) -> None:
        """A feed that fails is started again: none may end control."""

        def site() -> Site:
            return runtime.site

        def take_prices(prices: Series) -> None:
            runtime.controller.schedule.take_prices(prices)

        async def keep(name: str, feed: Callable[[], Awaitable[None]]) -> None:
            while True:
                try:
                    await feed()
                except Exception as error:
                    self._journal.state(name, describe(error))
                await asyncio.sleep(RESTART_FEED_S)
                self._journal.drop(name)

        await asyncio.gather(
            keep("the series", lambda: self._watch_series(runtime)),
            keep("the prices", lambda: feed_prices(site, take_prices, self._journal)),
            keep(
                "the forecasts",
                lambda: feed_forecasts(site, lambda: runtime.controller.outlook, self._journal),
            ),
        )

    async def _watch_series(self, runtime: Runtime) -> None:
        while True:
            await asyncio.sleep(SERIES_CHECK_S)
            try:
                if self._series_file and (
                    series := await self._series_file.read_if_changed(runtime.site.zone)
                ):
                    runtime.controller.schedule.take_prices(series)
                    self._journal.tell(logging.INFO, f"read {self._series_file.path} again")
            except EdgewattError as error:
                self._journal.tell(logging.WARNING, f"the old prices stay in use: {error}")

    def _planner_for(self, site: Site, *, first: bool = False) -> ChildPlanner | None:
        if site.is_agent or not site.planning_policies:
            return None
        collects, spare = (
            bool(site.admm.broker) and not self._dry_run,
            PlannerProcess.forked() if first else None,
        )
        return ChildPlanner(site, self._site_path, collects=collects, spare=spare)

    def _runtime_class(self, site: Site) -> type[Runtime]:
        if not site.admm.broker or self._dry_run:
            return Runtime
        from edge.runtime.agent import AgentRuntime
        from edge.runtime.collector import CollectorRuntime

        return AgentRuntime if site.is_agent else CollectorRuntime

    def _announce(self, site: Site, text: str) -> None:
        self._journal.tell(logging.INFO, text)
        for warning in site_warnings(site):
            self._journal.tell(logging.WARNING, warning)
