"""Parses YAML into plain data, and remembers the line of every key.

Scalars follow YAML 1.2, so `no` and `06:00` stay text. A repeated key is an error, not an override.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from edge.errors import InputError
from edge.textfile import read_text

MAX_BYTES = 512 * 1024
MAX_DEPTH = 20
MAX_VALUES = 50_000  # with aliases expanded

KeyPath = tuple[str | int, ...]

_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_INTEGER = re.compile(r"[-+]?\d{1,18}")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    lines: dict[KeyPath, int]

    def line_of(self, keys: KeyPath) -> int:
        """The line of a key, or of the nearest section that holds it."""
        while keys and keys not in self.lines:
            keys = keys[:-1]
        return self.lines.get(keys, 1)


def read_yaml(path: Path) -> Document:
    text = read_text(path, MAX_BYTES)
    builder = _Builder(path, yaml.parse(text, Loader=yaml.SafeLoader))
    try:
        return Document(path, builder.document(), builder.lines)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else 1
        remedy = "Indent with spaces, not tabs" if "'\\t'" in str(error.problem) else _SYNTAX_REMEDY
        raise InputError(f"{path}:{line}: is not valid YAML: {error.problem}. {remedy}.") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}:{line}: holds a control character. Remove it.") from None


_SYNTAX_REMEDY = "Check the indentation, brackets and quotes here and just above"


class _Builder:
    """Works on the parser's events, so limits act before anything large or deep is built."""

    def __init__(self, path: Path, events: Iterator[yaml.Event]) -> None:
        self.lines: dict[KeyPath, int] = {}
        self._path = path
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._node(event, ())
                if value is not None and documents:
                    self._refuse(event, "a second document starts here. Remove the `---` line")
                if value is not None:
                    documents.append(value)
        return documents[0] if documents else None

    def _node(self, event: Any, keys: KeyPath) -> Any:
        if len(keys) > MAX_DEPTH:
            self._refuse(event, f"is nested deeper than the limit of {MAX_DEPTH}. Flatten it")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(event, f"*{event.anchor} is not defined above. Define it with &{event.anchor}")
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        if event.tag is not None:
            self._refuse(event, f"the tag {event.tag} is not supported. Remove it")
        before = self._values
        self._count(event, 1)
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(keys)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(keys)
        else:
            value = event.value if event.style else _scalar(event.value)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _sequence(self, keys: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self.lines[*keys, len(items)] = _line(event)
            items.append(self._node(event, (*keys, len(items))))
        return items

    def _mapping(self, keys: KeyPath) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse(event, "a key must be plain text. Write `name: value`")
            key = event.value
            if key in items:
                first = self.lines[*keys, key]
                self._refuse(event, f"{key!r} is repeated; it is also on line {first}. Remove or rename one")
            self.lines[*keys, key] = _line(event)
            items[key] = self._node(next(self._events), (*keys, key))
        if isinstance(items.get("<<"), dict):
            return {**items.pop("<<"), **items}
        return items

    def _count(self, event: yaml.Event, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            self._refuse(event, f"passes the limit of {MAX_VALUES:,} values. Use fewer entries or aliases")

    def _refuse(self, event: yaml.Event, problem: str) -> NoReturn:
        raise InputError(f"{self._path}:{_line(event)}: {problem}.")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if len(text) < 100 and _DECIMAL.fullmatch(text) else text
