"""Finds a device's SunSpec models, and reads and writes their points."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from edge.adapters.modbus import MAX_READ, ModbusUnit, RefusedError
from edge.adapters.sunspec.points import END_OF_CHAIN, MARKER, Block, Blocks, points_of
from edge.errors import DeviceError

BASES = (40000, 0, 50000)
COMMON = 1
_MAX_MODELS = 100
_MAX_REPEATS = 32  # of one model in a row, such as the strings of a battery


class NoMarkerError(DeviceError):
    """It answers, but not as a SunSpec device."""


class Span(NamedTuple):
    """Registers of a model, from its ID on."""

    address: int
    size: int
    model: int

    @property
    def end(self) -> int:
        return self.address + self.size


class Chain:
    def __init__(self, unit: ModbusUnit, spans: Sequence[Span]) -> None:
        self.unit = unit
        self.spans = spans
        self._first = {span.model: span for span in reversed(spans)}
        self._merges = True

    @classmethod
    async def discover(cls, unit: ModbusUnit, base: int | None = None) -> "Chain":
        bases = BASES if base is None else (base,)
        refusal = None
        for address in bases:
            try:
                if tuple(await unit.read(address, 2)) == MARKER:
                    break
            except RefusedError as error:
                refusal = refusal or (None if error.is_permanent else error)
        else:
            raise refusal or NoMarkerError(
                f"{unit.place}: no SunSpec marker at {', '.join(map(str, bases))}. "
                "Switch SunSpec on in the device, and check the link's unit and base."
            )
        return cls(unit, await _walk(unit, address + 2))

    def __contains__(self, model: int) -> bool:
        return model in self._first

    def parts(self) -> list["Chain"]:
        """Each common model begins a device, such as the meter behind an inverter."""
        starts = [index for index, span in enumerate(self.spans) if span.model == COMMON or not index]
        ends = [*starts[1:], len(self.spans)]
        return [Chain(self.unit, self.spans[start:end]) for start, end in zip(starts, ends, strict=False)]

    def part(self, number: int) -> "Chain":
        if number > len(parts := self.parts()):
            raise DeviceError(f"{self.unit.place}: it has {len(parts)} parts. Lower the link's part.")
        return parts[number - 1]

    def listing(self) -> str:
        return ", ".join(str(span.model) for span in self.spans) or "none"

    def select(self, points: Mapping[int, Iterable[str]]) -> list[Span]:
        """What to read for these points and their scale factors, of the models that the device has."""
        spans = []
        for model, names in points.items():
            if span := self._first.get(model):
                known = points_of(model)
                wanted = [known[name] for name in names if name in known]
                ends = [each.end for point in wanted for each in (point, known[point.scale or point.name])]
                spans.append(span._replace(size=min(max(ends, default=2), span.size)))
        return sorted(spans)

    def start_of(self, model: int, count: int = MAX_READ) -> Span:
        span = self._first[model]
        return span._replace(size=min(span.size, count))

    async def read(self, spans: Sequence[Span]) -> Blocks:
        """Neighbours share a request, unless the device refuses the registers between them."""
        blocks = Blocks()
        while spans:
            start = spans[0].address
            group = [span for span in spans if span.end - start <= MAX_READ] if self._merges else spans[:1]
            try:
                registers = await self.unit.read(start, group[-1].end - start)
            except RefusedError as error:
                if len(group) == 1 or not error.is_permanent:
                    raise
                self._merges = False
                continue
            for span in group:
                if registers[span.address - start] != span.model:
                    raise DeviceError(
                        f"{self.unit.place}: model {span.model} is no longer at {span.address}. "
                        "Its map has changed, and is read again on reconnection."
                    )
                blocks[span.model] = Block(span.model, registers[span.address - start : span.end - start])
            spans = spans[len(group) :]
        return blocks

    async def write(self, model: int, raws: Mapping[str, int]) -> None:
        """Adjacent points, in one request."""
        points = [points_of(model)[name] for name in raws]
        registers = [register for point in points for register in point.encode(raws[point.name])]
        address = self._first[model].address + points[0].offset
        await self.unit.write(address, registers, f"{' and '.join(raws)} of model {model}")

    async def identity(self, model: int) -> str:
        """Maker and model of the part that holds a model. An inverter's meter has a common model too."""
        before = [span for span in self.spans if span.model == COMMON and span < self._first[model]]
        if not before:
            return ""
        span = before[-1]._replace(size=min(before[-1].size, points_of(COMMON)["Md"].end))
        common = (await self.read([span]))[COMMON]
        return f"{common.text('Mn')} {common.text('Md')}".strip()


async def _walk(unit: ModbusUnit, address: int) -> list[Span]:
    """Follows the lengths on the wire, which may differ from the published ones."""
    spans: list[Span] = []
    while address + 2 <= 0x10000:
        try:
            model, length = await unit.read(address, 2)
        except RefusedError as error:
            if not error.is_permanent:
                raise
            return spans  # some devices have no end marker
        if model in (END_OF_CHAIN, 0):
            return spans
        spans.append(Span(address, 2 + length, model))
        address += 2 + length
        repeats = sum(span.model == model for span in spans[-_MAX_REPEATS - 1 :])
        if len(spans) > _MAX_MODELS or repeats > _MAX_REPEATS:
            break
    raise DeviceError(
        f"{unit.place}: its chain of SunSpec models loops or never ends: it was given up at model number "
        f"{len(spans)}. Check the link's unit and base, or describe the device in a profile."
    )
