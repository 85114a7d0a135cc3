"""The rows of a JSON document, as price services send them: a list of objects, or lists side by side."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.series.layout import Row
from edge.series.options import MAX_COLUMNS

MAX_JSON_BYTES = 8 * 1024 * 1024
MAX_DEPTH = 8

Record = dict[str, str]


def is_json(text: str) -> bool:
    head = "".join(text[:200].split())
    return head.startswith(('{"', "[{", "[[", "{}", "[]"))


def json_rows(text: str, path: Path) -> Iterator[Row]:
    """Lists with the same keys, such as today's and tomorrow's, are joined. Rows count as lines."""
    if len(text) > MAX_JSON_BYTES:
        raise InputError(f"{path}:1: passes the limit of {MAX_JSON_BYTES >> 20} MB for JSON. Ask for less.")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = (
            error.msg if isinstance(error, json.JSONDecodeError) else "it is too deep, or a number too long"
        )
        raise InputError(f"{path}:{getattr(error, 'lineno', 1)}: is not JSON: {cause}. Mend it.") from None
    tables: dict[tuple[str, ...], list[Record]] = {}
    for records in _tables(document, {}, MAX_DEPTH):
        if keys := next((tuple(record) for record in records if record), None):
            tables.setdefault(keys, []).extend(records)
    if not tables:
        raise InputError(f"{path}:1: holds no list of times and values. Check the address and its period.")
    keys, records = max(tables.items(), key=lambda table: len(table[1]))
    yield 1, list(keys)
    for number, record in enumerate(records, 1):
        yield number, [record.get(key, "") for key in keys]


def _tables(node: Any, around: Record, depth: int) -> Iterator[list[Record]]:
    """`around` is the unit that an enclosing object states."""
    if not depth or not node:
        return
    if isinstance(node, dict):
        around = {
            key: value for key, value in node.items() if key == "unit" and isinstance(value, str)
        } or around
        lists = {key: value for key, value in node.items() if _is_flat_list(value)}
        if 1 < len(lists) <= MAX_COLUMNS:
            rows = zip(*lists.values(), strict=False)
            yield [_record(dict(zip(lists, row, strict=True))) | around for row in rows]
        elif len(node) > 2 and all(key[:4].isdecimal() for key in node):  # values by their stamps
            yield [_record({"time": key, "value": value}) | around for key, value in node.items()]
        for value in node.values():
            yield from _tables(value, around, depth - 1)
    elif isinstance(node, list):
        if all(map(_is_flat_list, node)):
            node = [
                {f"column {at}" if at > 1 else "time": cell for at, cell in enumerate(row, 1)} for row in node
            ]
        if all(isinstance(each, dict) for each in node):
            yield [around | _record(each) for each in node]
        for each in node:
            yield from _tables(each, around, depth - 1)


def _is_flat_list(value: Any) -> bool:
    return (
        isinstance(value, list)
        and len(value) > 1
        and not any(isinstance(each, dict | list) for each in value)
    )


def _record(node: dict[str, Any], prefix: str = "", depth: int = 3) -> Record:
    record: Record = {}
    for key, value in node.items():
        if isinstance(value, dict) and depth:
            record |= _record(value, f"{prefix}{key}.", depth - 1)
        elif not isinstance(value, dict | list):
            record[prefix + key] = "" if value is None else str(value)
    return record
