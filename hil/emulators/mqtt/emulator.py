"""Plant devices as MQTT clients, each on a connection of its own."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from urllib.parse import quote

from edge.devices.links import MqttLink
from edge.errors import DeviceError
from hil.broker import Broker
from hil.emulators.base import Emulator, WireFault
from hil.emulators.mqtt.client import Client
from hil.emulators.mqtt.manners import ByConvention, ByProfile
from hil.emulators.profiled import ProfiledDevice
from hil.plant import PlantDevice


class MqttEmulator(Emulator):
    """While the broker is down its reports are lost. The first `publish` after that reconnects."""

    def __init__(
        self,
        devices: Sequence[PlantDevice],
        broker: Broker,
        prefix: str = "edgewatt",
        *,
        profiles: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(devices, broker.host)
        self._broker = broker
        self._prefix = prefix
        self._clients: dict[str, Client] = {}
        self._profiled = {
            name: ProfiledDevice(self.devices[name], profile, "mqtt")
            for name, profile in (profiles or {}).items()
        }

    async def start(self) -> None:
        """The broker must be running."""
        for name, device in self.devices.items():
            if name not in self._clients:
                link, profiled = self.link(name), self._profiled.get(name)
                manner = ByProfile(profiled, link.topic) if profiled else ByConvention(device, link.topic)
                self._clients[name] = Client(manner, link)
                await self._clients[name].connect()

    async def stop(self) -> None:
        clients, self._clients = self._clients, {}
        for client in clients.values():
            client.wire.set_fault(WireFault("offline"))
            await client.go_offline()

    def link(self, name: str) -> MqttLink:
        level = quote(name, safe="")  # a name may hold / + #
        settings = self._profiled[name].link_settings() if name in self._profiled else {}
        address = {"protocol": "mqtt", "host": self.host, "port": self._broker.port}
        return MqttLink.model_validate(settings | address | {"topic": f"{self._prefix}/{level}"})

    async def publish(self) -> None:
        reports = [client.publish() for client in self._clients.values()]
        await (reports[0] if len(reports) == 1 else asyncio.gather(*reports))

    async def drain(self) -> None:
        for client in self._clients.values():
            await client.drain()

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        client = self._clients[name]
        client.wire.set_fault(fault)
        if client.wire.suffers("offline"):
            await client.go_offline()
        else:
            with suppress(DeviceError):
                await client.connect()
