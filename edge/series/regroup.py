"""Rows that become a table only once they are put another way."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from edge.errors import InputError
from edge.series.layout import Row, clean
from edge.series.options import MAX_COLUMNS, MAX_TITLE_ROWS
from edge.series.spelling import is_stamp

_FEWEST_ROWS = 23  # hours of a day


def is_one_column(sample: list[Row]) -> bool:
    """What a spreadsheet makes of a CSV file whose separator is not its own."""
    alone = not any(cell.strip() for _, cells in sample for cell in cells[1:])
    return alone and 2 * sum(bool(re.search(r'\d"?[,;\t|]', row[0])) for _, row in sample) > len(sample)


def first_cells(rows: Iterator[Row]) -> str:
    """As a text in which each keeps its line."""
    lines, last = [], 1
    for line, cells in rows:
        lines.append("\n" * (line - last) + cells[0].replace("\n", " "))
        last = line
    return "".join(lines)


def days_across(sample: list[Row]) -> int | None:
    """The row that names a day in each column, above rows that name none."""
    for index, (_, cells) in enumerate(sample[: min(len(sample) - _FEWEST_ROWS, MAX_TITLE_ROWS)]):
        days = {cell for cell in map(clean, cells[1:8]) if is_stamp(cell)}
        if len(days) >= max(sum(map(bool, cells[1:8])) - 1, 2):
            below = sample[index + 1 : index + 1 + _FEWEST_ROWS]
            return None if any(is_stamp(clean(cell)) for _, row in below for cell in row[:8]) else index
    return None


def turned(rows: Iterator[Row], top: int, path: Path) -> list[Row]:
    """Columns as rows, which all count as the line of the days. Titles stay as they are."""
    titles, table = list(itertools.islice(rows, top)), list(itertools.islice(rows, MAX_COLUMNS + 1))
    if len(table) > MAX_COLUMNS or any(len(cells) > MAX_COLUMNS for _, cells in table):
        raise InputError(
            f"{path}:{table[0][0]}: with a column for each day, it passes the limit of {MAX_COLUMNS:,} rows "
            "or columns. Split it, or export a row for each interval."
        )
    columns = itertools.zip_longest(*(cells for _, cells in table), fillvalue="")
    corner = (table[0][0], table[0][1][:1])  # it often holds the unit
    return [*titles, corner, *((table[0][0], list(cells)) for cells in columns if any(cells))]


def with_calendar_header(sample: list[Row]) -> list[Row]:
    """Names the first cells of rows such as `2024;06;19;13;...`, which some markets leave unnamed."""
    start = re.compile(r"(?:19|20)\d\d;[01]?\d;[0-3]?\d;\d{1,3};")
    for index, (line, cells) in enumerate(sample):
        if start.match(";".join(cells[:5])):
            header = ["year", "month", "day", "period", *[""] * (len(cells) - 4)]
            return [*sample[:index], (line, header), *sample[index:]]
    return sample
