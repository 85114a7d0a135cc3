"""Reads a profile's registers in as few requests as the device allows."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from edge.adapters.modbus.unit import ModbusUnit, RefusedError
from edge.adapters.profiles.decoding import Registers
from edge.adapters.profiles.places import Place
from edge.adapters.profiles.schema import Profile, span_of
from edge.devices.links import ModbusAddress


@dataclass(order=True)
class Block:
    unit: int
    table: str
    start: int
    end: int
    has_gap: bool = False


def blocks_for(places: Iterable[Place], own_unit: int, max_read: int, max_gap: int) -> list[Block]:
    blocks: list[Block] = []
    for each in sorted(Block(place.unit or own_unit, place.table, *span_of(place)) for place in places):
        last = blocks[-1] if blocks else None
        fits = last and each.start - last.end <= max_gap and each.end - last.start <= max_read
        if last and fits and (last.unit, last.table) == (each.unit, each.table):
            last.has_gap |= each.start > last.end
            last.end = max(last.end, each.end)
        else:
            blocks.append(each)
    return blocks


class BlockReader:
    """A product may spread over several units at one address."""

    def __init__(self, connections: dict[Hashable, Any], link: ModbusAddress, profile: Profile) -> None:
        self.unit = ModbusUnit(connections, link)
        self._others: dict[int, ModbusUnit] = {}
        self._connections = connections
        self._max_read, self._max_gap = profile.max_read, profile.max_gap

    def close(self) -> None:
        for unit in (self.unit, *self._others.values()):
            unit.close()

    async def unit_of(self, number: int | None) -> ModbusUnit:
        if number in (None, self.unit.link.unit):
            return self.unit
        assert number is not None
        if number not in self._others:
            link = self.unit.link.model_copy(update={"unit": number})
            self._others[number] = ModbusUnit(self._connections, link)
        if not self._others[number].is_open:
            await self._others[number].open()
        return self._others[number]

    async def read(self, places: Iterable[Place]) -> Registers:
        places, own_unit = list(places), self.unit.link.unit
        read: list[tuple[Block, dict[int, int]]] = []
        for block in blocks_for(places, own_unit, self._max_read, self._max_gap):
            unit = await self.unit_of(block.unit)
            try:
                words = await unit.read(block.start, block.end - block.start, block.table)
            except RefusedError as error:
                if not (error.is_permanent and block.has_gap):
                    raise
                self._max_gap = 0  # it refuses the registers between those that it has
                return await self.read(places)
            read.append((block, dict(enumerate(words, block.start))))

        def word_at(place: Place, address: int) -> int | None:
            """From the one request that holds all of the place, so a value and its scale factor agree."""
            start, end = span_of(place)
            for block, words in read:
                is_there = (block.unit, block.table) == (place.unit or own_unit, place.table)
                if is_there and block.start <= start and end <= block.end:
                    return words[address]
            return None

        return word_at
