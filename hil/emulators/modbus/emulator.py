"""Serves each device with the registers of its profile."""

import math
from collections.abc import Mapping, Sequence

from edge.adapters.profiles.places import Place, Raw
from edge.devices.links import ModbusLink
from hil.emulators.modbus.requests import ILLEGAL_ADDRESS
from hil.emulators.modbus.server import Line
from hil.emulators.modbus.units import UnitsEmulator
from hil.emulators.profiled import SCALE_EXPONENT, ProfiledDevice
from hil.plant import PlantDevice

GENERIC_PROFILE = "generic"


class _ProfiledUnit:
    """The registers that a profile puts in one unit. Those between them read as 0."""

    def __init__(self, device: ProfiledDevice, number: int | None) -> None:
        self._device = device
        self._number = number
        self._words: dict[str, dict[int, int]] = {}
        self._writable = {(step.table, step.address): step for step in device.steps if step.unit == number}
        for step in self._writable.values():
            self._store(step.table, step.address or 0, [0] * step.size)

    def publish(self) -> None:
        for place, raw in self._device.raws():
            if place.unit == self._number:
                if (scale_at := getattr(place, "scale_at", None)) is not None:
                    self._store(place.table, scale_at, [SCALE_EXPONENT])
                self._store(place.table, place.address or 0, _words_of(place, raw))

    def read(self, table: str, address: int, count: int) -> Sequence[int] | None:
        words = self._words.get(table)
        if not words or count > self._device.profile.max_read:
            return None
        if address < min(words) or address + count - 1 > max(words):
            return None
        return [words.get(each, 0) for each in range(address, address + count)]

    def write(self, table: str, address: int, words: Sequence[int]) -> int | None:
        written, done = {}, 0
        while done < len(words):
            step = self._writable.get((table, address + done))  # type: ignore[arg-type]
            if step is None or done + step.size > len(words):
                return ILLEGAL_ADDRESS
            written[step.key] = step.unpack(words[done : done + step.size])
            done += step.size
        self._store(table, address, words)
        self._device.take(written)
        return None

    def _store(self, table: str, address: int, words: Sequence[int]) -> None:
        self._words.setdefault(table, {}).update(enumerate(words, address))


def _words_of(place: Place, raw: Raw | None) -> Sequence[int]:
    if raw is None:
        return place.pack(math.nan) if "float" in (place.type or "") else [0] * place.size
    if isinstance(raw, int) and place.is_whole:  # a marker may be written as the bits of a signed number
        return place.model_copy(update={"type": f"uint{16 * place.size}"}).pack(raw % (1 << 16 * place.size))
    return place.pack(raw)


class ModbusEmulator(UnitsEmulator):
    """`profiles` names each device's; the default is our generic one, which serves every kind."""

    def __init__(
        self,
        devices: Sequence[PlantDevice],
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        profiles: Mapping[str, str] | None = None,
        gateway: bool = False,
        line: Line = "tcp",
    ) -> None:
        super().__init__(devices, host, port, gateway, line)
        self._settings = {}
        for each in devices:
            device = ProfiledDevice(each, (profiles or {}).get(each.name, GENERIC_PROFILE), "modbus")
            settings = self._settings[each.name] = device.link_settings()
            numbers = {place.unit for _, place in device.role.places() if place.unit}
            others = {number: _ProfiledUnit(device, number) for number in numbers}
            self._add(each.name, _ProfiledUnit(device, None), int(str(settings.get("unit", 1))), others)

    def link(self, name: str) -> ModbusLink:
        return ModbusLink.model_validate(self._settings[name] | self._address(name) | {"protocol": "modbus"})
