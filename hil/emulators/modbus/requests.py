"""Carries out one Modbus request. It shares no code with the adapter."""

import struct
from collections.abc import Sequence
from typing import Protocol

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITE_COIL, _WRITE_ONE, _WRITE_MANY = 5, 6, 16


class Unit(Protocol):
    def publish(self) -> None: ...

    def read(self, table: str, address: int, count: int) -> Sequence[int] | None:
        """None refuses the address."""

    def write(self, table: str, address: int, words: Sequence[int]) -> int | None:
        """The Modbus exception, if any."""


def refusal(request: bytes, code: int) -> bytes:
    return bytes((request[0] | 0x80, code))


def execute(unit: Unit, request: bytes) -> bytes:
    function = request[0]
    if function not in (*_READS, _WRITE_COIL, _WRITE_ONE, _WRITE_MANY):
        return refusal(request, ILLEGAL_FUNCTION)
    address, count = int.from_bytes(request[1:3]), int.from_bytes(request[3:5])
    length = 6 + 2 * count if function == _WRITE_MANY else 5
    if len(request) != length or (function not in (_WRITE_COIL, _WRITE_ONE) and not 1 <= count <= 125):
        return refusal(request, ILLEGAL_VALUE)
    if function in _READS:
        words = unit.read(_READS[function], address, count)
        if words is None:
            return refusal(request, ILLEGAL_ADDRESS)
        bits = sum(bool(word) << index for index, word in enumerate(words))
        data = struct.pack(f">{count}H", *words) if function > 2 else bits.to_bytes(-(-count // 8), "little")
        return bytes((function, len(data))) + data
    if function == _WRITE_COIL:
        code = unit.write("coil", address, [count == 0xFF00]) if count in (0, 0xFF00) else ILLEGAL_VALUE
    else:
        words = (count,) if function == _WRITE_ONE else struct.unpack(f">{count}H", request[6:])
        code = unit.write("holding", address, words)
    return refusal(request, code) if code else request[:5]
