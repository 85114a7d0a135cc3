"""Plant devices as MQTT clients, each on a connection of its own."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from functools import partial
from urllib.parse import quote

from paho.mqtt.client import MQTTMessage

from edge.adapters.convention import Command
from edge.adapters.mqtt import payloads
from edge.adapters.mqtt.session import Session
from edge.adapters.signals import as_number, to_signals
from edge.devices.links import MqttLink
from edge.errors import DeviceError
from hil.broker import Broker
from hil.emulators.base import Emulator, WireFault
from hil.emulators.commands import clock_of, identity_of, obey
from hil.emulators.wire import Wire
from hil.plant import PlantDevice

_TIMEOUT_S = 5.0  # of the emulator's own requests to the broker
_OFFLINE = payloads.encode({"error": "offline"})
_FAILURE = "device failure"


class _Client:
    def __init__(self, device: PlantDevice, link: MqttLink) -> None:
        self.wire = Wire()
        self._device = device
        self._link = link.model_copy(update={"timeout": _TIMEOUT_S})
        self._session: Session | None = None
        self._connecting = asyncio.Lock()
        self._unechoed: bytes | None = None

    async def connect(self) -> Session:
        async with self._connecting:
            if self._session is None or not self._session.is_open:
                self.close()
                topic = self._link.topic
                self._session = Session(self._link, self._on_message)
                topics = [f"{topic}/{leaf}" for leaf in ("command", "get", "state")]
                await self._session.open(topics, will=(f"{topic}/state", _OFFLINE))
            return self._session

    def close(self) -> None:
        self._unechoed = None
        if self._session:
            self._session.close()

    async def publish(self) -> None:
        if self.wire.suffers("offline"):
            return
        for _ in range(2):  # the first try may only find out that the broker has restarted
            with suppress(DeviceError):
                await self.connect()
                self._report()
                await self._await_echo()
                return
            self.close()

    async def go_offline(self) -> None:
        """Sends its will itself, so that it is known to be out when this returns."""
        self._send("state", _OFFLINE)
        with suppress(DeviceError):
            await self._await_echo()
        self.close()

    async def _await_echo(self) -> None:
        """Once a message has come back to us, the broker has passed it to every other subscriber."""
        if self._session and not await self._session.until(lambda: self._unechoed is None, _TIMEOUT_S):
            self.close()

    def _report(self) -> None:
        device = self._device
        state = {
            **to_signals(device.report, device.spec.kind),
            "clock_s": clock_of(device),
            "identity": identity_of(device),
            "has_timer": device.traits.has_timer,
            "resolution_kw": device.traits.resolution_kw,
        }
        payload = payloads.encode({"error": _FAILURE} if self.wire.suffers("exception") else state)
        self.wire.answer(partial(self._send, "state"), payload)

    def _send(self, leaf: str, payload: bytes) -> None:
        if self._session and self._session.is_open:
            self._session.publish(f"{self._link.topic}/{leaf}", payload)
            if leaf == "state":
                self._unechoed = payload

    def _on_message(self, message: MQTTMessage) -> None:
        leaf = message.topic.rpartition("/")[2]
        if leaf == "state":
            if message.payload == self._unechoed:
                self._unechoed = None
        elif not message.retain and not self.wire.suffers("drop", "offline"):
            # paho sends nothing from inside its own callback.
            action = self._report if leaf == "get" else partial(self._take_command, message.payload)
            asyncio.get_running_loop().call_soon(action)

    def _take_command(self, payload: bytes | bytearray) -> None:
        try:
            message = payloads.decode(payload)
        except ValueError:
            return
        values = [message.get(field.name) for field in fields(Command)]
        if self.wire.suffers("exception"):
            error: str | None = _FAILURE
        elif "kw" not in message or any(value is not None and as_number(value) is None for value in values):
            error = "kw is missing, or a value is not a number"
        else:
            error = obey(self._device, Command(*map(as_number, values)))
        ack = payloads.encode({"id": message.get("id"), "error": error})
        self.wire.answer(partial(self._send, "ack"), ack)


class MqttEmulator(Emulator):
    """While the broker is down its reports are lost. The first `publish` after that reconnects."""

    def __init__(self, devices: Sequence[PlantDevice], broker: Broker, prefix: str = "edgewatt") -> None:
        super().__init__(devices, broker.host)
        self._broker = broker
        self._prefix = prefix
        self._clients: dict[str, _Client] = {}

    async def start(self) -> None:
        """The broker must be running."""
        for name, device in self.devices.items():
            if name not in self._clients:
                self._clients[name] = _Client(device, self.link(name))
                await self._clients[name].connect()

    async def stop(self) -> None:
        clients, self._clients = self._clients, {}
        for client in clients.values():
            client.wire.set_fault(WireFault("offline"))
            await client.go_offline()

    def link(self, name: str) -> MqttLink:
        level = quote(name, safe="")  # a name may hold / + #
        return MqttLink(
            protocol="mqtt", host=self.host, port=self._broker.port, topic=f"{self._prefix}/{level}"
        )

    async def publish(self) -> None:
        reports = [client.publish() for client in self._clients.values()]
        await (reports[0] if len(reports) == 1 else asyncio.gather(*reports))

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        client = self._clients[name]
        client.wire.set_fault(fault)
        if client.wire.suffers("offline"):
            await client.go_offline()
        else:
            with suppress(DeviceError):
                await client.connect()
