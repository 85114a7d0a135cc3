"""One MMS server for each device, so that each can fail alone."""

from collections.abc import Sequence
from typing import Any

from open61850.mms.control import CTL_MODEL_DIRECT_NORMAL
from open61850.server import protocol
from open61850.server.server import ServerConnection

from edge.adapters.iec61850 import framing
from edge.adapters.iec61850.server import ClientHandler, IedServer
from edge.devices.links_points import UNUSED, Iec61850Link
from edge.errors import InputError
from hil.emulators.base import Emulator, WireFault
from hil.emulators.iec61850.device import LogicalDevice
from hil.emulators.ports import Port
from hil.emulators.wire import Wire
from hil.plant import PlantDevice

LOGICAL_DEVICE = "DER"
REPORT = "LLN0.Measurements"

_RESOURCE_ERROR = 3
# What the standard has no name for is served as generic inputs.
_GENERIC = {
    "available_kw": "GGIO1.AnIn1",
    "import_limit_kw": "GGIO1.AnIn1",
    "asleep": "GGIO1.Ind1",
    "islanded": "GGIO1.Ind1",
}


class _FaultyHandler(ClientHandler):
    def __init__(self, server: IedServer, wire: Wire) -> None:
        super().__init__(server)
        self._wire = wire

    def data_received(self, data: bytes) -> None:
        if not self._wire.suffers("drop"):
            super().data_received(data)

    def transmit(self, frame: bytes) -> None:
        self._wire.answer(super().transmit, frame, intact=framing.HEADER)

    def answer(self, client: ServerConnection, request: bytes) -> None:
        asked = protocol.decode_request(request) if self._wire.suffers("exception") else None
        if isinstance(asked, protocol.ConfirmedRequest):
            client.send(protocol.confirmed_error(asked.invoke_id, _RESOURCE_ERROR, 0))
        else:
            super().answer(client, request)


class _DeviceServer:
    def __init__(self, device: PlantDevice, host: str, number: int, control_model: int) -> None:
        self.settings = _settings_of(device)
        link = Iec61850Link.model_validate(self.settings | {"host": host})
        points = {
            role: point
            for role, point in link.points_of(device.spec.kind).items()
            if not role.startswith("kvar_") or getattr(device.spec, "max_kva", None)
        }
        name = self.settings["logical_device"]
        try:
            self.face = LogicalDevice(device, points, name, link.report or REPORT, control_model)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(
                f"devices.{device.name}.link.points: they cannot be emulated. Give each an object of its "
                "own, and a reactive percentage a scale."
            ) from None
        self.server = IedServer(self.face.model, self.face.operate, self.face.write)
        self.wire = Wire()
        self.port = Port(host, number, lambda: _FaultyHandler(self.server, self.wire))
        self.port.transports = self.server.transports


def _settings_of(device: PlantDevice) -> dict[str, Any]:
    """A device whose link in the site file is of this protocol is emulated as that link describes it."""
    roles = Iec61850Link.defaults[device.spec.kind]
    settings: dict[str, Any] = {"points": {role: _GENERIC[role] for role in roles if role in _GENERIC}}
    if isinstance(own := device.spec.link, Iec61850Link):
        settings = own.model_dump(include={"logical_device", "report", "points"}, exclude_none=True)
    if not device.traits.has_timer:
        settings["points"] |= {role: UNUSED for role in roles if role.endswith("timer")}
    return {"protocol": "iec61850", "logical_device": LOGICAL_DEVICE} | settings


class Iec61850Emulator(Emulator):
    """Each device has a port of its own, counted up from `port` if that is given. There is no login."""

    def __init__(
        self,
        devices: Sequence[PlantDevice],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        control_model: int = CTL_MODEL_DIRECT_NORMAL,
    ) -> None:
        super().__init__(devices, host)
        self._servers = {
            device.name: _DeviceServer(device, host, port and port + index, control_model)
            for index, device in enumerate(devices)
        }

    async def start(self) -> None:
        await self.publish()
        for each in self._servers.values():
            await each.port.open()
            each.server.start()

    async def stop(self) -> None:
        for each in self._servers.values():
            await each.port.close()
            await each.server.stop()
            each.wire.set_fault(None)

    def link(self, name: str) -> Iec61850Link:
        each = self._servers[name]
        return Iec61850Link.model_validate(each.settings | {"host": self.host, "port": each.port.number})

    async def publish(self) -> None:
        for each in self._servers.values():
            each.face.publish()

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        each = self._servers[name]
        each.wire.set_fault(fault)
        await (each.port.suspend() if each.wire.suffers("offline") else each.port.open())
