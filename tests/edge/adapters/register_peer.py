"""Plain registers on a pymodbus server, which shares no code with our emulators."""

from contextlib import asynccontextmanager

from pydantic import TypeAdapter
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edge.adapters import Context, Device
from edge.adapters.registry import create_adapter


class Peer:
    def __init__(self):
        self.reads, self.writes, self.adapters = [], [], []

    def link(self, profile, **keys):
        address = {"host": "127.0.0.1", "port": self.port, "unit": 1, "timeout": "10s"}
        return {"protocol": "modbus", "profile": str(profile), **address, **keys}

    async def connect(self, device, profile, safe_kw=None, **keys):
        device = TypeAdapter(Device).validate_python(device | {"link": self.link(profile, **keys)})
        self.adapters.append(create_adapter("a", device, Context(lambda: 0.0, safe_kw={"a": safe_kw})))
        await self.adapters[-1].connect()
        return self.adapters[-1]

    def take_writes(self):
        writes, self.writes = self.writes, []
        return writes


def _table(blocks):
    blocks = blocks or {65535: [0]}
    return [
        SimData(start, values=list(words), datatype=DataType.REGISTERS) for start, words in blocks.items()
    ]


@asynccontextmanager
async def serving_registers(holding=None, inputs=None, units=(1,), framing="socket"):
    """Each table is lists of words by their first address. Every other address is refused."""
    peer = Peer()

    async def action(function, _start, address, count, _registers, values):
        if values is not None:
            peer.writes.append((function, address, list(values)))
        elif function in (3, 4):
            peer.reads.append((address, count))

    def tables():
        bits = [[SimData(0, values=[False] * 16, datatype=DataType.BITS)] for _ in range(2)]
        return (*bits, _table(holding), _table(inputs))

    devices = [SimDevice(unit, simdata=tables(), action=action) for unit in units]
    server = ModbusTcpServer(devices, address=("127.0.0.1", 0), framer=FramerType(framing))
    await server.serve_forever(background=True)
    peer.port = server.transport.sockets[0].getsockname()[1]
    try:
        yield peer
    finally:
        for adapter in peer.adapters:
            await adapter.close()
        await server.shutdown()


def meter_profile(folder, point, more=""):
    """The path of a profile whose one sample says nothing of its word order or scale."""
    (folder / "meter.yaml").write_text(
        "version: 1\nmanufacturer: Acme\nmodel: M\nprotocol: modbus\nsource: a test\ntried: here\n"
        f"meter:\n  read:\n    kw: {{{point}}}\n{more}"
        "  samples: [{raw: {0: [0, 0, 0, 0]}, reads: {kw: 0}}]\n"
    )
    return folder / "meter.yaml"
