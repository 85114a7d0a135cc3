"""One MMS association, whose every failure is a `DeviceError`.

open61850 encodes and decodes. Its own client blocks and cannot be cancelled, so the socket is ours.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import cast

from open61850.data import IECData
from open61850.mms import association, pdu
from open61850.mms.errors import DATA_ACCESS_ERRORS, DataAccessError, MmsReject, ServiceError
from open61850.mms.pdu import AccessResult, InformationReport, ObjectName
from open61850.mms.transport import connection_request
from open61850.mms.types import MmsType, get_variable_access_attributes_response

from edge.adapters.iec61850 import framing
from edge.adapters.support import as_device_error
from edge.errors import DeviceError

MAX_NAMES = 1000
_NO_SUCH_OBJECT = {(2, 1), (7, 2)}  # servers differ: definition/undefined, or access/non-existent
_CHECK = "Check the device and the network"

Listener = Callable[[InformationReport], None]


class RefusedError(DeviceError):
    """The device answered a write, and said no."""


def reference_of(name: ObjectName) -> str:
    """As the standard writes it, without the functional constraint."""
    node, *rest = name.item.split("$")
    return f"{name.domain}/{'.'.join([node, *rest[1:]])}"


def below(name: ObjectName, *parts: str) -> ObjectName:
    return ObjectName("$".join([name.item, *parts]), name.domain)


def refusal_of(error: DataAccessError) -> str:
    return DATA_ACCESS_ERRORS.get(error.code, f"error {error.code}")


class _Connection(asyncio.Protocol):
    """Answers are keyed by their invoke id, and the two of the handshake by None."""

    def __init__(self, listeners: list[Listener]) -> None:
        self.frame_size = 0
        self.is_associated = False
        self.failure: Exception | None = None
        self.waiting: dict[int | None, asyncio.Future[object]] = {}
        self._listeners = listeners
        self._deframer = framing.Deframer()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.fail(error or ConnectionError("it closed the connection"))

    def fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        self.transport.abort()
        for key in list(self.waiting):
            self._answer(key, None)

    def data_received(self, data: bytes) -> None:
        try:
            for code, message in self._deframer.feed(data):
                self._take(code, message)
        except Exception as error:  # open61850 raises many kinds on a corrupt answer
            self.fail(error)

    def framed(self, message: bytes) -> bytes:
        return b"".join(framing.data_frames(message, self.frame_size))

    async def exchange(self, key: int | None, data: bytes, timeout_s: float) -> object:
        if self.failure:
            raise self.failure
        self.waiting[key] = answer = asyncio.get_running_loop().create_future()
        try:
            self.transport.write(data)
            async with asyncio.timeout(timeout_s):
                result = await answer
        finally:
            self.waiting.pop(key, None)
        if result is None:
            raise self.failure or ConnectionError()
        return result

    def _take(self, code: int, message: bytes) -> None:
        if code == framing.CONFIRM and not self.frame_size:
            self.frame_size = framing.frame_size_of(message)
            self._answer(None, message)
        elif code != framing.DATA:
            raise ConnectionError("it ended the connection")
        elif not self.is_associated:
            self.is_associated = True
            self._answer(None, association.decode_association_response(message))
        elif isinstance(incoming := pdu.decode_pdu(pdu.unwrap(message)), InformationReport):
            for listener in list(self._listeners):
                listener(incoming)
        elif (invoke_id := getattr(incoming, "invoke_id", None)) is not None:
            self._answer(invoke_id, incoming)

    def _answer(self, key: int | None, result: object) -> None:
        if (waiter := self.waiting.pop(key, None)) and not waiter.done():
            waiter.set_result(result)


class Session:
    """Tasks may share it: their requests take turns. `listeners` hear each report, in the loop."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self.place = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self.timeout_s = timeout_s
        self.listeners: list[Listener] = []
        self._address = host, port
        self._connection: _Connection | None = None
        self._turn = asyncio.Lock()
        self._invoke_id = 0

    @property
    def is_open(self) -> bool:
        return bool(self._connection and self._connection.is_associated and not self._connection.failure)

    async def open(self) -> None:
        self.close()
        with self.doing("connect", "Check the host and port, and that it has a free association"):
            async with asyncio.timeout(self.timeout_s):
                _, connection = await asyncio.get_running_loop().create_connection(
                    lambda: _Connection(self.listeners), *self._address
                )
                self._connection = connection
            await connection.exchange(None, framing.packet(connection_request()), self.timeout_s)
            await connection.exchange(
                None, connection.framed(association.association_request()), self.timeout_s
            )

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.fail(ConnectionError("not connected"))

    async def read(self, names: Sequence[ObjectName]) -> list[AccessResult]:
        """One request. A variable that cannot be read is a `DataAccessError` in the list."""
        with self.doing("read it"):
            results = pdu.read_response(await self._request(pdu.read_request(list(names))))
            if len(results) != len(names):
                raise ValueError(f"it gave {len(results)} values for {len(names)} names")
            return results

    async def write(self, name: ObjectName, value: IECData) -> None:
        with self.doing(f"write {reference_of(name)}"):
            (error,) = pdu.write_response(await self._request(pdu.write_request([name], [value])))
        if error:
            raise RefusedError(
                f"{self.place}: it refused to write {reference_of(name)}: {refusal_of(error)}. "
                "Check that it is under remote control, and lets this client write."
            )

    async def type_of(self, name: ObjectName) -> MmsType | None:
        """None if there is no such variable."""
        with self.doing(f"look up {reference_of(name)}"):
            try:
                answer = await self._request(pdu.get_variable_access_attributes_request(name))
            except ServiceError as error:
                if (error.error_class, error.code) in _NO_SUCH_OBJECT:
                    return None
                raise
            return get_variable_access_attributes_response(answer)

    async def logical_devices(self) -> list[str]:
        names: list[str] = []
        with self.doing("list its logical devices"):
            while len(names) < MAX_NAMES:
                request = pdu.get_name_list_request(
                    pdu.OBJECT_CLASS_DOMAIN, None, names[-1] if names else None
                )
                page, has_more = pdu.get_name_list_response(await self._request(request))
                names += page
                if not page or not has_more:
                    break
        return names

    async def members_of(self, data_set: ObjectName) -> list[ObjectName]:
        with self.doing("list a data set", "Check the report's data set in the device"):
            answer = await self._request(pdu.get_named_variable_list_attributes_request(data_set))
            return pdu.get_named_variable_list_attributes_response(answer)

    def doing(self, action: str, remedy: str = _CHECK) -> AbstractContextManager[None]:
        return as_device_error(self.place, action, remedy)

    async def _request(self, service: bytes) -> bytes:
        async with self._turn:
            if not (connection := self._connection):
                raise DeviceError(f"{self.place}: not connected.")
            self._invoke_id = self._invoke_id % 0x7FFFFFFF + 1
            data = connection.framed(pdu.wrap(pdu.confirmed_request(self._invoke_id, service)))
            answer = await connection.exchange(self._invoke_id, data, self.timeout_s)
        if isinstance(answer, pdu.ConfirmedError):
            raise ServiceError(answer.error_class, answer.code)
        if isinstance(answer, pdu.Reject):
            raise MmsReject(answer.reason_tag, answer.code)
        return cast(pdu.ConfirmedResponse, answer).content
