"""Serves SunSpec devices over Modbus."""

from collections.abc import Sequence

from edge.devices.links import SunSpecLink
from hil.emulators.modbus.server import Line
from hil.emulators.modbus.units import UnitsEmulator
from hil.emulators.sunspec.device import Family, SunSpecDevice
from hil.plant import PlantDevice


class SunSpecEmulator(UnitsEmulator):
    """`family` picks the models: 701 to 713, or the older ones with integers ("100") or floats."""

    def __init__(
        self,
        devices: Sequence[PlantDevice],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        family: Family = "700",
        gateway: bool = False,
        line: Line = "tcp",
    ) -> None:
        super().__init__(devices, host, port, gateway, line)
        for device in devices:
            self._add(device.name, SunSpecDevice(device, family))

    def link(self, name: str) -> SunSpecLink:
        return SunSpecLink.model_validate(self._address(name) | {"protocol": "sunspec"})
