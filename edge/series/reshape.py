"""Chooses a table's rows, and turns one row a day into one row an interval."""

import re
from dataclasses import replace

import numpy as np

from edge.fields import shown
from edge.series.numbers import is_missing
from edge.series.spelling import DAY_S, is_clock, parse_clock
from edge.series.table import Column, Table, listing
from edge.series.vocabulary import CALENDAR_PARTS, fold, is_end, is_time

_CLOCK = re.compile(
    r"\d\d?[AB]?:\d\d(?::\d\d)?(?: ?[ap]m)?(?: ?[-\u2013] ?\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)?"
    r"|\d\d? ?[ap]m\b(?: ?[-\u2013] ?\d\d? ?[ap]m)?",
    re.I,
)
_NUMBERED = re.compile(r"(\D*)(\d{1,3})([abAB]?)(\W\D*|h)?")
_FEWEST = 23  # hours of a day


def filtered(table: Table, where: tuple[tuple[str, str], ...]) -> Table:
    """Values for one column are alternatives. One that no cell equals stands for the cells that hold it."""
    keep: dict[Column, set[str]] = {}
    for name, value in where:
        column, wanted = table.find(name, "--where"), fold(value)
        cells = {text for text in column.texts if fold(text) == wanted}
        if not cells:
            word = re.compile(rf"(?<!\w){re.escape(wanted.rstrip('*'))}" + r"(?!\w)" * (wanted[-1:] != "*"))
            cells = {text for text in column.texts if word.search(fold(text))}
            table.note(f"{shown(value)} stands for {listing(map(shown, sorted(cells)))} (--where)")
        if not cells:
            choices = listing(map(shown, column.texts))
            raise table.fault(
                f"--where: no row has {shown(value)} in {shown(column.name)}. Use one of {choices}"
            )
        keep.setdefault(column, set()).update(cells)
    if not keep:
        return table
    rows = np.logical_and.reduce([column.rows_where(cells.__contains__) for column, cells in keep.items()])
    if not rows.any():
        raise table.fault("--where: no row meets all the conditions. Remove one")
    return table.take(rows)


def melted(table: Table) -> Table:
    """A table whose columns are times of day gets a column of times and one of values."""
    holders = [column for column in table.columns if column.is_numeric or not column.sample]
    found = _clock_headers(holders) or _numbered_headers(holders)
    if found is None:
        return table
    name, slots = found
    columns = list(slots)
    rows = np.repeat(np.arange(len(table.lines)), len(columns))
    shifts = np.cumsum([0, *(len(column.texts) for column in columns[:-1])])
    values = Column(
        "value",
        [text for column in columns for text in column.texts],
        (np.column_stack([column.codes for column in columns]) + shifts).ravel(),
        re.sub(r"[\d:]+", " ", columns[0].label),
        columns[0].above,
    )
    times = Column(name, list(slots.values()), np.tile(np.arange(len(columns)), len(table.lines)))
    others = [
        column.take(rows)
        for column in table.columns
        if column not in slots
        and (
            column not in holders or is_time(column.name) or any(part(column.name) for part in CALENDAR_PARTS)
        )
    ]
    table.note(f"each row is a day, with {len(columns)} columns of intervals")
    whole = replace(table, columns=[*others, times, values], lines=table.lines[rows])
    filled = ~values.rows_where(is_missing)
    return whole.take(filled) if filled.any() else whole


def _clock_headers(columns: list[Column]) -> tuple[str, dict[Column, str]] | None:
    slots = {column: match[0] for column in columns if (match := _CLOCK.search(column.name))}
    slots |= {column: column.name for column in columns if is_clock(column.name) and column not in slots}
    clocks = {
        column: clock for column in columns if column in slots and (clock := parse_clock(slots[column]))
    }
    if len(clocks) < _FEWEST:
        return None
    slots = {column: slots[column] for column in clocks if column.sample}
    first, *_, last = clocks
    closes_day = clocks[first].seconds > 0 and clocks[last].seconds in (0, DAY_S)
    if closes_day and last in slots:
        slots[last] = "24:00"
    return ("end time" if closes_day or is_end(first.name) else "time", slots) if slots else None


def _numbered_headers(columns: list[Column]) -> tuple[str, dict[Column, str]] | None:
    families: dict[str, dict[Column, str]] = {}
    for column in columns:
        if match := _NUMBERED.fullmatch(column.name):
            families.setdefault(match[1], {})[column] = match[2]
    prefix, slots = max(families.items(), key=lambda family: len(family[1]), default=("", {}))
    if not any(0 <= len(slots) - count <= count // 24 for count in (24, 48, 96, 288)):
        return None
    if prefix == "column ":  # no header: count from the first of them
        return "period", {column: str(number) for number, column in enumerate(slots, 1)}
    return "period", slots
