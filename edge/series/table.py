"""A file as named columns of text. A cell that recurs is kept, and later parsed, only once."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.errors import InputError
from edge.fields import shown
from edge.series import options as limits
from edge.series import regroup
from edge.series.json_rows import is_json, json_rows
from edge.series.layout import SAMPLE_ROWS, Row, all_clean, clean, find_data, heading_of
from edge.series.nem12 import is_nem12, nem12_rows
from edge.series.numbers import is_missing, is_number
from edge.series.options import ReadOptions
from edge.series.rows import separator_of, text_of, text_rows
from edge.series.spelling import is_stamp, spelt_out
from edge.series.vocabulary import fold
from edge.series.workbook import workbook_rows
from edge.textfile import read_bytes

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_SAMPLE = 40
_LISTED = 20
_TRIAL_ROWS = 10_000


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    texts: list[str]  # the different cells; where nearly all differ, some may be repeated
    codes: NDArray[Any]  # for each row, its place in `texts`
    below: str = ""  # further header rows
    above: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} {self.below}".strip()

    @cached_property
    def sample(self) -> list[str]:
        return list(itertools.islice(itertools.filterfalse(is_missing, self.texts), _SAMPLE))

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Judged on rows, so that a footer or one slip does not count for much."""
        rows = self.codes[:: max(len(self.codes) // _SAMPLE, 1) | 1][: 2 * _SAMPLE].tolist()
        cells = [self.texts[code] for code in rows if not is_missing(self.texts[code])] or self.sample
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    @cached_property
    def is_numeric(self) -> bool:
        return self.mostly(is_number)

    def rows_where(self, test: Callable[[str], object]) -> Mask:
        passes: Mask = np.array([bool(test(text)) for text in self.texts], bool)[self.codes]
        return passes

    def cell(self, row: int | np.integer[Any]) -> str:
        return self.texts[int(self.codes[row])]

    def take(self, rows: Indices | Mask) -> "Column":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return replace(self, texts=[self.texts[code] for code in used.tolist()], codes=codes)


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    lines: NDArray[Any]
    titles: list[str]
    separator: str  # empty for a workbook or JSON
    header_line: int
    notes: list[str]  # what was assumed; shared by every part of one file

    def take(self, rows: Indices | Mask) -> "Table":
        return replace(self, columns=[column.take(rows) for column in self.columns], lines=self.lines[rows])

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def fault(self, problem: str, row: int | np.integer[Any] | None = None) -> InputError:
        return InputError(f"{self.path}:{self.header_line if row is None else self.lines[row]}: {problem}.")

    def find(self, name: str, flag: str) -> Column:
        """By its header, else by a part of it, else by its number from 1."""
        wanted = fold(name)
        tests: tuple[Callable[[Column], bool], ...] = (
            lambda column: column.name == name,
            lambda column: wanted in (fold(column.name), fold(column.label)),
            lambda column: wanted.isdecimal() and self.columns.index(column) + 1 == int(wanted),
            lambda column: wanted == fold(column.name.replace("[", "(").partition("(")[0]),
            lambda column: fold(column.label).startswith(wanted),
            lambda column: wanted in fold(f"{column.above} {column.label}"),
        )
        found = next(filter(None, (list(filter(test, self.columns)) for test in tests)), [])
        if len(found) != 1:
            problem = "fits several columns" if found else "is not a column"
            choices = self.listed(found or self.columns)
            raise self.fault(f"{flag}: {shown(name)} {problem}. Give a name or number from {choices}")
        return found[0]

    def listed(self, columns: Iterable[Column]) -> str:
        return listing(f"{shown(column.name)} ({self.columns.index(column) + 1})" for column in columns)


def listing(items: Iterable[str]) -> str:
    first = list(itertools.islice(items, _LISTED + 1))
    return ", ".join(first[:_LISTED]) + " and more" * (len(first) > _LISTED)


def read_table(path: Path, options: ReadOptions, content: bytes | None = None) -> Table:
    """With `content`, the path is only a name for messages."""
    notes: list[str] = []
    rows, separator = _open(
        path, read_bytes(path, limits.MAX_BYTES) if content is None else content, options, notes
    )
    sample = _sample(rows, path)
    if regroup.is_one_column(sample):
        text = regroup.first_cells(itertools.chain(sample, rows))
        separator = separator_of(text, path)
        sample = _sample(rows := text_rows(text, separator, path), path)
    if sample and is_nem12(sample):
        sample = _sample(rows := nem12_rows(itertools.chain(sample, rows), path), path)
    elif (days := regroup.days_across(sample)) is not None:
        sample = _sample(rows := iter(regroup.turned(itertools.chain(sample, rows), days, path)), path)
        notes.append("each column is a day, and is read as a row")
    if (found := find_data(sample) or find_data(sample := regroup.with_calendar_header(sample))) is None:
        raise InputError(
            f"{path}:1: no row with a date and a value begins within {limits.MAX_TITLE_ROWS} rows. "
            "Separate cells by commas, semicolons or tabs, and write the year: 2024-06-19 12:00,18.3."
        )
    top, data = sample[: found[0]], sample[found[0] :]
    widths = sorted(
        max((at for at, cell in enumerate(cells, 1) if cell.strip()), default=1) for _, cells in data
    )
    heading = heading_of(top, widths[len(widths) // 2] if top else widths[-1])
    width = len(heading.names)
    if separator != "," or not any(heading.names):
        width = max(width, widths[len(widths) // 2])
    rows = itertools.chain(data, rows)
    if separator:
        usual = sorted(len(cells) for _, cells in data)[len(data) // 2]
        rows = _checked(rows, width, usual, path, notes, is_split_at_commas=separator == ",")
    lines, cells = _factorised(rows, width, path)
    padded = (
        itertools.chain(part, itertools.repeat("")) for part in (heading.names, heading.below, heading.above)
    )
    columns = [
        Column(name or below or f"column {place}", texts, codes, below if name else "", above)
        for place, ((texts, codes), name, below, above) in enumerate(zip(cells, *padded, strict=False), 1)
    ]
    return Table(path, columns, lines, heading.titles, separator, top[-1][0] if top else 1, notes)


def _sample(rows: Iterator[Row], path: Path) -> list[Row]:
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    if wide := [line for line, cells in sample if len(cells) > limits.MAX_COLUMNS]:
        raise InputError(
            f"{path}:{wide[0]}: passes the limit of {limits.MAX_COLUMNS:,} columns. Remove some."
        )
    return sample


def _open(path: Path, data: bytes, options: ReadOptions, notes: list[str]) -> tuple[Iterator[Row], str]:
    if data.startswith(b"PK\x03\x04"):
        return workbook_rows(data, path, options.sheet), ""
    text = text_of(data, path, options.encoding, notes)
    if is_json(text):
        return json_rows(text, path), ""
    separator = separator_of(text, path)
    return text_rows(text, separator, path), separator


def _checked(
    rows: Iterator[Row], width: int, usual: int, path: Path, notes: list[str], *, is_split_at_commas: bool
) -> Iterator[Row]:
    """A cell too many or too few shifts those after it."""
    short = []
    for row in rows:
        line, cells = row
        if not len(cells) == usual == width:
            is_long = any(map(str.strip, cells[width:])) or (
                is_split_at_commas and len(cells) > max(usual, width)
            )
            if (is_long or len(cells) < min(usual, width)) and any(
                is_stamp(clean(cell)) or spelt_out(cell) for cell in cells[:10]
            ):
                if is_long:
                    raise InputError(
                        f"{path}:{line}: has {len(cells)} cells where the header has {width}. Mend the row; "
                        "between commas, numbers need a decimal point."
                    )
                short.append(line)
        yield row
    if short:
        notes.append(f"{len(short)} rows lack cells, taken to be their last; the first is line {short[0]}")


class _Cells:
    """One column while it is read."""

    def __init__(self) -> None:
        self.codes = array("i")
        self._unsearched: list[str] = []
        self._places: dict[str, int] = defaultdict(itertools.count().__next__)

    def __len__(self) -> int:
        return len(self._unsearched) + len(self._places)

    def add(self, texts: tuple[str, ...], *, has_room: bool) -> None:
        """Where nearly all differ, looking for repeats takes half the time of reading, and saves little."""
        if has_room and len(self.codes) > _TRIAL_ROWS and len(self) > 0.9 * len(self.codes):
            self.codes.extend(range(len(self), len(self) + len(texts)))
            self._unsearched += [*self._places, *texts]
            self._places = defaultdict(itertools.count(len(self._unsearched)).__next__)
        else:
            self.codes.extend(map(self._places.__getitem__, texts))

    def texts(self) -> list[str]:
        return all_clean([*self._unsearched, *self._places])


def _factorised(
    rows: Iterator[Row], width: int, path: Path
) -> tuple[NDArray[Any], list[tuple[list[str], NDArray[Any]]]]:
    lines, columns, kept = array("i"), [_Cells() for _ in range(width)], 0
    while chunk := list(itertools.islice(rows, max(2000 // width, 1))):
        for line, cells in chunk:
            lines.append(line)
            if len(cells) != width:
                cells[:] = (cells + [""] * width)[:width]
        for column, texts in zip(columns, zip(*(row for _, row in chunk), strict=True), strict=True):
            column.add(texts, has_room=kept < limits.MAX_DISTINCT_CELLS // 2)
        kept = sum(map(len, columns))
        if len(lines) * width > limits.MAX_CELLS or kept > limits.MAX_DISTINCT_CELLS:
            limit = f"{limits.MAX_CELLS:,} cells, or {limits.MAX_DISTINCT_CELLS:,} different ones"
            raise InputError(f"{path}:{lines[-1]}: passes the limit of {limit}. Split it, or remove columns.")
    return np.array(lines), [(column.texts(), np.array(column.codes)) for column in columns]
