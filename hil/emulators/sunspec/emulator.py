"""Serves SunSpec devices over Modbus TCP. It shares no Modbus code with the adapter."""

import asyncio
import struct
from collections.abc import Sequence
from functools import partial
from typing import cast

from edge.devices.links import SunSpecLink
from edge.errors import InputError
from hil.emulators.base import Emulator, WireFault
from hil.emulators.ports import Port
from hil.emulators.sunspec.device import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Family, SunSpecDevice
from hil.emulators.wire import Wire
from hil.plant import PlantDevice

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_READ, _WRITE_ONE, _WRITE_MANY = 3, 6, 16
_ILLEGAL_FUNCTION, _DEVICE_FAILURE, _UNIT_SILENT = 1, 4, 11
_MAX_UNITS = 247


class _Server:
    def __init__(self, host: str, number: int) -> None:
        self.units: dict[int, tuple[SunSpecDevice, Wire]] = {}
        self.port = Port(host, number, partial(_Connection, self))


class _Connection(asyncio.Protocol):
    def __init__(self, server: _Server) -> None:
        self._server = server
        self._buffer = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.port.transports.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.port.transports.discard(self._transport)

    def data_received(self, data: bytes) -> None:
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
            self._serve(transaction, unit, request)

    def _serve(self, transaction: int, unit: int, request: bytes) -> None:
        def send(body: bytes) -> None:
            if not self._transport.is_closing():
                self._transport.write(_HEADER.pack(transaction, 0, len(body) + 1, unit) + body)

        device, wire = self._server.units.get(unit, (None, None))
        if device is None or wire is None or wire.suffers("offline"):
            send(_refusal(request, _UNIT_SILENT))
        elif wire.suffers("exception"):
            send(_refusal(request, _DEVICE_FAILURE))
        elif not wire.suffers("drop"):
            wire.answer(send, _execute(device, request))


def _refusal(request: bytes, code: int) -> bytes:
    return bytes((request[0] | 0x80, code))


def _execute(device: SunSpecDevice, request: bytes) -> bytes:
    function = request[0]
    if function not in (_READ, _WRITE_ONE, _WRITE_MANY):
        return _refusal(request, _ILLEGAL_FUNCTION)
    address, count = int.from_bytes(request[1:3]), int.from_bytes(request[3:5])
    length = 6 + 2 * count if function == _WRITE_MANY else 5
    if len(request) != length or (function != _WRITE_ONE and not 1 <= count <= 125):
        return _refusal(request, ILLEGAL_VALUE)
    if function == _READ:
        words = device.read(address, count)
        if words is None:
            return _refusal(request, ILLEGAL_ADDRESS)
        return struct.pack(f">BB{count}H", function, 2 * count, *words)
    words = (count,) if function == _WRITE_ONE else struct.unpack(f">{count}H", request[6:])
    code = device.write(address, words)
    return _refusal(request, code) if code else request[:5]


class SunSpecEmulator(Emulator):
    """Each device has a port of its own, counted up from `port` if that is given.

    With `gateway`, all are units behind one port, which stays open while any of them is online.
    `family` picks the models: 701 to 713, or the older ones with integers ("100") or floats.
    """

    def __init__(
        self,
        devices: Sequence[PlantDevice],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        family: Family = "700",
        gateway: bool = False,
    ) -> None:
        super().__init__(devices, host)
        if gateway and len(devices) > _MAX_UNITS:
            raise InputError(f"a gateway has at most {_MAX_UNITS} units. Give each device its own port.")
        self._servers: list[_Server] = []
        self._places: dict[str, tuple[_Server, int]] = {}
        for device in devices:
            if not (gateway and self._servers):
                self._servers.append(_Server(host, port and port + len(self._servers)))
            server = self._servers[-1]
            unit = len(server.units) + 1
            server.units[unit] = SunSpecDevice(device, family), Wire()
            self._places[device.name] = server, unit

    async def start(self) -> None:
        await self.publish()
        for server in self._servers:
            await server.port.open()

    async def stop(self) -> None:
        for server in self._servers:
            await server.port.close()
            for _, wire in server.units.values():
                wire.set_fault(None)

    def link(self, name: str) -> SunSpecLink:
        server, unit = self._places[name]
        return SunSpecLink(protocol="sunspec", host=self.host, port=server.port.number, unit=unit)

    async def publish(self) -> None:
        for server in self._servers:
            for device, _ in server.units.values():
                device.publish()

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        server, unit = self._places[name]
        server.units[unit][1].set_fault(fault)
        all_offline = all(wire.suffers("offline") for _, wire in server.units.values())
        await (server.port.suspend() if all_offline else server.port.open())
