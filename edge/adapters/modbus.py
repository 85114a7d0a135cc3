"""Modbus TCP: one connection for each address, shared by the units behind it.

pymodbus frames and decodes. Its client is not used, because it holds every unit up while one is silent.
Here requests take turns, since many devices accept one at a time, but an overdue request gives up its turn
and still gets its reply, by transaction id.
"""

import asyncio
import socket
import struct
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, cast

from pymodbus import ExceptionResponse, ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, WriteMultipleRegistersRequest

from edge.adapters.support import cause_of, silence
from edge.errors import DeviceError

MAX_READ = 125
_MAX_FRAME = 260
_HEADER = 6
_RESET = struct.pack("ii", 1, 0)
# As parts of a request's time-out:
_LONGEST_TURN = 0.25
_SILENT_TURN = 0.05

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "no path through the gateway",
    11: "the unit behind the gateway is silent",
}

silence("pymodbus")


class RefusedError(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.is_permanent = code in (1, 2, 3)


class _Connection(asyncio.Protocol):
    """One socket. Once it is lost it stays so, and every unit learns its device anew on the next."""

    def __init__(self, host: str, port: int) -> None:
        self.units: list[int] = []
        self.lost: str | None = None
        self._address = (host, port)
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._transport: asyncio.Transport | None = None
        self._opening = asyncio.Lock()
        self._turn = asyncio.Lock()
        self._buffer = b""
        self._transaction = 0
        self._waiting: dict[tuple[int, int], asyncio.Future[bytes | None]] = {}
        self._silent: set[int] = set()

    async def open(self) -> None:
        async with self._opening:
            if self._transport is None:
                # An attempt that fails must not leave its `connection_lost` to the next one.
                loop = asyncio.get_running_loop()
                transport, _ = await loop.create_connection(asyncio.Protocol, *self._address)
                transport.set_protocol(self)
                self._transport = transport
                if transport.is_closing():
                    self.drop("the device closed the connection")

    def drop(self, cause: str) -> None:
        self.lost = self.lost or cause
        if self._transport and not self._transport.is_closing():
            if self._silent:  # or the kernel would still deliver an old write once the cable is back
                self._transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, _RESET
                )
            self._transport.abort()
        for reply in self._waiting.values():
            if not reply.done():
                reply.set_result(None)

    def connection_lost(self, exc: Exception | None) -> None:
        self.drop("the device closed the connection")

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= _HEADER:
            size = _HEADER + int.from_bytes(self._buffer[4:6])
            if self._buffer[2:4] != b"\0\0" or not _HEADER + 2 < size <= _MAX_FRAME:
                self.drop("its answer is not Modbus TCP")
                return
            if len(self._buffer) < size:
                return
            _, unit, transaction, body = self._framer.decode(self._buffer[:size])
            self._buffer = self._buffer[size:]
            reply = self._waiting.get((unit, transaction))
            if reply and not reply.done():  # else it is stray or late
                reply.set_result(body)

    async def exchange(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        unit = request.dev_id
        has_turn = False
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout * _LONGEST_TURN if self._turn.locked() else None):
                has_turn = await self._turn.acquire()

        def end_turn() -> None:
            nonlocal has_turn
            if has_turn:
                has_turn = False
                self._turn.release()

        loop = asyncio.get_running_loop()
        overdue = loop.call_later(
            timeout * (_SILENT_TURN if unit in self._silent else _LONGEST_TURN), end_turn
        )
        try:
            body = await self._ask(request, timeout)
        finally:
            overdue.cancel()
            end_turn()
        return self._framer.decoder.decode(body)

    async def _ask(self, request: ModbusPDU, timeout: float) -> bytes:
        if self.lost or self._transport is None:
            raise ConnectionError(self.lost)
        unit = request.dev_id
        request.transaction_id = self._transaction = self._framer.next_transaction_id(self._transaction)
        frame = self._framer.buildFrame(request)
        reply = self._waiting[unit, request.transaction_id] = asyncio.get_running_loop().create_future()
        try:
            self._transport.write(frame)
            async with asyncio.timeout(timeout):
                body: bytes | None = await reply
        except (TimeoutError, asyncio.CancelledError):
            self._silent.add(unit)
            # A pulled cable closes nothing, and units that take turns to retry would keep the dead socket.
            if len(self.units) > 1 and self._silent.issuperset(self.units):
                self.drop("no unit at this address answers")
            raise
        finally:
            del self._waiting[unit, request.transaction_id]
        if body is None:
            raise ConnectionError(self.lost)
        self._silent.discard(unit)
        return body


class ModbusUnit:
    """The holding registers of one unit."""

    def __init__(
        self, connections: dict[Hashable, Any], host: str, port: int, unit: int, timeout: float
    ) -> None:
        self.place = f"{host}:{port} unit {unit}"
        self._connections = connections
        self._key = ("modbus", host.lower(), port)
        self._unit = unit
        self._timeout = timeout
        self._connection: _Connection | None = None

    @property
    def is_open(self) -> bool:
        return self._connection is not None and not self._connection.lost

    async def open(self) -> None:
        self.close()
        connection = self._connections.get(self._key)
        if connection is None or connection.lost:
            connection = self._connections[self._key] = _Connection(*self._key[1:])
        connection.units.append(self._unit)
        self._connection = connection
        try:
            async with asyncio.timeout(self._timeout):
                await connection.open()
        except OSError as error:
            self.close()
            raise DeviceError(
                f"{self.place}: cannot connect: {cause_of(error)}. "
                "Check host and port, and that Modbus TCP is switched on in the device."
            ) from None

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.units.remove(self._unit)
            if not connection.units:
                connection.drop("it is closed")
                if self._connections.get(self._key) is connection:
                    del self._connections[self._key]

    async def read(self, address: int, count: int) -> Sequence[int]:
        request = ReadHoldingRegistersRequest(self._unit, address=address, count=count)
        reply = await self._exchange(request, f"read {count} registers at {address}", "Check the link's unit")
        if len(reply.registers) != count:
            raise self._corrupt()
        return reply.registers

    async def write(self, address: int, registers: Sequence[int], what: str) -> None:
        """Always by function 16: every SunSpec device must have it, and some lack function 6."""
        request = WriteMultipleRegistersRequest(self._unit, address=address, registers=registers)
        remedy = "Allow control over Modbus in the device's settings"
        reply = await self._exchange(request, f"write {what} at {address}", remedy)
        if (reply.address, reply.count) != (address, len(registers)):
            raise self._corrupt()

    async def _exchange(self, request: ModbusPDU, action: str, remedy: str) -> ModbusPDU:
        if self._connection is None:
            raise DeviceError(f"{self.place}: not connected.")
        try:
            reply = await self._connection.exchange(request, self._timeout)
        except OSError as error:
            raise DeviceError(
                f"{self.place}: cannot {action}: {cause_of(error)}. "
                "Check the cable and the unit, and that no other client holds the device."
            ) from None
        except ModbusException:
            raise self._corrupt() from None
        if reply.function_code == request.function_code | 0x80:
            code = cast(ExceptionResponse, reply).exception_code
            cause = f"{_EXCEPTIONS.get(code, 'unknown cause')} (Modbus exception {code})"
            raise RefusedError(f"{self.place}: refused to {action}: {cause}. {remedy}.", code)
        if reply.function_code != request.function_code:
            raise self._corrupt()
        return reply

    def _corrupt(self) -> DeviceError:
        return DeviceError(f"{self.place}: its answer is corrupt. Check the wiring and any gateway.")
