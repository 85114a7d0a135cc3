"""Modbus RTU: one bus for each serial port or serial-to-TCP converter, with one request on it at a time.

An RTU reply does not say which request it answers, so a late one would pass for the next one's answer. A unit
that owes a reply is therefore sent an echo request first. Units answer in order, so once it has echoed that
or refused it, nothing older can follow.
"""

import asyncio
import math
from contextlib import suppress

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU

from edge.devices.links import ModbusAddress

_ECHO = bytes((8, 0, 0, 0xA5, 0x5A))  # diagnostics: return the query's data
_MAX_BUFFER = 1024
_BITS_PER_BYTE = 11
# As multiples of a request's time-out:
_LONGEST_SILENCE = 0.4  # while another unit waits for the bus
_LATEST_REPLY = 5.0


class RtuBus(asyncio.Protocol):
    """`owed_until` outlives it, because a late reply can follow a reconnection."""

    def __init__(self, link: ModbusAddress, owed_until: dict[int, float]) -> None:
        self.units: list[int] = []
        self.lost: str | None = None
        self.link = link
        self._owed_until = owed_until
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._opening = asyncio.Lock()
        self._turn = asyncio.Lock()
        self._queued = 0
        self._silent: set[int] = set()
        self._buffer = b""
        self._heard = asyncio.Event()
        self._heard_at = -math.inf
        self._gap_s = max(3.5 * _BITS_PER_BYTE / link.baud, 0.00175) if link.serial else 0.0

    async def open(self) -> None:
        async with self._opening:
            if self._transport is None and self.link.host:
                address = (self.link.host, self.link.port)
                self._transport, _ = await self._loop.create_connection(asyncio.Protocol, *address)
                self._transport.set_protocol(self)
            elif self._transport is None:
                from edge.adapters.modbus.serial_port import SerialPort

                self._transport = SerialPort(self.link, self)

    def drop(self, cause: str) -> None:
        self.lost = self.lost or cause
        if self._transport:
            self._transport.abort()
        self._heard.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.drop("the port or the connection was closed")

    def data_received(self, data: bytes) -> None:
        self._buffer = (self._buffer + data)[-_MAX_BUFFER:]
        self._heard_at = self._loop.time()
        self._heard.set()

    async def exchange(self, request: ModbusPDU, timeout: float) -> ModbusPDU:
        unit, body = request.dev_id, self._framer.buildFrame(request)[1:-2]
        self._queued += 1
        try:
            async with self._turn:
                if self._loop.time() < self._owed_until.get(unit, -math.inf):
                    await self._ask(unit, _ECHO, timeout)
                self._owed_until[unit] = self._loop.time() + _LATEST_REPLY * timeout
                reply = await self._ask(unit, body, timeout)
                del self._owed_until[unit]
        finally:
            self._queued -= 1
        return self._framer.decoder.decode(reply)

    async def _ask(self, unit: int, body: bytes, timeout: float) -> bytes:
        try:
            async with asyncio.timeout(timeout):
                while (wait_s := self._heard_at + self._gap_s - self._loop.time()) > 0:
                    await asyncio.sleep(wait_s)
                self._buffer = b""
                self._open_transport().write(with_checksum(bytes([unit]) + body))
                while (reply := find_reply(self._buffer, unit, body)) is None:
                    await self._hear_more(timeout * _LONGEST_SILENCE)
        except (TimeoutError, asyncio.CancelledError):
            self._silent.add(unit)
            # A converter whose cable was pulled closes nothing.
            if self.link.host and len(self.units) > 1 and self._silent.issuperset(self.units):
                self.drop("no unit at this address answers")
            raise
        self._silent.discard(unit)
        return reply

    async def _hear_more(self, patience_s: float) -> None:
        self._open_transport()
        self._heard.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                await self._heard.wait()
        if not self._heard.is_set() and self._queued > 1:
            raise TimeoutError

    def _open_transport(self) -> asyncio.Transport:
        if self.lost or self._transport is None or self._transport.is_closing():
            raise ConnectionError(self.lost or "the connection was closed")
        return self._transport


def with_checksum(frame: bytes) -> bytes:
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2)


def find_reply(heard: bytes, unit: int, request: bytes) -> bytes | None:
    """The body of the first frame that fits the request, among noise and other units' frames."""
    function, count = request[0], int.from_bytes(request[3:5])
    if function <= 4:
        length = 2 * count if function > 2 else -(-count // 8)
        answer = (bytes((unit, function, length)), 5 + length)
    else:
        answer = (bytes([unit]) + request[:5], 8)
    shapes = (answer, (bytes((unit, function | 0x80)), 5))
    for start in range(len(heard)):
        for head, size in shapes:
            if heard.startswith(head, start):
                frame = heard[start : start + size]
                if len(frame) == size and with_checksum(frame[:-2]) == frame:
                    return frame[1:-2]
    return None
