"""A SunSpec server that shares no code with ours: pysunspec2 lays out its registers, pymodbus serves them."""

import struct
from contextlib import asynccontextmanager

from pydantic import TypeAdapter
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model

from edge.adapters.base import Context
from edge.adapters.registry import create_adapter
from edge.devices import Device
from tests.hil.emulators.rig import DEVICES


def _words(data):
    return list(struct.unpack(f">{len(data) // 2}H", data))


class Peer:
    """`models` gives each model's raw points, or a plain list of the registers after its length."""

    def __init__(self, models, base=40000, registers=None):
        self.base = base
        self.registers = [0x5375, 0x6E53]
        self.points = {}
        self.writes = []
        self.reads = []
        self.refused = set()  # addresses
        self.read_only = set()
        self.context = Context(lambda: 0.0)
        self.adapters = []
        for number, points in models.items():
            start = len(self.registers)
            if isinstance(points, list):
                self.registers += [number, len(points), *points]
                continue
            model = Model(number)
            self.registers += _words(model.get_mb())
            self.registers[start : start + 2] = number, len(self.registers) - start - 2
            self.points |= {(number, name): (start + p.offset, p) for name, p in model.points.items()}
            self.set(number, **points)
        self.registers = registers or [*self.registers, 0xFFFF, 0]

    def set(self, model, **raws):
        for name, raw in raws.items():
            start, point = self.points[model, name]
            point.value = raw
            self.registers[start : start + point.len] = _words(point.get_mb())

    def take_writes(self):
        writes, self.writes = self.writes, []
        return writes

    def adapter(self, kind, **link):
        link = {"protocol": "sunspec", "host": "127.0.0.1", "port": self.port, "timeout": "10s"} | link
        device = TypeAdapter(Device).validate_python(DEVICES[kind] | {"link": link})
        self.adapters.append(create_adapter(kind, device, self.context))
        return self.adapters[-1]

    async def connect(self, kind, **link):
        adapter = self.adapter(kind, **link)
        await adapter.connect()
        return adapter

    async def on_request(self, _function, start_address, address, count, registers, values):
        refused = self.refused if values is None else self.read_only
        if refused.intersection(range(address, address + count)):
            return ExcCodes.ILLEGAL_ADDRESS
        first = address - self.base
        if values is None:
            self.reads.append((address, count))
            for index, word in enumerate(self.registers[first : first + count]):
                registers[address - start_address + index] = word
            return None
        self.registers[first : first + count] = values
        names = {start: (name, point) for (_, name), (start, point) in self.points.items()}
        index = first
        while index < first + count:
            name, point = names.get(index, (index + self.base, None))
            size = point.len if point else 1
            data = struct.pack(f">{size}H", *self.registers[index : index + size])
            self.writes.append((name, point.info.data_to(data) if point else self.registers[index]))
            index += size
        return None


@asynccontextmanager
async def serving(models, **options):
    peer = Peer(models, **options)

    async def action(*arguments):
        return await peer.on_request(*arguments)

    data = SimData(peer.base, values=list(peer.registers), datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(1, simdata=[data], action=action), address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    peer.port = server.transport.sockets[0].getsockname()[1]
    try:
        yield peer
    finally:
        for adapter in peer.adapters:
            await adapter.close()
        await server.shutdown()
