"""The points of the published SunSpec models, and their values as registers."""

import json
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources

from edge.adapters.support import printable

MARKER = (0x5375, 0x6E53)  # "SunS"
END_OF_CHAIN = 0xFFFF

_SIGNED = {"int16", "int32", "int64", "sunssf", "pad"}
_ZERO_WHEN_ABSENT = {"acc16", "acc32", "acc64", "string"}


@dataclass(frozen=True, slots=True)
class Point:
    name: str
    offset: int  # from the model's ID register
    size: int
    type: str
    scale: str | None  # the point that holds its power of ten
    writable: bool

    @property
    def end(self) -> int:
        return self.offset + self.size

    @property
    def raw_range(self) -> tuple[int, int]:
        """What an integer point can hold, without the value that means "not implemented"."""
        count = 1 << 16 * self.size
        if self.type in _SIGNED:
            return 1 - count // 2, count // 2 - 1
        return (1, count - 1) if self.type in _ZERO_WHEN_ABSENT else (0, count - 2)

    def decode(self, registers: Sequence[int]) -> float | None:
        """Its unscaled value, or None where it is not implemented."""
        data = struct.pack(f">{self.size}H", *registers)
        if self.type == "float32":
            (number,) = struct.unpack(">f", data)
            return number if math.isfinite(number) else None
        raw = int.from_bytes(data, signed=self.type in _SIGNED)
        lowest, highest = (-10, 10) if self.type == "sunssf" else self.raw_range
        return raw if lowest <= raw <= highest else None

    def encode(self, raw: float | str | None) -> tuple[int, ...]:
        """A value out of range is clamped, so it never wraps round to the other sign."""
        length = 2 * self.size
        if isinstance(raw, str):
            data = raw.encode()[:length].ljust(length, b"\0")
        elif self.type == "float32":
            data = struct.pack(">f", math.nan if raw is None else raw)
        elif raw is not None:
            lowest, highest = self.raw_range
            data = min(max(round(raw), lowest), highest).to_bytes(length, signed=self.type in _SIGNED)
        elif self.type in _SIGNED:
            data = b"\x80".ljust(length, b"\0")
        else:
            data = (b"\0" if self.type in _ZERO_WHEN_ABSENT else b"\xff") * length
        return struct.unpack(f">{self.size}H", data)


@cache
def points_of(model: int) -> Mapping[str, Point]:
    """A model's fixed points, from the definitions that pysunspec2 ships. Repeating groups are left out."""
    file = resources.files("sunspec2") / "models" / "json" / f"model_{model}.json"
    definition = json.loads(file.read_bytes())["group"]
    entries = [(entry["name"], entry) for entry in definition["points"]]
    for group in definition.get("groups", ()):
        if "count" not in group:
            entries += [(f"{group['name']}.{entry['name']}", entry) for entry in group["points"]]
    points, offset = {}, 0
    for name, entry in entries:
        writable = entry.get("access") == "RW"
        points[name] = Point(name, offset, entry["size"], entry["type"], entry.get("sf"), writable)
        offset += entry["size"]
    return points


@dataclass(frozen=True, slots=True)
class Block:
    """Registers of one model from its ID on, read in one request so that values and scale factors agree."""

    model: int
    registers: Sequence[int]

    def raw(self, name: str | None) -> float | None:
        point = points_of(self.model).get(name or "")
        if point is None or point.end > len(self.registers):
            return None
        return point.decode(self.registers[point.offset : point.end])

    def step(self, name: str) -> float | None:
        """What one count of a point is worth."""
        point = points_of(self.model).get(name)
        if point is None:
            return None
        exponent = self.raw(point.scale) if point.scale else 0
        return None if exponent is None else 10.0**exponent

    def value(self, name: str) -> float | None:
        raw, step = self.raw(name), self.step(name)
        return None if raw is None or step is None else raw * step

    def text(self, name: str) -> str:
        point = points_of(self.model)[name]
        data = b"".join(register.to_bytes(2) for register in self.registers[point.offset : point.end])
        return printable(data.partition(b"\0")[0].decode(errors="replace"))


class Blocks(dict[int, Block]):
    """Blocks by model. Every point of a model that the device lacks is missing."""

    def __missing__(self, model: int) -> Block:
        return Block(model, ())
