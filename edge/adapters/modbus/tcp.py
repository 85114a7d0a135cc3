"""Modbus TCP: one connection for each address, shared by the units behind it.

pymodbus frames and decodes. Its client is not used, because it holds every unit up while one is silent.
Here requests take turns, since many devices accept one at a time, but an overdue request gives up its turn
and still gets its reply, by transaction id.
"""

import asyncio
import socket
import struct
from contextlib import suppress

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

_MAX_FRAME = 260
_HEADER = 6
_RESET = struct.pack("ii", 1, 0)
# As parts of a request's time-out:
_LONGEST_TURN = 0.25
_SILENT_TURN = 0.05


class TcpConnection(asyncio.Protocol):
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
