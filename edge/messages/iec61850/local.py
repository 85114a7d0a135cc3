"""A local controller's end: the server that holds its four schedules."""

import asyncio
import math
from datetime import UTC, datetime
from typing import Any

from open61850.data import ArrayData, FloatData, IECData, StructureData, TimestampData
from open61850.mms.pdu import ObjectName
from open61850.server.model import ACCESS_OBJECT_ACCESS_DENIED, ACCESS_OBJECT_VALUE_INVALID
from open61850.server.server import ServerConnection

from edge.adapters.iec61850.server import IedServer
from edge.adapters.iec61850.session import below
from edge.adapters.support import cause_of
from edge.errors import DeviceError
from edge.messages import pcpm
from edge.messages.format import Message, UnreadableError, decode
from edge.messages.iec61850 import objects
from edge.messages.iec61850.settings import Iec61850Schedules
from edge.messages.looped import LoopedTransport
from edge.messages.transport import Address

_WRITABLE = {objects.ASK, *map(objects.schedule, objects.PRICES)}


class LocalTransport(LoopedTransport):
    """Its schedules hold up to `steps` points. Raises `DeviceError` if it cannot listen."""

    def __init__(self, settings: Iec61850Schedules, name: str, steps: int) -> None:
        self._settings, self._name, self._steps = settings, name, steps
        self._model = objects.local_model(name, steps)
        self._times: dict[tuple[str, ...], tuple[float, float, int]] = {}
        self._answers = 0
        self._failure: str | None = None
        super().__init__(pcpm.local(name))
        self._tried.wait()
        if self._failure:
            self.close()
            raise DeviceError(self._failure)

    def send(self, address: Address, message: Message) -> None:
        self._in_loop(lambda: self._send(address, message))

    async def _serve(self) -> None:
        place, server = self._settings.servers[self._name], IedServer(self._model, on_write=self._on_write)
        server.services.write_hooks.insert(0, self._admit)
        try:
            await server.listen(place.host, place.port)
        except OSError as error:
            self._failure = (
                f"{self._name}: cannot listen on {place.host}:{place.port}: {cause_of(error)}. "
                "In iec61850.servers, give it an address of this machine and a free port. "
                "One below 1024 needs special rights."
            )
            return
        try:
            self._tried.set()
            await asyncio.Future()
        finally:
            await server.stop()

    def _admit(self, client: ServerConnection, name: ObjectName, _: IECData) -> int | None:
        """Anyone may read and take reports. Only the central controller writes, and only prices."""
        if name.item.startswith("LLN0$RP$") or (
            name in _WRITABLE and client.address in self._settings.central
        ):
            return None
        return ACCESS_OBJECT_ACCESS_DENIED

    def _on_write(self, name: ObjectName, value: IECData) -> int | None:
        """Writing the round's data is what hands over the prices that were written before it."""
        if name != objects.ASK or not isinstance(value, StructureData):
            self._model.set(name, value, notify=False)  # no report holds prices, so none is searched
            return None
        arrays = {field: self._model.get(objects.schedule(field)) for field in objects.PRICES}
        payload = objects.payload_of(dict(zip(objects.ASK_FIELDS, value.members, strict=True)), arrays)
        try:
            prices = decode(payload, pcpm.Prices)
        except UnreadableError as reason:
            self._count(str(reason))
            return ACCESS_OBJECT_VALUE_INVALID
        self._stamp(objects.PRICES, prices.start, prices.step_s, len(prices.active))
        self.deliver((pcpm.PRICES, self._name), payload)
        return None

    def _send(self, address: Address, message: Message) -> None:
        is_ours = address == (pcpm.SCHEDULES, self._name)
        if not (is_ours and isinstance(message, pcpm.Schedule) and len(message.kw) <= self._steps):
            self._count("unsent")
            return
        self._answers = (self._answers + 1) % 2**31
        values: dict[str, Any] = dict(message) | {"numPts": len(message.kw), "count": self._answers}
        self._stamp(objects.POWERS, message.start, message.step_s, len(message.kw))
        with self._model.batch():  # one report
            for field in objects.POWERS:
                self._report(objects.schedule(field), objects.points_of(field, values[field], self._steps))
            self._model.set(objects.ANSWER, objects.header_of(objects.ANSWER_FIELDS, values))

    def _report(self, name: ObjectName, points: ArrayData) -> None:
        """open61850 searches its data sets for each point that changes, so it is told of the first alone."""
        first, *rest = points.elements
        self._model.set(name, ArrayData([FloatData(math.inf), *rest]), notify=False)
        self._model.set(below(name, "0"), first)

    def _stamp(self, fields: tuple[str, ...], start: float, step_s: float, steps: int) -> None:
        if self._times.get(fields) == (start, step_s, steps):
            return
        self._times[fields] = start, step_s, steps
        last = 2**32 - 1  # of MMS's clock
        moments = (datetime.fromtimestamp(min(start + step_s * at, last), UTC) for at in range(self._steps))
        times = ArrayData([TimestampData(moment) for moment in moments])
        for field in fields:
            self._model.set(objects.schedule(field, "time"), times, notify=False)
            self._model.set(objects.schedule(field, "numPts"), steps, notify=False)
