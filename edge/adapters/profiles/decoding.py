"""Turns what a device holds into signals, by a role of its profile."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from edge.adapters.profiles.places import Place, Point
from edge.adapters.profiles.schema import Role

MAX_PAYLOAD = 64 * 1024

Value = float | bool | None
Registers = Callable[[Place, int], int | None]  # the word at an address in a place's unit and table


def signals_of(role: Role, value_of: Callable[[Point], Value]) -> dict[str, Value]:
    """A sum is missing if any of its parts is."""
    signals: dict[str, Value] = {}
    for name, points in role.read.items():
        values = [value for point in points if (value := value_of(point)) is not None]
        signals[name] = None if len(values) < len(points) else sum(values) if values[1:] else values[0]
    return signals


def register_value(point: Point, registers: Registers) -> Value:
    words = [registers(point, (point.address or 0) + offset) for offset in range(point.size)]
    exponent = 0 if point.scale_at is None else registers(point, point.scale_at)
    if None in words or exponent is None:
        return None
    return point.meaning(point.unpack([word or 0 for word in words]), (exponent ^ 0x8000) - 0x8000)


def parse_payload(payload: bytes | bytearray) -> Any:
    """JSON where it is that, and else plain text such as ON."""
    if len(payload) > MAX_PAYLOAD:
        return None
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        return payload.decode(errors="replace").strip()


def at_path(document: Any, path: str | None) -> Any:
    """The single value at keys or list indices that dots separate, or None."""
    for key in path.split(".") if path else ():
        if isinstance(document, list):
            document = {str(index): item for index, item in enumerate(document)}
        document = document.get(key) if isinstance(document, Mapping) else None
    return None if isinstance(document, list | dict) else document


def payload_of(raws: Mapping[str | None, object]) -> bytes:
    """The message that holds values at these paths. A value with no path is the whole message."""
    if None in raws:
        return (raw if isinstance(raw := raws[None], str) else json.dumps(raw)).encode()
    document: dict[str, Any] = {}
    for path, raw in raws.items():
        *sections, key = str(path).split(".")
        section = document
        for name in sections:
            if not isinstance(section.get(name), dict):
                section[name] = {}
            section = section[name]
        section[key] = raw
    return json.dumps(document, separators=(",", ":")).encode()
