"""The central controller's end: a client of each local controller. It writes prices, and hears reports."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from open61850.mms.pdu import AccessResult, ObjectName
from open61850.mms.types import ArrayType

from edge.adapters.iec61850.reports import Subscription
from edge.adapters.iec61850.session import RefusedError, Session, below
from edge.errors import DeviceError
from edge.fields import shown
from edge.messages import pcpm
from edge.messages.format import Message
from edge.messages.iec61850 import objects
from edge.messages.iec61850.settings import Iec61850Schedules
from edge.messages.looped import LoopedTransport
from edge.messages.transport import Address

_RETRY_S = (0.1, 0.2, 0.5, 1.0, 2.0)
_PROBE_S = 2.0
_MOST_WAITING = 4  # prices for one controller; an answer to older ones would be of no use


class CentralTransport(LoopedTransport):
    """Returns after one try at each server, and keeps trying those that it lacks. None delays another."""

    def __init__(self, settings: Iec61850Schedules) -> None:
        self._links = {
            name: _Link(name, Session(server.host, server.port, settings.timeout), self.deliver, self._count)
            for name, server in settings.servers.items()
        }
        super().__init__(pcpm.CENTRAL)
        self._tried.wait()

    @property
    def fault(self) -> str | None:
        faults = [f"{name}: {fault}" for name, link in self._links.items() if (fault := link.fault)]
        more = f" {len(faults) - 1} more cannot be used either." * (len(faults) > 1)
        return faults[0] + more if faults else None

    def send(self, address: Address, message: Message) -> None:
        self._in_loop(lambda: self._send(address, message))

    async def _serve(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for link in self._links.values():
                tasks.create_task(link.stay_connected())
            for link in self._links.values():
                await link.tried.wait()
            self._tried.set()

    def _send(self, address: Address, message: Message) -> None:
        link = self._links.get(address[-1])
        if link and address[:-1] == (pcpm.PRICES,) and isinstance(message, pcpm.Prices):
            link.offer(message)
        else:
            self._count("unsent")


class _Link:
    def __init__(
        self,
        name: str,
        session: Session,
        deliver: Callable[[Address, bytes], None],
        count: Callable[[str], None],
    ) -> None:
        self.fault: str | None = f"{session.place}: not connected yet."
        self.tried = asyncio.Event()
        self._name, self._session, self._deliver, self._count = name, session, deliver, count
        self._subscription = Subscription(session, self._hear)
        self._known: dict[ObjectName, AccessResult] = {}  # a report holds only what has changed
        self._size = 0  # of the server's schedules, while it is connected
        self._waiting = deque[pcpm.Prices]()
        self._has_prices = asyncio.Event()

    def offer(self, prices: pcpm.Prices) -> None:
        self._waiting.append(prices)
        self._has_prices.set()
        self._drop_beyond(_MOST_WAITING if self._size else 0)

    async def stay_connected(self) -> None:
        failures = 0
        while True:
            try:
                self._size = await self._connect()
                self.fault, failures = None, 0
                self.tried.set()
                await self._write_prices()
            except DeviceError as error:
                self.fault = str(error)
                self.tried.set()
            finally:
                self._size = 0
                self._session.close()
                self._drop_beyond(0)
            await asyncio.sleep(_RETRY_S[min(failures, len(_RETRY_S) - 1)])
            failures += 1

    async def _connect(self) -> int:
        session = self._session
        await session.open()
        kind = await session.type_of(objects.schedule("active"))
        if not isinstance(kind, ArrayType) or not 0 < kind.count <= pcpm.MAX_STEPS:
            raise DeviceError(
                f"{session.place}: it has no schedules in {objects.DEVICE}. Check its host and port."
            )
        if (name := getattr((await session.read([objects.NAME]))[0], "value", None)) != self._name:
            raise DeviceError(
                f"{session.place}: it is the controller of {shown(name)}. Check its host and port."
            )
        self._known = {}
        await self._subscription.start(objects.REPORT)
        return kind.count

    async def _write_prices(self) -> None:
        while True:
            self._has_prices.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_PROBE_S):
                    await self._has_prices.wait()
            if not self._waiting:
                await self._session.read([below(self._subscription.block, "RptEna")])
            while self._waiting:
                await self._write(self._waiting.popleft())

    async def _write(self, prices: pcpm.Prices) -> None:
        place, steps, is_sent = self._session.place, len(prices.active), False
        values: dict[str, Any] = dict(prices) | {"numPts": steps}
        try:
            if steps > self._size:
                self.fault = (
                    f"{place}: its schedules hold {self._size} steps, not {steps}. Give both one horizon."
                )
                return
            for field in objects.PRICES:
                await self._session.write(
                    objects.schedule(field), objects.points_of(field, values[field], self._size)
                )
            await self._session.write(objects.ASK, objects.header_of(objects.ASK_FIELDS, values))
            self.fault, is_sent = None, True
        except RefusedError:
            self.fault = f"{place}: it refuses prices. Add this machine's address to its iec61850.central."
        finally:
            if not is_sent:
                self._count("unsent")

    def _hear(self, values: dict[ObjectName, AccessResult]) -> None:
        self._known |= values
        # What a server reports while it is being subscribed to is an answer from before.
        if self._size and below(objects.ANSWER, "count") in values:
            header = {name: self._known.get(below(objects.ANSWER, name)) for name in objects.ANSWER_FIELDS}
            arrays = {field: self._known.get(objects.schedule(field)) for field in objects.POWERS}
            self._deliver((pcpm.SCHEDULES, self._name), objects.payload_of(header, arrays))

    def _drop_beyond(self, most: int) -> None:
        while len(self._waiting) > most:
            self._waiting.popleft()
            self._count("unsent")
