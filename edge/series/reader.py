"""Reads a series file: CSV with `time,load_kw,pv_kw,import_price,export_price` at a regular step."""

import csv
import io
import math
from array import array
from collections.abc import Iterator
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.fields import format_duration
from edge.series.series import Series, iso, parse_time
from edge.textfile import read_text

COLUMNS = ("load_kw", "pv_kw", "import_price", "export_price")
MAX_BYTES = 128 * 1024 * 1024
MAX_INTERVALS = 2_000_000
MAX_VALUE = 1e9

_HEADER = f"Start the file with the line time,{','.join(COLUMNS)}"


def read_series(path: str | Path, zone: tzinfo | None = None) -> Series:
    """Empty cells and absent rows become NaN. Stamps with no UTC offset are read in `zone`."""
    path = Path(path)
    rows = _rows(path)
    line, header = next(rows, (1, []))
    places = _column_places(header, f"{path}:{line}")
    time_place = places.pop("time")
    lines, times = array("q"), array("d")
    cells = {name: array("d") for name in places}
    for line, row in rows:
        try:
            if len(row) <= max(time_place, *places.values()) or any(map(str.strip, row[len(header) :])):
                raise ValueError(f"has {len(row)} cells where the header has {len(header)}. Mend the row")
            if len(times) == MAX_INTERVALS:
                raise ValueError(f"passes the limit of {MAX_INTERVALS:,} rows. Split the file")
            times.append(parse_time(row[time_place], zone))
            for name, place in places.items():
                cells[name].append(_number(row[place].strip(), name))
        except ValueError as error:
            raise InputError(f"{path}:{line}: {error}.") from None
        lines.append(line)
    columns = {name: np.array(values) for name, values in cells.items()}
    if "pv_kw" in columns:
        columns["pv_kw"] = _generation(columns["pv_kw"], path, lines)
    return _on_a_grid(np.array(times), columns, path, lines)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    text = read_text(path, MAX_BYTES)
    first_line = text[:4096].lstrip().partition("\n")[0]
    reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=first_line.count), skipinitialspace=True)
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: is not CSV: {error}. Check its quotes.") from None


def _column_places(header: list[str], place: str) -> dict[str, int]:
    names = [name.strip().lower().replace(" ", "_") for name in header]
    places = {name: names.index(name) for name in ("time", *COLUMNS) if name in names}
    if "time" not in places or len(places) == 1:
        raise InputError(f"{place}: this is not the header of a series. {_HEADER}.")
    for name in places:
        if names.count(name) > 1:
            raise InputError(f"{place}: the column {name} is repeated. Remove or rename one.")
    return places


def _number(text: str, column: str) -> float:
    try:
        value = float(text) if text else math.nan
    except ValueError:
        raise ValueError(
            f"{column} is {text[:40]!r}, not a number. Use a decimal point and no unit, or leave it empty"
        ) from None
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
