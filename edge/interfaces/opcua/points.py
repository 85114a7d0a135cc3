"""The centre's documents as a flat list of typed points. Their JSON schemas give the names and types."""

import json
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

Path = tuple[str, ...]

# What a caller with only some devices sees besides those. Anything else needs the whole site.
_PUBLIC = ("time", "import_price", "export_price")
_COMMON = {
    "state": (*_PUBLIC, "site", "timezone", "currency", "mode", "held_safe", "dry_run", "policies"),
    "plan": (*_PUBLIC, "step_s"),
}
_TYPES = {"number": "Double", "integer": "Int64", "boolean": "Boolean"}


class Point(NamedTuple):
    path: Path
    type: str  # a name in `ua.VariantType`
    is_array: bool
    description: str
    value: Any
    is_doubted: bool = False


def is_visible(path: Path, devices: list[str] | None) -> bool:
    if devices is None or len(path) < 2:
        return True
    return path[1] in (devices if path[0] == "devices" else _COMMON.get(path[0], ()))


def state_points(schema: Any, state: Any) -> Iterator[Point]:
    fields = dict(schema["properties"])
    device_schema = fields.pop("devices")["items"]
    yield from _points(schema["$defs"], {"properties": fields}, ("state",), state)
    for device in state["devices"]:
        for point in _points(schema["$defs"], device_schema, ("devices", device["name"]), device):
            if point.path[2] == "measurement" and device["health"] != "ok":
                yield point._replace(is_doubted=True)
            elif point.path[2] != "control" or device["control"]:
                yield point


def plan_points(schema: Any, plan: Any, devices: list[str]) -> Iterator[Point]:
    """With no plan its points stay, with no value."""
    fields, definitions, plan = dict(schema["properties"]), schema["$defs"], plan or {}
    each = {key: fields.pop(key)["additionalProperties"] for key in ("devices", "available_kw")}
    yield from _points(definitions, {"properties": fields}, ("plan",), plan)
    for name in devices:
        for key, path in (("devices", ("plan",)), ("available_kw", ("plan", "available_kw"))):
            yield from _points(definitions, each[key], ("devices", name, *path), plan.get(key, {}).get(name))


def _points(definitions: Any, field: Any, path: Path, value: Any) -> Iterator[Point]:
    schema = _resolved(definitions, field)
    if "properties" in schema:
        for key, inner in schema["properties"].items():
            yield from _points(definitions, inner, (*path, key), (value or {}).get(key))
        return
    is_array = schema.get("type") == "array"
    item = _resolved(definitions, schema["items"]) if is_array else schema
    kind = "DateTime" if item.get("format") == "date-time" else _TYPES.get(item.get("type"), "String")
    yield Point(path, kind, is_array, field.get("description", ""), value)


def _resolved(definitions: Any, schema: Any) -> Any:
    schema = next((each for each in schema.get("anyOf", ()) if each.get("type") != "null"), schema)
    return definitions[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


def converted(kind: str, value: Any) -> Any:
    """An array has no null, so NaN stands for it. A record, such as an alarm, is JSON text."""
    if kind == "Double":
        return float("nan" if value is None else value)
    if kind == "DateTime":
        return datetime.fromisoformat(value)
    return json.dumps(value) if kind == "String" and not isinstance(value, str) else value
