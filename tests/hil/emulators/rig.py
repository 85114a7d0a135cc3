"""A plant behind one emulator, with an adapter for each device, in lock-step."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

from edge.adapters.base import Context
from edge.adapters.registry import create_adapter
from edge.devices.links_points import BacnetLink
from edge.site.schema import Site
from hil.broker import Broker, find_mosquitto
from hil.emulators.bacnet import BacnetEmulator
from hil.emulators.iec61850 import Iec61850Emulator
from hil.emulators.modbus import ModbusEmulator
from hil.emulators.mqtt import MqttEmulator
from hil.emulators.ocpp import OcppEmulator
from hil.emulators.opcua import OpcUaEmulator
from hil.emulators.sunspec import SunSpecEmulator
from hil.plant import Plant

DEVICES = {
    "battery": {"kind": "battery", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 40},
    "pv": {"kind": "pv", "rated_kw": 80},
    "meter": {"kind": "meter"},
}
PROTOCOLS = ["sunspec", "modbus", "mqtt", "mqtt-embedded", "opcua", "iec61850"]


class Rig:
    def __init__(self, devices, traits, grid=None):
        self.site = Site.model_validate({"name": "rig", "devices": devices, "grid": grid or {}})
        self.plant = Plant(self.site, traits)
        self.time = 1.7e9
        self.context = Context(lambda: self.time)
        self.plant.observe(self.time, 10, 30)
        self.broker = self.emulator = None
        self.adapters = []

    def adapter(self, name, **link):
        """A long time-out by default, so that a busy machine fails no test."""
        link = self.emulator.link(name).model_copy(update={"timeout": 10.0} | link)
        device = self.site.devices[name].model_copy(update={"link": link})
        self.adapters.append(create_adapter(name, device, self.context))
        return self.adapters[-1]

    async def connect(self, name, **link):
        adapter = self.adapter(name, **link)
        await adapter.connect()
        return adapter

    async def step(self, seconds=1, load_kw=10, pv_kw=30):
        await self.emulator.drain()
        self.plant.advance(seconds)
        self.time += seconds
        self.plant.observe(self.time, load_kw, pv_kw)
        await self.emulator.publish()


@asynccontextmanager
async def running(protocol, traits=None, devices=DEVICES, grid=None, **options):
    """One of PROTOCOLS, "sunspec-" and a family of models, "modbus-" and a line, or "ocpp-" and a version."""
    rig = Rig(devices, traits, grid)
    members = list(rig.plant.devices.values())
    protocol, _, variant = protocol.partition("-")
    async with AsyncExitStack() as stack:
        if protocol == "mqtt":
            rig.broker = Broker(embedded=bool(variant) or not find_mosquitto())
            await rig.broker.start()
            stack.push_async_callback(rig.broker.stop)
            rig.emulator = MqttEmulator(members, rig.broker, **options)
        elif protocol == "opcua":
            rig.emulator = OpcUaEmulator(members, **options)
        elif protocol == "iec61850":
            rig.emulator = Iec61850Emulator(members, **options)
        elif protocol == "bacnet":
            rig.emulator = BacnetEmulator(
                [each for each in members if each.spec.kind in BacnetLink.defaults], **options
            )
        elif protocol == "ocpp":
            rig.emulator = OcppEmulator(list(rig.plant.chargers.values()), version=variant or "1.6")
        elif protocol == "modbus":
            rig.emulator = ModbusEmulator(members, line=variant or "tcp", **options)
        else:
            rig.emulator = SunSpecEmulator(members, family=variant or "700", **options)
        stack.push_async_callback(rig.emulator.stop)
        await rig.emulator.start()
        try:
            yield rig
        finally:
            for adapter in rig.adapters:
                await adapter.close()


async def run_tool(*command):
    """The exit status and output of a program, run without blocking the servers in this loop."""
    process = await asyncio.create_subprocess_exec(
        *map(str, command), stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.STDOUT
    )
    output, _ = await process.communicate()
    return process.returncode, output.decode()


async def eventually(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.005)
