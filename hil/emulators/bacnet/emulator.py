# mypy: disable-error-code="import-untyped"
"""One BACnet/IP device for each plant device, so that each can fail alone. It uses only unicasts."""

import asyncio
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from bacpypes3 import apdu
from bacpypes3.pdu import Address

from edge.adapters.bacnet import datagrams
from edge.adapters.signals import FLAGS, POINTS
from edge.adapters.support import cause_of
from edge.devices.links_points import BacnetLink
from edge.errors import InputError
from hil.emulators.bacnet.device import Controller
from hil.emulators.base import Emulator, WireFault
from hil.emulators.wire import Wire
from hil.plant import PlantDevice

FIRST_INSTANCE = 1001


def _settings_of(device: PlantDevice, instance: int) -> dict[str, Any]:
    """A device whose link in the site file is of this protocol is emulated as that link describes it."""
    settings: dict[str, Any] = {"protocol": "bacnet", "device": instance}
    if isinstance(own := device.spec.link, BacnetLink):
        keys = {"device", "network", "station", "priority", "points"}
        return settings | own.model_dump(include=keys, exclude_none=True)
    roles = BacnetLink.defaults[device.spec.kind]
    points = {
        role: f"{'binary' if role in FLAGS else 'analog'}-input:{number}"
        for number, role in enumerate((role for role in roles if role in POINTS), 1)
    }
    if "setpoint" in roles:
        steps = getattr(device.spec, "steps", None)
        points["setpoint"] = f"{'binary' if steps == 1 else 'multi-state' if steps else 'analog'}-output:1"
    return settings | {"points": points}


class _Node:
    """With a `network` in its link, it is also the router to that network."""

    def __init__(
        self, device: PlantDevice, host: str, port: int, instance: int, units: Mapping[str, int]
    ) -> None:
        self.port = port
        self.wire = Wire()
        self.controller: Controller | None = None
        self._device, self._host, self._units = device, host, units
        self._settings = _settings_of(device, instance)
        network = self._settings.get("network")
        self._station = (network, bytes([self._settings["station"]])) if network else None
        self._socket: socket.socket | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def link(self) -> BacnetLink:
        return BacnetLink.model_validate(self._settings | {"host": self._host, "port": self.port})

    def start(self) -> None:
        if self._socket:
            return
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((self._host, self.port))
        except (OSError, OverflowError) as error:
            raise InputError(
                f"cannot listen on {self._host}:{self.port}: {cause_of(error)}. "
                "Use an IPv4 address of this machine and a free port."
            ) from None
        self._socket.setblocking(False)
        self.port = self._socket.getsockname()[1]
        points = self.link.points_of(self._device.spec.kind)
        self.controller = self.controller or Controller(
            self._device, points, self._settings["device"], self._units
        )
        self.controller.publish()
        self._task = asyncio.create_task(self._serve(self._socket, self.controller))

    async def stop(self) -> None:
        self.wire.set_fault(None)
        task, listener, self._task, self._socket = self._task, self._socket, None, None
        if task:
            task.cancel()
            await asyncio.wait([task])
        if listener:
            listener.close()

    async def _serve(self, listener: socket.socket, controller: Controller) -> None:
        while True:
            datagram, sender = await asyncio.get_running_loop().sock_recvfrom(listener, 2048)
            message = datagrams.unwrap(datagram)
            if not message or self.wire.suffers("drop", "offline") or message[1] != self._station:
                continue
            request, _, source = message

            def send(data: bytes, sender: Any = sender) -> None:
                with suppress(OSError):
                    listener.sendto(data, sender)

            request.pduSource = Address(f"{sender[0]}:{sender[1]}")
            for answer in await self._answers(controller, request):
                self.wire.answer(send, datagrams.wrap(answer, source, self._station), datagrams.HEADER)

    async def _answers(self, controller: Controller, request: Any) -> list[Any]:
        is_confirmed = isinstance(request, apdu.ConfirmedRequestPDU)
        if not is_confirmed and not isinstance(request, apdu.UnconfirmedRequestPDU):
            return []
        if is_confirmed and self.wire.suffers("exception"):
            error = {"errorClass": "device", "errorCode": "operationalProblem"}
            return [_final(apdu.Error(service_choice=request.apduService, context=request, **error))]
        try:
            decoded = apdu.APCISequence.decode(request)
        except Exception:  # bacpypes3 raises many kinds on a corrupt request
            return [apdu.RejectPDU(reason="unrecognizedService", context=request)] if is_confirmed else []
        if is_confirmed or isinstance(decoded, apdu.WhoIsRequest):
            await controller.indication(decoded)
        answers, controller.answers = [_final(each) for each in controller.answers], []
        if is_confirmed and any(len(datagrams.wrap(each)) > _room_for(request) for each in answers):
            return [apdu.AbortPDU(srv=True, reason="segmentationNotSupported", context=request)]
        return answers


def _final(answer: Any) -> Any:
    answer.apduSeg = answer.apduMor = False
    return answer


def _room_for(request: Any) -> int:
    return datagrams.HEADER + int(apdu.decode_max_apdu_length_accepted(min(request.apduMaxResp, 5)))


class BacnetEmulator(Emulator):
    """Each device has a port of its own, counted up from `port` if that is given.

    `units` gives some analog points other engineering units than ours, such as {"temperature_c": 64}.
    """

    def __init__(
        self,
        devices: Sequence[PlantDevice],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        units: Mapping[str, int] | None = None,
    ) -> None:
        super().__init__(devices, host)
        self.nodes = {
            device.name: _Node(device, host, port and port + index, FIRST_INSTANCE + index, units or {})
            for index, device in enumerate(devices)
        }

    async def start(self) -> None:
        for node in self.nodes.values():
            node.start()

    async def stop(self) -> None:
        for node in self.nodes.values():
            await node.stop()

    def link(self, name: str) -> BacnetLink:
        return self.nodes[name].link

    async def publish(self) -> None:
        for node in self.nodes.values():
            if node.controller:
                node.controller.publish()

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        self.nodes[name].wire.set_fault(fault)
