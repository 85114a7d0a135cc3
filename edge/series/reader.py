"""Reads a series file: CSV with `time,load_kw,pv_kw,import_price,export_price` at a regular step."""

import csv
import io
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.fields import format_duration, shown
from edge.series.series import Series, iso, parse_time
from edge.textfile import read_text

COLUMNS = (
    "load_kw",
    "pv_kw",
    "import_price",
    "export_price",
    "wind_kw",
    "flexible_kw",
    "ambient_c",
    "load_kvar",
)
MAX_BYTES = 128 * 1024 * 1024
MAX_INTERVALS = 2_000_000
MAX_VALUE = 1e9
MAX_TITLE_LINES = 20

_RAGGED = "Mend the row; between commas, numbers need a decimal point"
_MISSING = {"", "na", "n/a", "#n/a", "null"}
_OTHER_UNIT = re.compile(r"(load|pv)_\W?([kmg]?wh?|kva|a)\W?|(import_price|export_price)_.+")
_HEADER = f"Start the file with the line time,{','.join(COLUMNS[:4])}"


def read_series(path: str | Path, zone: tzinfo | None = None) -> Series:
    """Empty cells and absent rows become NaN. Stamps with no UTC offset are read in `zone`."""
    path = Path(path)
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_INTERVALS:
        raise InputError(f"{path}:{MAX_INTERVALS}: passes the limit of {MAX_INTERVALS:,} lines. Split it.")
    title_lines, delimiter = _layout(text, path)
    rows = _rows(text, title_lines, delimiter, path)
    line, header = next(rows)
    numbers = _Numbers(decimal_comma_allowed=delimiter == ";")
    places = _column_places(header, f"{path}:{line}")
    time_place = places.pop("time")
    lines, times = array("q"), array("d")
    cells = {name: array("d") for name in places}
    for line, row in rows:
        try:
            if len(row) <= max(time_place, *places.values()) or any(map(str.strip, row[len(header) :])):
                raise ValueError(f"has {len(row)} cells where the header has {len(header)}. {_RAGGED}")
            times.append(parse_time(row[time_place], zone))
            for name, place in places.items():
                cells[name].append(numbers.read(row[place].strip(), name))
        except ValueError as error:
            raise InputError(f"{path}:{line}: {error}.") from None
        lines.append(line)
    columns = {name: np.array(values) for name, values in cells.items()}
    if "pv_kw" in columns:
        columns["pv_kw"] = _generation(columns["pv_kw"], path, lines)
    return _on_a_grid(np.array(times), columns, path, lines)


def _layout(text: str, path: Path) -> tuple[int, str]:
    """How many lines stand above the header, and the delimiter."""
    for index, line in enumerate(text[:65536].split("\n")[: MAX_TITLE_LINES + 1]):
        for delimiter in ",;\t":
            names = {_column_name(cell.strip().strip('"')) for cell in line.split(delimiter)}
            if "time" in names and any(name in COLUMNS or _OTHER_UNIT.fullmatch(name) for name in names):
                return index, delimiter
    raise InputError(f"{path}:1: has no header of a series. {_HEADER}.")


def _rows(text: str, title_lines: int, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.islice(io.StringIO(text), title_lines, None)
    # Strict, or an open quote in a column of notes would swallow the rest of the file.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = title_lines + 1
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield line, row
            line = title_lines + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{line}: is not CSV: {error}. Check its quotes.") from None


def _column_name(cell: str) -> str:
    return cell.strip().lower().replace(" ", "_")


def _column_places(header: list[str], place: str) -> dict[str, int]:
    names = [_column_name(cell) for cell in header]
    places = {name: names.index(name) for name in ("time", *COLUMNS) if name in names}
    for name in names:
        if match := _OTHER_UNIT.fullmatch(name):
            wanted, unit = (f"{match[1]}_kw", "mean kW") if match[1] else (match[3], "prices per kWh")
            if wanted not in places:
                raise InputError(
                    f"{place}: the column {shown(name)} is not known, and may be in another unit. "
                    f"Name it {wanted}, and give it {unit}."
                )
    if "time" not in places or len(places) == 1:
        raise InputError(f"{place}: this is not the header of a series. {_HEADER}.")
    for name in places:
        if names.count(name) > 1:
            raise InputError(f"{place}: the column {name} is repeated. Remove or rename one.")
    return places


class _Numbers:
    """Reads one file's cells. It has one decimal mark: with both, one may separate thousands."""

    def __init__(self, *, decimal_comma_allowed: bool) -> None:
        self._mark = None if decimal_comma_allowed else "."

    def read(self, text: str, column: str) -> float:
        if self._mark is None and ("," in text or "." in text):
            self._mark = "," if "," in text else "."
        try:
            if "_" in text or (self._mark == "," and "." in text):
                raise ValueError
            value = float(text.replace(",", ".") if self._mark == "," else text)
        except ValueError:
            if text.lower() in _MISSING:
                return math.nan
            mark = "comma, as above," if self._mark == "," else "point,"
            remedy = f"Use a decimal {mark} with no unit or thousands separator, or leave it empty"
            raise ValueError(f"{column} is {shown(text)}, not a number. {remedy}") from None
        if abs(value) > MAX_VALUE:
            raise ValueError(f"{column} is {text[:40]}, beyond any real value. Mend it, or leave it empty")
        return value


def _generation(pv_kw: Floats, path: Path, lines: "array[int]") -> Floats:
    """An inverter's small draw at night counts as no generation; more than that is a wrong sign."""
    wrong = np.flatnonzero(pv_kw < -0.05 * np.nanmax(np.abs(pv_kw), initial=1.0))
    if wrong.size:
        raise InputError(
            f"{path}:{lines[wrong[0]]}: pv_kw is {pv_kw[wrong[0]]:g}. Write generation as a positive number."
        )
    return np.maximum(pv_kw, 0.0)


def _on_a_grid(times: Floats, columns: dict[str, Floats], path: Path, lines: "array[int]") -> Series:
    if len(times) < 2:
        raise InputError(f"{path}:1: has fewer than two rows, so its step is unknown. Add rows.")
    order = np.argsort(times, kind="stable")
    times = times[order]
    gaps = np.diff(times)
    if not gaps.all():
        at = int(np.argmin(gaps))
        raise InputError(
            f"{path}:{lines[order[at + 1]]}: {iso(times[at])} is also on line {lines[order[at]]}. Remove one."
        )
    lengths, counts = np.unique(gaps, return_counts=True)
    step_s = float(lengths[np.argmax(counts)])
    uneven = np.flatnonzero((gaps % step_s != 0) | (step_s % 1 != 0))
    if uneven.size:
        raise InputError(
            f"{path}:{lines[order[uneven[0] + 1]]}: this row is off the file's step of "
            f"{format_duration(step_s)}. Give the file one regular step, in whole seconds."
        )
    slots = np.round((times - times[0]) / step_s).astype(np.int64)
    if slots[-1] >= MAX_INTERVALS:
        raise InputError(
            f"{path}:{lines[order[int(np.argmax(gaps)) + 1]]}: with the gap before this row, the file passes "
            f"the limit of {MAX_INTERVALS:,} intervals. Check the row's date, or split the file."
        )
    spread = {name: np.full(slots[-1] + 1, np.nan) for name in columns}
    for name, values in columns.items():
        spread[name][slots] = values[order]
    return Series(float(times[0]), step_s, spread, str(path))
