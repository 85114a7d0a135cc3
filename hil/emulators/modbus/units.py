"""What the SunSpec and the profile emulators share: devices as units of Modbus servers."""

from collections.abc import Mapping, Sequence

from edge.errors import InputError
from hil.emulators.base import Emulator, WireFault
from hil.emulators.modbus.requests import Unit
from hil.emulators.modbus.server import Line, Server
from hil.emulators.wire import Wire
from hil.plant import PlantDevice

_MAX_UNITS = 247


class UnitsEmulator(Emulator):
    """Each device has a port of its own, counted up from `port` if that is given.

    With `gateway`, all are units behind one port, which stays open while any of them is online.
    """

    def __init__(
        self, devices: Sequence[PlantDevice], host: str, port: int, gateway: bool, line: Line
    ) -> None:
        super().__init__(devices, host)
        self._servers = [
            Server(host, port and port + index, line) for index in range(1 if gateway else len(devices))
        ]
        self._gateway = gateway
        self._places: dict[str, tuple[Server, int]] = {}

    def _add(self, name: str, unit: Unit, number: int = 1, others: Mapping[int, Unit] | None = None) -> None:
        """The device takes the first free unit from `number` on. `others` are further units of its own."""
        server, wire = self._servers[0 if self._gateway else len(self._places)], Wire()
        while number in server.units or number in (others or {}):
            number += 1
        if number > _MAX_UNITS or not server.units.keys().isdisjoint(others or {}):
            raise InputError(f"{name} finds no free unit behind the gateway. Give each device its own port.")
        server.units |= {each: (served, wire) for each, served in {number: unit, **(others or {})}.items()}
        self._places[name] = server, number

    def _address(self, name: str) -> dict[str, object]:
        server, number = self._places[name]
        return server.address | {"unit": number}

    async def start(self) -> None:
        await self.publish()
        for server in self._servers:
            await server.open()

    async def stop(self) -> None:
        for server in self._servers:
            await server.close()
            for _, wire in server.units.values():
                wire.set_fault(None)

    async def publish(self) -> None:
        for server in self._servers:
            for unit, _ in server.units.values():
                unit.publish()

    async def set_fault(self, name: str, fault: WireFault | None) -> None:
        server, number = self._places[name]
        server.units[number][1].set_fault(fault)
        all_offline = all(wire.suffers("offline") for _, wire in server.units.values())
        await (server.suspend() if all_offline else server.open())
