"""Charge points that keep calling one port, where the controller is to listen."""

import asyncio
import base64
import secrets
import socket
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from edge.adapters.ocpp.central import stop_listening
from edge.adapters.ocpp.requests import Request
from edge.adapters.ocpp.rpc import NO_LOG, CallRefusedError, Payload, Rpc
from edge.devices.links import OcppLink
from edge.errors import InputError
from hil.emulators.base import Emulator, WireFault
from hil.emulators.ocpp.charge_point import ChargePoint
from hil.emulators.ports import reserve
from hil.plant import PlantCharger, PlantDevice

_REDIAL_S = 0.02
_TIMEOUT_S = 5.0


class _FaultyRpc(Rpc):
    def __init__(self, connection: ClientConnection, client: "_Client") -> None:
        super().__init__(connection, client.handle)
        self._client = client

    async def send(self, text: str) -> None:
        fault = self._client.fault
        if fault and fault.kind == "delay":
            with suppress(TimeoutError):
                await asyncio.wait_for(self._client.recovered.wait(), fault.delay_s)
        await super().send(text[::-1] if fault and fault.kind == "garble" else text)


class _Client:
    def __init__(self, point: ChargePoint) -> None:
        self.fault: WireFault | None = None
        self.recovered = asyncio.Event()
        self._point = point
        self._rpc: Rpc | None = None
        self._triggered = asyncio.Event()
        self._telling = asyncio.Lock()

    async def run(self, url: str, login: str, version: str) -> None:
        headers = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
        dial = partial(connect, url, subprotocols=[Subprotocol(f"ocpp{version}")], additional_headers=headers)
        while True:
            with suppress(OSError, WebSocketException):
                if not self._is_cut_off:
                    async with dial(proxy=None, close_timeout=0, logger=NO_LOG) as connection:
                        await self._converse(_FaultyRpc(connection, self))
            await asyncio.sleep(_REDIAL_S)

    async def publish(self) -> None:
        if self._rpc and self.fault is None:
            await self._tell(self._rpc, [])

    def set_fault(self, fault: WireFault | None) -> None:
        was_cut_off, self.fault = self._is_cut_off, fault
        (self.recovered.clear if fault else self.recovered.set)()
        if self._rpc and fault and fault.kind == "drop":
            self._rpc.socket.transport.pause_reading()
        elif self._rpc and (self._is_cut_off or was_cut_off):  # what was sent meanwhile is lost
            self._rpc.socket.transport.abort()

    def handle(self, action: str, payload: Payload) -> Payload | None:
        if self.fault and self.fault.kind == "exception":
            raise CallRefusedError("InternalError")
        if action == "TriggerMessage":
            self._triggered.set()
        return self._point.handle(action, payload)

    @property
    def _is_cut_off(self) -> bool:
        return self.fault is not None and self.fault.kind in ("offline", "drop")

    async def _converse(self, rpc: Rpc) -> None:
        async def speak() -> None:
            await self._tell(rpc, [self._point.boot()])
            while await self._triggered.wait():
                self._triggered.clear()
                await self._tell(rpc, [], everything=True)

        self._rpc, speaking = rpc, asyncio.create_task(speak())
        try:
            await rpc.serve()
        finally:
            self._rpc = None
            speaking.cancel()
            await asyncio.wait([speaking])

    async def _tell(self, rpc: Rpc, first: list[Request], everything: bool = False) -> None:
        async with self._telling:
            with suppress(OSError, CallRefusedError):
                for request in (*first, *self._point.reports(everything=everything)):
                    await rpc.call(*request, _TIMEOUT_S)


class OcppEmulator(Emulator):
    """The chargers share a new random password, in a file that only this user can read."""

    def __init__(
        self,
        devices: Sequence[PlantDevice],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        version: Literal["1.6", "2.0.1"] = "1.6",
    ) -> None:
        super().__init__(devices, host)
        self._clients: dict[str, _Client] = {}
        for device in devices:
            if not isinstance(device, PlantCharger):
                raise InputError(f"{device.name}: OCPP serves only chargers. Give it another protocol.")
            self._clients[device.name] = _Client(ChargePoint(device, version))
        self._stations = {name: f"charger{number}" for number, name in enumerate(self._clients, 1)}
        self._port, self._version = port, version
        self._password = secrets.token_hex(16)
        self._password_file = Path(tempfile.gettempdir(), f"edgewatt-ocpp-{secrets.token_hex(8)}")
        self._reservation: socket.socket | None = None
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        self._reservation = reserve(self.host, self._port)
        self._port = self._reservation.getsockname()[1]
        self._password_file.touch(0o600, exist_ok=False)
        self._password_file.write_text(self._password)
        host = f"[{self.host}]" if ":" in self.host else self.host
        for name, station in self._stations.items():
            url, login = f"ws://{host}:{self._port}/{station}", f"{station}:{self._password}"
            self._tasks.append(asyncio.create_task(self._clients[name].run(url, login, self._version)))

    async def stop(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await stop_listening(self.host, self._port)  # of a controller in this process
        self._password_file.unlink(missing_ok=True)
        if self._reservation:
            self._reservation.close()

    def link(self, name: str) -> OcppLink:
        address = {
            "protocol": "ocpp",
            "station": self._stations[name],
            "listen": self.host,
            "port": self._port,
        }
        return OcppLink.model_validate(address | {"password_file": str(self._password_file), "timeout": "1s"})

    async def publish(self) -> None:
        await asyncio.gather(*(client.publish() for client in self._clients.values()))

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        self._clients[name].set_fault(fault)
