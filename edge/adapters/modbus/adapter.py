"""A Modbus device that a profile describes."""

from collections.abc import Mapping, Sequence

from edge.adapters.base import Context
from edge.adapters.modbus.blocks import BlockReader
from edge.adapters.modbus.unit import RefusedError
from edge.adapters.profiles.adapter import ProfileAdapter
from edge.adapters.profiles.decoding import Registers, Value, register_value, signals_of
from edge.adapters.profiles.orders import Write
from edge.adapters.profiles.places import Place, Point, Step
from edge.devices import Device
from edge.devices.links import ModbusLink

_MAX_WRITE = 123
_OTHER_ORDER = {"high_first": "low_first", "low_first": "high_first"}


class ModbusAdapter(ProfileAdapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, ModbusLink)
        self._reader = BlockReader(context.connections, device.link, self.profile)
        self._registers: Registers = lambda *_: None
        self.place = self._reader.unit.place

    async def close(self) -> None:
        await super().close()
        self._reader.close()

    def with_words_swapped(self, signal: str) -> Value:
        """What the last registers would say in the other word order. None if that changes nothing."""

        def value_of(point: Point) -> Value:
            swapped = point.model_copy(update={"word_order": _OTHER_ORDER[point.word_order]})
            return register_value(swapped, self._registers) if point.size > 1 else None

        return signals_of(self.role, value_of).get(signal)

    def _advice(self, signal: str) -> str:
        if (swapped := self.with_words_swapped(signal)) is not None and self.is_plausible(signal, swapped):
            order = _OTHER_ORDER[self.role.read[signal][0].word_order]
            return f"With `word_order: {order}` in its profile it would be {swapped:.6g}"
        return f"{super()._advice(signal)}: addresses count from 0, and many manuals count from 1"

    async def _open(self) -> None:
        await self._reader.unit.open()

    def _is_open(self) -> bool:
        return self._reader.unit.is_open

    async def _fetch(self) -> tuple[Mapping[str, Value], float]:
        self._registers = await self._reader.read(self.role.points)
        return signals_of(self.role, lambda point: register_value(point, self._registers)), 0.0

    async def _read_back(self, place: Place) -> object:
        unit = await self._reader.unit_of(place.unit)
        try:
            return place.unpack(await unit.read(place.address or 0, place.size, place.table))
        except RefusedError as error:
            if error.is_permanent and isinstance(place, Step):
                return None  # some registers can only be written
            raise

    async def _send(self, writes: Sequence[Write]) -> None:
        requests: list[tuple[Step, list[int]]] = []
        for step, raw in writes:
            if requests and self.profile.merge_writes and _follows(*requests[-1], step):
                requests[-1][1].extend(step.pack(raw))
            else:
                requests.append((step, list(step.pack(raw))))
        for step, words in requests:
            function = 5 if step.table == "coil" else self.profile.write_function if len(words) == 1 else 16
            unit = await self._reader.unit_of(step.unit)
            await unit.write(step.address or 0, words, step.source or str(step.value), function)


def _follows(first: Step, words: Sequence[int], step: Step) -> bool:
    is_next = step.key == (first.unit, first.table, (first.address or 0) + len(words))
    return is_next and step.table == "holding" and len(words) + step.size <= _MAX_WRITE
