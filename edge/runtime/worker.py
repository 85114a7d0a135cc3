"""One task for each device: it connects, polls, writes and renews, so that a dead device delays nothing."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Any, TypeVar

from edge.adapters.base import Adapter, Order, Status
from edge.devices import Reading, Setpoint
from edge.devices.links import BaseLink
from edge.errors import DeviceError, describe
from edge.runtime.backoff import Backoff

FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 8.0
CONNECT_TIMEOUTS = 5  # connecting takes several exchanges
WRITE_TIMEOUTS = 2
RENEWALS = 3  # for each lease, so that one may be lost
FINISH_S = 0.3  # on a stop, for the call in progress

Result = TypeVar("Result")


class DeviceWorker:
    """`on_write` hears of each new setpoint that the device took."""

    def __init__(
        self,
        adapter: Adapter,
        on_write: Callable[[str, Setpoint], None] = lambda *_: None,
        predecessor: "DeviceWorker | None" = None,
    ) -> None:
        self.adapter = adapter
        self.status: Status | None = None  # from its last connection
        self._on_write = on_write
        self._clock = adapter.context.clock
        self._link = adapter.device.link or BaseLink()
        self._reading: tuple[float, Reading] | None = predecessor._reading if predecessor else None
        self._connected = self._poll_wanted = False
        self._read_problem: str | None = None
        self._write_problem: str | None = None
        self._reads = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._writes = Backoff(FIRST_RETRY_S, LONGEST_RETRY_S)
        self._wanted: tuple[Setpoint, float] | None = None  # with its lease
        self._written: tuple[float | None, ...] | None = None
        self._renew_at = -math.inf
        self._wake, self._idle = asyncio.Event(), asyncio.Event()
        self._idle.set()
        self._retiring: asyncio.Task[str | None] | None = None
        self._task = asyncio.create_task(self._run(predecessor))

    @property
    def problem(self) -> str | None:
        return self._read_problem or self._write_problem

    def reading(self, now: float) -> Reading | None:
        return replace(self._reading[1], age_s=max(now - self._reading[0], 0.0)) if self._reading else None

    def poll(self) -> None:
        self._poll_wanted = True
        self._nudge()

    def order(self, setpoint: Setpoint, lease_s: float, *, resend: bool = False) -> None:
        """Called each cycle, so a lease is renewed only while the controller lives."""
        self._wanted = (setpoint, lease_s)
        if resend:
            self._renew_at = -math.inf
        if self._write_is_due():
            self._nudge()

    async def settled(self) -> None:
        await self._idle.wait()

    def retire(self, *, release: bool, within_s: float) -> asyncio.Task[str | None]:
        """Stop, after putting the device in its safe state if asked. The result says why that failed."""
        self._retiring = self._retiring or asyncio.create_task(self._retire(release, within_s))
        return self._retiring

    @property
    def _safe_kw(self) -> float | None:
        return self.adapter.context.safe_kw.get(self.adapter.name)

    def _nudge(self) -> None:
        if not self._retiring:
            self._idle.clear()
            self._wake.set()

    async def _run(self, predecessor: "DeviceWorker | None") -> None:
        if predecessor and predecessor._retiring:
            await asyncio.wait([predecessor._retiring])  # a device may take only one client
        del predecessor
        while True:
            await self._wake.wait()
            self._wake.clear()
            if self._connected:
                await self._write()
            if self._poll_wanted and self._reads.is_ready(self._clock()):
                await self._read()
            if not self._wake.is_set():
                self._idle.set()

    async def _read(self) -> None:
        self._poll_wanted = False
        try:
            await self._connect()
            asked_at = self._clock()
            reading = await self._bounded(self.adapter.measure(), self._link.timeout)
            self._reading, self._read_problem = (asked_at - reading.age_s, reading), None
            self._reads.succeeded()
        except Exception as error:  # whatever an adapter does, the others go on
            self._read_problem = describe(error)
            await self._disconnect()
            self._reads.failed(self._clock())

    async def _connect(self) -> None:
        if not self._connected:
            await self._bounded(self.adapter.connect(), CONNECT_TIMEOUTS * self._link.timeout)
            self.status, self._connected = self.adapter.status(), True
            self._renew_at = -math.inf  # it may have restarted

    def _write_is_due(self) -> bool:
        if self._wanted is None or not self._writes.is_ready(now := self._clock()):
            return False
        setpoint = self._wanted[0]
        if self._written != _essence(setpoint, self._safe_kw) or self._renew_at == -math.inf:
            return True
        # Without a timer there is no lease to renew, and repeating would wear flash.
        renews = not self._link.writes_per_day or (
            setpoint.kw is not None and self.adapter.status().has_timer
        )
        return renews and now >= self._renew_at - 1e-6

    async def _write(self) -> None:
        try:
            if self._wanted is None or not self._write_is_due():
                return
            (setpoint, lease_s), safe_kw, sent_at = self._wanted, self._safe_kw, self._clock()
            if setpoint.kw is None:
                call = self.adapter.release(safe_kw)
            else:
                call = self.adapter.control(
                    Order(setpoint.kw, lease_s, safe_kw, setpoint.phases, setpoint.kvar)
                )
            await self._bounded(call, WRITE_TIMEOUTS * self._link.timeout)
        except Exception as error:
            # Reading goes on: a device that refuses orders still tells its power.
            self._write_problem, self._renew_at = describe(error), -math.inf
            await self._disconnect()
            self._writes.failed(self._clock())
            return
        if self._written != _essence(setpoint, safe_kw):
            self._on_write(self.adapter.name, setpoint)
        self._written, self._write_problem = _essence(setpoint, safe_kw), None
        self._renew_at = sent_at + lease_s / RENEWALS
        self._writes.succeeded()

    async def _disconnect(self) -> None:
        self._connected = False
        with contextlib.suppress(Exception):
            await self._bounded(self.adapter.close(), self._link.timeout)

    async def _retire(self, release: bool, within_s: float) -> str | None:
        self._wanted, self._poll_wanted = None, False
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.settled(), FINISH_S)
        interrupted = not self._idle.is_set()
        self._task.cancel()
        await asyncio.wait([self._task])
        self._idle.set()
        try:
            if release:
                await self._bounded(self._release(reconnect=interrupted), within_s)
        except Exception as error:
            return describe(error)
        finally:
            await self._disconnect()
        return None

    async def _release(self, reconnect: bool) -> None:
        if self._connected and not reconnect:
            with contextlib.suppress(Exception):  # the connection may have died unnoticed
                return await self._bounded(self.adapter.release(self._safe_kw), self._link.timeout)
        await self._disconnect()
        await self._connect()
        return await self.adapter.release(self._safe_kw)

    @staticmethod
    async def _bounded(call: Coroutine[Any, Any, Result], timeout_s: float) -> Result:
        """Unlike `wait_for`, it does not wait for a call that ignores being cancelled."""
        task = asyncio.create_task(call)
        try:
            await asyncio.wait([task], timeout=timeout_s)
        finally:
            if late := task.cancel():
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
        if late or task.cancelled():
            raise DeviceError(f"it gave no answer within {timeout_s:g} s. Check its power, cable and address")
        return task.result()


def _essence(setpoint: Setpoint, safe_kw: float | None) -> tuple[float | None, ...]:
    """What reaches the device. A new reason alone is no cause to write."""
    return setpoint.kw, setpoint.phases, setpoint.kvar, safe_kw
