"""Modbus units behind a TCP port or a pseudo-terminal."""

import asyncio
import os
import struct
import tty
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal, cast

from hil.emulators.modbus.requests import Unit, execute, refusal
from hil.emulators.ports import Port
from hil.emulators.wire import Wire

Line = Literal["tcp", "rtu", "serial"]  # "rtu" is RTU frames over TCP

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_DEVICE_FAILURE, _UNIT_SILENT = 4, 11
_SHORTEST_RTU = 8


class Server:
    def __init__(self, host: str, number: int, line: Line) -> None:
        self.units: dict[int, tuple[Unit, Wire]] = {}
        self.line = line
        self._port = Port(host, number, partial(_Connection, self))
        self._terminal: tuple[int, int] | None = None

    @property
    def address(self) -> dict[str, object]:
        """As the keys of a link. A pseudo-terminal has no parity."""
        if self._terminal:
            return {"serial": os.ttyname(self._terminal[1]), "parity": "none"}
        return {"host": self._port.host, "port": self._port.number, "framing": self.line}

    async def open(self) -> None:
        if self.line != "serial":
            await self._port.open()
        elif self._terminal is None:
            ours, _ = self._terminal = os.openpty()
            tty.setraw(self._terminal[1])
            os.set_blocking(ours, False)
            reader = _RtuReader(self, self._write_terminal)
            asyncio.get_running_loop().add_reader(ours, lambda: reader.feed(os.read(ours, 1024)))

    async def suspend(self) -> None:
        if self.line != "serial":
            await self._port.suspend()

    async def close(self) -> None:
        await self._port.close()
        terminal, self._terminal = self._terminal, None
        if terminal:
            asyncio.get_running_loop().remove_reader(terminal[0])
            for descriptor in terminal:
                os.close(descriptor)

    def serve(self, number: int, request: bytes, send: Callable[[bytes], None]) -> None:
        unit, wire = self.units.get(number, (None, None))
        if unit is None or wire is None or wire.suffers("offline"):
            if self.line == "tcp":  # on a serial line nobody speaks for an absent unit
                send(refusal(request, _UNIT_SILENT))
        elif wire.suffers("exception"):
            send(refusal(request, _DEVICE_FAILURE))
        elif not wire.suffers("drop"):
            wire.answer(send, execute(unit, request))

    def _write_terminal(self, data: bytes) -> None:
        if self._terminal:
            with suppress(BlockingIOError):
                os.write(self._terminal[0], data)


class _RtuReader:
    """With no timing to part frames, it goes by each function's length and by the checksum."""

    def __init__(self, server: Server, send: Callable[[bytes], None]) -> None:
        self._server = server
        self._send = send
        self._buffer = b""

    def feed(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= _SHORTEST_RTU:
            size = 9 + self._buffer[6] if self._buffer[1] in (15, 16) else _SHORTEST_RTU
            frame = self._buffer[:size]
            if len(frame) < size:
                return
            is_sound = _checksum(frame[:-2]) == frame[-2:]
            self._buffer = self._buffer[size if is_sound else 1 :]
            if is_sound:
                self._server.serve(frame[0], frame[1:-2], partial(self._reply, frame[:1]))

    def _reply(self, unit: bytes, body: bytes) -> None:
        self._send(unit + body + _checksum(unit + body))


class _Connection(asyncio.Protocol):
    def __init__(self, server: Server) -> None:
        self._server = server
        self._buffer = b""
        self._rtu = _RtuReader(server, self._send)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server._port.transports.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server._port.transports.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        if self._server.line == "rtu":
            self._rtu.feed(data)
            return
        self._buffer += data
        while len(self._buffer) >= _HEADER.size:
            transaction, protocol, length, unit = _HEADER.unpack_from(self._buffer)
            if protocol or not 2 <= length <= 254:
                self._transport.abort()
                return
            end = _HEADER.size - 1 + length
            if len(self._buffer) < end:
                return
            request, self._buffer = self._buffer[_HEADER.size : end], self._buffer[end:]
            self._server.serve(unit, request, partial(self._reply, transaction, unit))

    def _reply(self, transaction: int, unit: int, body: bytes) -> None:
        self._send(_HEADER.pack(transaction, 0, len(body) + 1, unit) + body)

    def _send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)


def _checksum(data: bytes) -> bytes:
    remainder = 0xFFFF
    for byte in data:
        remainder ^= byte
        for _ in range(8):
            remainder = remainder >> 1 ^ (0xA001 if remainder & 1 else 0)
    return remainder.to_bytes(2, "little")
