"""The cells of one sheet's XML.

A sheet is flat and regular, so patterns read it several times faster than a parser's events, in little
memory. They expand no entity that a file defines.
"""

import html
import re
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import IO, TextIO

from edge.errors import InputError
from edge.series.layout import Row
from edge.series.options import MAX_CELLS, MAX_COLUMNS, MAX_INTERVALS
from edge.series.spelling import DAY_S

_CHUNK = 1 << 16
_MAX_ROW = 1 << 19  # characters
# A row's number; or a cell's column, its other attributes, and its value: plain, or else among further tags.
_ROW_OR_CELL = re.compile(
    r"""<(?:\w++:)?+(?:(row)(?:[^<>]*?\sr=["'](\d+))?(?!\w)"""
    r'|c(?: r="([A-Z]{1,3})\d*")?((?:\s[^<>]*+)?/?)>'
    r"(?:<v>([^<]*+)</v>|((?:[^<]++|<(?!/?(?:\w+:)?(?:c|row)[\s/>]))*+)))"
)
_NO_ROW = ("end", "", "", "", "", "")


def attributes(tag: str) -> dict[str, str]:
    """By their names with no namespace."""
    pairs = re.findall(r"""\s(?:\w+:)?(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)')""", tag)
    return {name: html.unescape(double or single) for name, double, single in pairs}


def elements(xml: str, name: str) -> Iterator[str]:
    """What each element of that name holds."""
    return (match[1] or "" for match in _element(name).finditer(xml))


@cache
def _element(name: str) -> re.Pattern[str]:
    tag = rf"(?:\w+:)?{name}"
    return re.compile(rf"<{tag}(?:\s[^<>]*+)?(?:(?<=/)>|/>|>((?:[^<]++|<(?!/?{tag}[\s/>]))*+))")


def text_in(xml: str) -> str:
    """A text may be split into runs, and be followed by its pronunciation."""
    return html.unescape("".join(elements(xml.partition("rPh ")[0], "t"))).replace("_x000D_", "")


class Cells:
    def __init__(self, texts: list[str], date_styles: set[str], *, is_1904: bool) -> None:
        self._texts = texts
        self._date_styles = date_styles
        self._day_zero = date(1904, 1, 1) if is_1904 else date(1899, 12, 30)
        self._kind_of = lru_cache(4096)(self._kind)
        self._day = lru_cache(64)(lambda days: (self._day_zero + timedelta(days)).isoformat())

    def rows(self, file: TextIO, path: Path) -> Iterator[Row]:
        """Those that are not empty."""
        line = place = count = 0
        cells: list[str] = []
        for xml in _whole_rows(file):
            found = _ROW_OR_CELL.findall(xml)
            count += len(found)
            for row, number, letters, others, value, body in [*found, _NO_ROW]:
                if row:
                    if cells:
                        yield line, cells
                    line, place, cells = int(number) if number else line + (row == "row"), -1, []
                    continue
                kind, column = self._kind_of(others)
                place = _place(letters or column) if letters or column else place + 1
                if text := self._text(kind, value, body):
                    if (blanks := place - len(cells)) > 0:
                        _check_size(path, line, count, place)
                        cells += [""] * blanks
                        count += blanks
                    cells.append(text)
            _check_size(path, line, count, 0)

    def _kind(self, tag: str) -> tuple[str, str]:
        """The cell's type, and its column if the writer puts that last."""
        found = attributes(tag)
        kind = found.get("t", "n")
        is_date = kind == "n" and found.get("s", "0") in self._date_styles
        return "date" if is_date else kind, found.get("r", "").rstrip("0123456789")[:3]

    def _text(self, kind: str, value: str, body: str) -> str:
        if kind == "inlineStr":
            return text_in(body)
        if not (value := value or next(elements(body, "v"), "").strip()):
            return ""
        if kind == "n":
            text = value if len(value) < 16 else repr(float(value))  # 0.1 is written 0.10000000000000001
            return f"{text}0" if text[-4:-3] == "." else text  # so that 1.234 cannot be taken for thousands
        if kind == "date":
            seconds = round(float(value) * DAY_S)
            if seconds <= DAY_S:
                return _clock(seconds)
            return f"{self._day(seconds // DAY_S)} {_clock(seconds % DAY_S)}"
        if kind == "b":
            return str(value == "1")
        return self._texts[int(value)] if kind == "s" else html.unescape(value)


def check_tags(file: IO[bytes], path: Path) -> None:
    """Counting is quick, so a sheet that is too large is refused before its cells are read."""
    rows = cells = 0
    while chunk := file.read(_CHUNK):
        rows, cells = rows + chunk.count(b"<row"), cells + chunk.count(b"<c")
        _check_size(path, rows, cells, 0)


def _whole_rows(file: TextIO) -> Iterator[str]:
    rest = ""
    while chunk := file.read(_CHUNK):
        rest += chunk
        if (end := max(rest.rfind("/row>"), rest.rfind(":row>"))) >= 0:
            yield rest[: end + 5]
            rest = rest[end + 5 :]
        if len(rest) > _MAX_ROW:
            if re.search(r"<(?:\w+:)?c[\s>]", rest):
                raise ValueError("a row has no end")
            rest = rest[rest.rfind("<") :][:_CHUNK]  # empty rows, or what follows the data


def _check_size(path: Path, line: int, cells: int, place: int) -> None:
    if line > MAX_INTERVALS or cells > MAX_CELLS or place >= MAX_COLUMNS:
        limit = f"{MAX_INTERVALS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
        raise InputError(f"{path}:{line}: passes the limit of {limit}. Split it.")


@lru_cache(4096)
def _place(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


@lru_cache(4096)
def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
