"""Holds a profile to its own samples, so that a slip in it is caught before it meets a device."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from edge.adapters.profiles.decoding import Value, at_path, register_value, signals_of
from edge.adapters.profiles.places import Point, spelling
from edge.adapters.profiles.schema import KeyPath, Profile, Role, Sample


def sample_faults(profile: Profile) -> Iterator[tuple[KeyPath, str]]:
    for name, role in profile.roles.items() if profile.protocol != "sunspec" else ():
        for index, sample in enumerate(role.samples):
            keys = (name, "samples", index)
            try:
                signals = _decode(profile.protocol, role, sample)
            except ValueError as error:
                yield (*keys, "raw"), str(error)
                continue
            for signal, expected in sample.reads.items():
                if signal not in signals:
                    yield (*keys, "reads", signal), "is not under `read`. Add it there, or remove it here"
                elif not _agree(found := signals[signal], expected, profile.tolerance):
                    read = "no value" if found is None else f"{found:.7g}"
                    remedy = "Check its place, type, word_order and scale"
                    yield (*keys, "reads", signal), f"the profile reads {read}, not {expected}. {remedy}"


def sample_registers(raw: Mapping[str, Any]) -> dict[int, int]:
    registers: dict[int, int] = {}
    for key, words in raw.items():
        words = words if isinstance(words, list) else [words]
        try:
            start = int(key, 16 if key.startswith("0x") else 10)
        except ValueError:
            raise ValueError(f"{key[:20]!r} is not an address. Write `52: [0x44E3, 0x9C8A]`") from None
        if not all(type(word) is int and 0 <= word <= 0xFFFF for word in words):
            raise ValueError(f"the words at {start} are not registers. Write each from 0 to 0xFFFF")
        registers |= dict(enumerate(words, start))
    return registers


def _decode(protocol: str, role: Role, sample: Sample) -> dict[str, Value]:
    if protocol == "modbus":
        registers = sample_registers(sample.raw)
        return signals_of(role, lambda point: register_value(point, lambda _, at: registers.get(at)))

    def value_of(point: Point) -> Value:
        return point.meaning(at_path(sample.raw.get(point.node or point.topic or "."), point.path))

    return signals_of(role, value_of)


def _agree(found: Value, expected: object, tolerance: float) -> bool:
    if isinstance(found, float) and isinstance(expected, int | float):
        return math.isclose(found, expected, rel_tol=tolerance, abs_tol=1e-9)
    return spelling(found) == spelling(expected)
