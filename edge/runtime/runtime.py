"""A site's controller, bound to its devices and its store. The clock's owner calls `poll`, then `cycle`."""

import asyncio
import logging
from collections.abc import Callable

from edge.adapters.base import Adapter, Context
from edge.adapters.registry import create_adapter
from edge.control import Controller, Decision
from edge.control.outlook import Outlook
from edge.control.pace import Pace
from edge.control.peak_reserve import PeakReserve
from edge.control.planner import Planner
from edge.devices import Device, Setpoint, Snapshot
from edge.errors import describe
from edge.runtime.clock import Clock
from edge.runtime.journal import Journal, log
from edge.runtime.worker import DeviceWorker
from edge.series.series import Series
from edge.site.schema import Site

RELEASE_S = 3.0
REMEMBER_EVERY_S = 60.0


class Runtime:
    def __init__(
        self,
        site: Site,
        planner: Planner | None,
        clock: Clock,
        journal: Journal,
        *,
        series: Series | None = None,
        dry_run: bool = False,
        cycle_s: float | None = None,
        adapters: Callable[[str, Device, Context], Adapter] = create_adapter,
    ) -> None:
        """`series` gives prices where the site has no tariff, and its past is history if none was stored."""
        self.workers: dict[str, DeviceWorker] = {}
        self.snapshot = Snapshot(clock.utc(), {}, clock.steady())  # of the last cycle, as is the decision
        self.decision: Decision | None = None
        self.cycles = self.missed_cycles = 0
        self.longest_delay_s = 0.0  # the clock's owner keeps this, and counts the missed cycles
        self.after_cycle: dict[str, Callable[[], None]] = {}  # by a name for the log; none may wait
        self.before_cycle: dict[str, Callable[[], None]] = {}
        self.clock = clock
        self.journal = journal
        self.dry_run = dry_run
        self._cycle_s = cycle_s
        self._adapters = adapters
        self._context = Context(clock.steady)
        self._retiring: set[asyncio.Task[str | None]] = set()
        self._introduced: set[DeviceWorker] = set()
        self._shown: dict[str, float | None] = {}
        self._remembered_at = clock.steady()
        self.site, self._planner = site, planner
        self.controller = self._new_controller(series)
        if "outlook" not in self._recall() and series:
            self.controller.learn_series(series, clock.utc() // site.horizon.step * site.horizon.step)
        self._bind_devices(site)

    def reconfigure(self, site: Site, planner: Planner | None) -> None:
        """Run another version of the site. Devices that did not change keep their connection."""
        self._bind_devices(site)
        self.site, self._planner, earlier = site, planner, self.controller
        self.controller = self._new_controller(earlier.schedule.prices)
        self.controller.succeed(earlier)

    def poll(self) -> None:
        for worker in self.workers.values():
            worker.poll()

    async def settled(self) -> None:
        """Wait for the polls and writes under way. The live cycle never does."""
        for worker in self.workers.values():
            await worker.settled()

    def cycle(self) -> Decision:
        """Freeze the readings, decide, and hand the setpoints to the workers."""
        for name, listener in list(self.before_cycle.items()):
            self._notify(name, listener)
        time, now = self.clock.utc(), self.clock.steady()
        readings = {name: reading for name, each in self.workers.items() if (reading := each.reading(now))}
        self.snapshot = Snapshot(time, readings, now)
        self.decision = decision = self._decide(self.snapshot)
        self.cycles += 1
        for name, setpoint in decision.setpoints.items():
            if not self.dry_run:
                self.workers[name].order(
                    setpoint, self.controller.lease_s(name), resend=name in decision.resend
                )
            elif self._shown.get(name, "") != setpoint.kw:
                self._shown[name] = setpoint.kw
                log.info("would set %s", _wording(name, setpoint))
        self._report(decision)
        if store := self.journal.store:
            store.add_readings(
                time, {n: each for n, each in readings.items() if n not in decision.distrusted}
            )
            if decision.new_plan:
                store.add_plan(time, decision.new_plan)
            if now - self._remembered_at >= REMEMBER_EVERY_S:
                self._remember()
        for name, listener in list(self.after_cycle.items()):
            self._notify(name, listener)
        return decision

    async def stop(self, *, release: bool = True) -> None:
        """Put every device in its safe state, and let go of it."""
        for name in list(self.workers):
            self._retire(name, "the controller stops" if release else None)
        await asyncio.gather(*self._retiring)
        if release:
            self._remember()

    def _new_controller(self, prices: Series | None) -> Controller:
        pace = Pace.live(self.site, self._cycle_s)
        return Controller(self.site, self._planner, prices, pace=pace, dry_run=self.dry_run)

    def _decide(self, snapshot: Snapshot) -> Decision:
        try:
            return self.controller.step(snapshot)
        except Exception as error:  # a fault of our own must still leave the site safe
            log.debug("the controller failed", exc_info=True)
            cause = f"the controller failed: {describe(error)}"
            failed = self.controller
            self.controller = self._new_controller(failed.schedule.prices)
            self.controller.director.succeed(failed.director)
            self._recall()
            return Decision(self.controller.safe_setpoints(cause), "safe_state", cause, {})

    def _notify(self, name: str, listener: Callable[[], None]) -> None:
        try:
            listener()
            problem = None
        except Exception as error:  # no onlooker may stop control
            log.debug("%s failed", name, exc_info=True)
            problem = f"it failed: {describe(error)}. Report this as a bug"
        self.journal.outage(name, problem)

    def _bind_devices(self, site: Site) -> None:
        earlier, safe_kw = dict(self.workers), self._context.safe_kw
        controlled = site.safe_kw
        changed = [
            n for n, each in site.devices.items() if n not in earlier or earlier[n].adapter.device != each
        ]
        for name in site.devices.keys() & controlled.keys() - earlier.keys():
            safe_kw[name] = controlled[name]
        adapters = {name: self._adapters(name, site.devices[name], self._context) for name in changed}
        for name, worker in earlier.items():
            old, new = worker.adapter.device, site.devices.get(name)
            if new != old:
                stays = (
                    new is not None and (new.kind, new.link) == (old.kind, old.link) and name in controlled
                )
                self._retire(name, None if stays else "the site file no longer has it there")
        safe_kw |= controlled
        for name, adapter in adapters.items():
            self.workers[name] = DeviceWorker(adapter, self._record_command, earlier.get(name))

    def _retire(self, name: str, release_cause: str | None) -> None:
        worker = self.workers.pop(name)
        self._introduced.discard(worker)
        release = release_cause is not None and name in self.site.safe_kw and not self.dry_run

        def report(task: asyncio.Task[str | None]) -> None:
            self._retiring.discard(task)
            if release and (problem := "it was interrupted" if task.cancelled() else task.result()):
                self.journal.tell(logging.ERROR, f"{name} could not be put in its safe state: {problem}")
            elif release:
                self._record_command(name, Setpoint(None, f"safe state: {release_cause}"))

        task = worker.retire(release=release, within_s=RELEASE_S)
        task.add_done_callback(report)
        self._retiring.add(task)

    def _report(self, decision: Decision) -> None:
        for name, worker in self.workers.items():
            if worker.status and worker not in self._introduced:
                self._introduced.add(worker)
                self.journal.tell(
                    logging.INFO, f"{name} is connected ({worker.status.identity or 'unnamed'})"
                )
                if name in decision.setpoints and not worker.status.has_timer:
                    text = "has no revert timer: if the controller dies, it keeps its last setpoint"
                    self.journal.tell(logging.WARNING, f"{name} {text}")
            self.journal.outage(f"the link to {name}", worker.problem, alarm=False)
            self.journal.state(name, decision.problems.get(name), alarm=False)
        cut_off = "it is cut off: the site is an island" if decision.islanded else None
        self.journal.state("the grid", cut_off, "is back", alarm=False)
        self.journal.decision(decision)

    def _record_command(self, name: str, setpoint: Setpoint) -> None:
        if log.isEnabledFor(logging.DEBUG):
            log.debug("set %s", _wording(name, setpoint))
        if store := self.journal.store:
            store.add_command(self.clock.utc(), name, setpoint)

    def _learners(self) -> dict[str, Outlook | PeakReserve | Controller]:
        controller = self.controller
        return {
            "outlook": controller.outlook,
            "peak_reserve": controller.peak_reserve,
            "controller": controller,
        }

    def _remember(self) -> None:
        self._remembered_at = self.clock.steady()
        if store := self.journal.store:
            for key, learner in self._learners().items():
                store.remember(key, learner.state())

    def _recall(self) -> set[str]:
        """Returns the keys that were restored."""
        restored = set()
        for key, learner in self._learners().items():
            try:
                if self.journal.store and (state := self.journal.store.recall(key)) is not None:
                    learner.restore(state)
                    restored.add(key)
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                self.journal.tell(
                    logging.WARNING, f"what was learnt ({key}) cannot be used: {describe(error)}"
                )
        return restored


def _wording(name: str, setpoint: Setpoint) -> str:
    power = "its safe state" if setpoint.kw is None else f"{setpoint.kw:z.2f} kW"
    return (
        f"{name} to {power} ({setpoint.reason}{f'; held by the {setpoint.limit}' if setpoint.limit else ''})"
    )
