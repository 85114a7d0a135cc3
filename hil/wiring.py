"""Puts a plant's devices on their protocols: sunspec, modbus, mqtt, opcua, ocpp, iec61850 or bacnet.

SunSpec has no model for a charger or a load, so those go on `modbus` in its place. Its meter carries neither
the island signal nor a dimming order: give such a meter one of the other protocols.
"""

from collections.abc import Mapping
from contextlib import AsyncExitStack

from edge.adapters.base import Adapter, Context
from edge.adapters.registry import create_adapter, require_extra
from edge.devices import Charger, Device, Load
from edge.devices.links import Link
from hil.broker import Broker
from hil.direct import DirectAdapter
from hil.emulators.base import Emulator, WireFault
from hil.plant import Plant, PlantDevice


class Wiring:
    def __init__(self, plant: Plant, protocols: Mapping[str, str], host: str) -> None:
        self.protocols = {
            name: "modbus"
            if each == "sunspec" and isinstance(plant.devices[name].spec, Charger | Load)
            else each
            for name, each in protocols.items()
        }
        self.broker = Broker(host) if "mqtt" in protocols.values() else None
        self._plant = plant
        self._host = host
        self._emulators: dict[str, Emulator] = {}
        self._faults: dict[str, WireFault] = {}
        self._broker_is_up = True

    async def start(self, stack: AsyncExitStack) -> None:
        if self.broker:
            stack.push_async_callback(self.broker.stop)
            await self.broker.start()
        for protocol in dict.fromkeys(self.protocols.values()):
            devices = [self._plant.devices[name] for name, each in self.protocols.items() if each == protocol]
            if emulator := self._emulator(protocol, devices):
                self._emulators[protocol] = emulator
                stack.push_async_callback(emulator.stop)
                await emulator.start()

    def link(self, name: str) -> Link | None:
        """None for a device that has no emulator."""
        emulator = self._emulators.get(self.protocols[name])
        return emulator.link(name) if emulator else None

    def adapter(self, name: str, device: Device, context: Context) -> Adapter:
        if self.protocols[name] == "direct":
            return DirectAdapter(device, context, self._plant.devices[name], self._faults)
        return create_adapter(name, device, context)

    async def publish(self) -> None:
        for emulator in self._emulators.values():
            await emulator.publish()

    async def drain(self) -> None:
        for emulator in self._emulators.values():
            await emulator.drain()

    async def set_faults(self, faults: Mapping[str, WireFault], broker_is_up: bool) -> None:
        for name in [name for name in self.protocols if faults.get(name) != self._faults.get(name)]:
            if emulator := self._emulators.get(self.protocols[name]):
                await emulator.set_fault(name, faults.get(name))
        self._faults.clear()
        self._faults |= faults
        if self.broker and broker_is_up != self._broker_is_up:
            self._broker_is_up = broker_is_up
            await (self.broker.start() if broker_is_up else self.broker.stop())

    def _emulator(self, protocol: str, devices: list[PlantDevice]) -> Emulator | None:
        """Each protocol's library is imported only if it is used."""
        require_extra(devices[0].name, protocol)
        if protocol == "sunspec":
            from hil.emulators.sunspec import SunSpecEmulator

            return SunSpecEmulator(devices, self._host)
        if protocol == "modbus":
            from hil.emulators.modbus import ModbusEmulator

            return ModbusEmulator(devices, self._host, profiles=_profiles(devices, protocol))
        if protocol == "mqtt" and self.broker:
            from hil.emulators.mqtt import MqttEmulator

            return MqttEmulator(devices, self.broker, profiles=_profiles(devices, protocol))
        if protocol == "opcua":
            from hil.emulators.opcua import OpcUaEmulator

            return OpcUaEmulator(devices, self._host, profiles=_profiles(devices, protocol))
        if protocol == "ocpp":
            from hil.emulators.ocpp import OcppEmulator

            return OcppEmulator(devices, self._host)
        if protocol == "iec61850":
            from hil.emulators.iec61850 import Iec61850Emulator

            return Iec61850Emulator(devices, self._host)
        if protocol == "bacnet":
            from hil.emulators.bacnet import BacnetEmulator

            return BacnetEmulator(devices, self._host)
        return None


def _profiles(devices: list[PlantDevice], protocol: str) -> dict[str, str]:
    """A device whose link in the site file has a profile for this protocol is emulated by that profile."""
    links = {device.name: device.spec.link for device in devices}
    profiles = {
        name: getattr(link, "profile", None)
        for name, link in links.items()
        if link and link.protocol == protocol
    }
    return {name: profile for name, profile in profiles.items() if profile}
