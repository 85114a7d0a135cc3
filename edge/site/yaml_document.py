"""Parses YAML into plain data, and remembers the line of every key.

Scalars follow YAML 1.2, so `no` and `06:00` stay text. A repeated key is an error, not an override.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import yaml

from edge.errors import InputError
from edge.fields import shown
from edge.textfile import read_text

MAX_BYTES = 512 * 1024
MAX_DEPTH = 20
MAX_VALUES = 20_000  # with aliases expanded

KeyPath = tuple[str | int, ...]

_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
# 007 stays text: it may be a name, and other readers take it for an octal number.
_INTEGER = re.compile(r"[-+]?(?!0\d)\d{1,18}")
_HEXADECIMAL = re.compile(r"0x[0-9a-fA-F]{1,15}")
_DECIMAL = re.compile(r"[-+]?(?!0\d)(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SURROGATE = re.compile("[\ud800-\udfff]")

# What a line may hold that breaks YAML, and the remedy.
_SLIPS = (
    (re.compile("[\u00a0\u2000-\u200b\u202f\u3000]"), "Replace its special spaces with plain ones"),
    (re.compile(r"\t"), "Use spaces, not tabs"),
    (re.compile(r"^\s*```"), "Remove the Markdown fence"),
    (re.compile(r"^\s*\w+:[^\s:]"), "Put a space after the colon"),
    (re.compile(r"^\s*\w+\s*="), "Write `key: value`, not `key = value`"),
    (re.compile(r"^(<{7}|={7}|>{7})"), "Resolve the merge conflict"),
)


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    lines: dict[KeyPath, int]
    blanks: tuple[KeyPath, ...] = ()  # keys with nothing after the colon

    def line_of(self, keys: KeyPath) -> int:
        """The line of a key, or of the nearest section that holds it."""
        while keys and keys not in self.lines:
            keys = keys[:-1]
        return self.lines.get(keys, 1)

    def refuse(self, faults: Iterable[tuple[KeyPath, str]]) -> None:
        """If there are any, raises them together, each with its file, line and keys."""
        lines = [f"{self.path}:{self.line_of(k)}: {'.'.join(map(str, k))}: {text}." for k, text in faults]
        if lines:
            raise InputError("\n".join(lines))


def read_yaml(path: Path) -> Document:
    text = read_text(path, MAX_BYTES)
    builder = _Builder(path, yaml.parse(text, Loader=yaml.SafeLoader))
    try:
        return Document(path, builder.document(), builder.lines, tuple(builder.blanks))
    except yaml.MarkedYAMLError as error:
        line, remedy = _locate(error, text.split("\n"))
        raise InputError(f"{path}:{line}: is not valid YAML: {str(error.problem)[:80]}. {remedy}.") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}:{line}: holds a control character. Remove it.") from None
    except (ValueError, OverflowError):  # the scanner's own, at a huge number in an escape or a directive
        line = max(builder.lines.values(), default=1)
        raise InputError(
            f"{path}:{line}: is not valid YAML from here on. Check its \\ and % signs."
        ) from None


def _locate(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    """The parser often stops a line after the slip, or at the end of the file."""
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
    context = error.context or ""
    if "quoted scalar" in context or "simple key" in context:
        marks.reverse()
    stop = min(marks[0].line, len(lines) - 1) if marks else 0
    for index in (stop, max(stop - 1, 0)):
        for slip, remedy in _SLIPS:
            if slip.search(lines[index].partition(" #")[0]):
                return index + 1, remedy
    if "flow" in context and marks:
        return stop + 1, f"Check the commas and brackets from line {marks[-1].line + 1} to here"
    return stop + 1, "Check the indentation, brackets and quotes here and just above"


class _Builder:
    """Works on the parser's events, so limits act before anything large or deep is built."""

    def __init__(self, path: Path, events: Iterator[yaml.Event]) -> None:
        self.lines: dict[KeyPath, int] = {}
        self.blanks: list[KeyPath] = []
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
            value = self._text(event) if event.style else _scalar(event.value)
            if keys and not event.style and not event.value:
                self.blanks.append(keys)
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
            key = self._text(event)
            if key in items:
                first = self.lines[*keys, key]
                self._refuse(event, f"{shown(key)} is repeated from line {first}. Remove or rename one")
            self.lines[*keys, key] = _line(event)
            items[key] = self._node(next(self._events), (*keys, key))
        merged = items.pop("<<", [])
        for section in merged if isinstance(merged, list) else [merged]:
            if not isinstance(section, dict):
                self._refuse(event, "the `<<` above does not name a section. Write `<<: *name`")
            items = section | items
        return items

    def _text(self, event: yaml.ScalarEvent) -> str:
        """JSON writers spell a character beyond U+FFFF as two escapes."""
        text: str = event.value
        if _SURROGATE.search(text):
            try:
                return text.encode("utf-16", "surrogatepass").decode("utf-16")
            except UnicodeDecodeError:
                self._refuse(event, "holds an escape that is no character. Type the character itself")
        return text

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
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    return float(text) if len(text) < 100 and _DECIMAL.fullmatch(text) else text
