"""A device's holding registers, laid out as a chain of SunSpec models."""

import math
from collections.abc import Mapping, Sequence

from edge.adapters.sunspec.points import END_OF_CHAIN, MARKER, Point, points_of

BASE = 40000


class Registers:
    """Every point starts as not implemented."""

    def __init__(self, models: Sequence[int]) -> None:
        self.words = list(MARKER)
        self._starts: dict[int, int] = {}
        self._writable: dict[int, tuple[int, Point]] = {}
        for model in models:
            start = self._starts[model] = len(self.words)
            for point in points_of(model).values():
                self.words += point.encode(None)
                if point.writable:
                    self._writable[start + point.offset] = model, point
            self.set(model, ID=model, L=len(self.words) - start - 2)
        self.words += (END_OF_CHAIN, 0)

    def __contains__(self, model: int) -> bool:
        return model in self._starts

    def raw(self, model: int, name: str) -> float | None:
        point = points_of(model)[name]
        start = self._starts[model] + point.offset
        return point.decode(self.words[start : start + point.size])

    def step(self, model: int, name: str) -> float:
        scale = points_of(model)[name].scale
        return 10.0 ** ((self.raw(model, scale) or 0) if scale else 0)

    def value(self, model: int, name: str) -> float:
        return (self.raw(model, name) or 0) * self.step(model, name)

    def set(self, model: int, **raws: float | str | None) -> None:
        """Does nothing for a model that the device lacks."""
        if model in self._starts:
            for name, raw in raws.items():
                point = points_of(model)[name]
                start = self._starts[model] + point.offset
                self.words[start : start + point.size] = point.encode(raw)

    def measure(self, model: int, **values: float | None) -> None:
        """Sets points that share a scale factor, and picks the finest factor that holds them all."""
        if model not in self._starts:
            return
        point = points_of(model)[next(iter(values))]
        if point.scale is None:
            self.set(model, **values)
            return
        largest = max(abs(value or 0) for value in values.values())
        exponent = math.ceil(math.log10(max(largest / point.raw_range[1], 0.01)))
        raws = {name: None if value is None else value / 10.0**exponent for name, value in values.items()}
        self.set(model, **raws, **{point.scale: exponent})

    def read(self, address: int, count: int) -> Sequence[int] | None:
        start = address - BASE
        return self.words[start : start + count] if 0 <= start <= len(self.words) - count else None

    def parse_write(
        self, address: int, words: Sequence[int]
    ) -> Mapping[tuple[int, str], float | None] | None:
        """The raw values by model and point, or None unless all are whole, writable and implemented."""
        raws, done = {}, 0
        while done < len(words):
            if (found := self._writable.get(address - BASE + done)) is None:
                return None
            model, point = found
            if done + point.size > len(words) or self.raw(model, point.name) is None:
                return None
            raws[model, point.name] = point.decode(words[done : done + point.size])
            done += point.size
        return raws
