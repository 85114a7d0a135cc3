"""Finds, among a file's first rows, where the data begins and which rows head it."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from edge.series.numbers import is_number
from edge.series.options import MAX_TITLE_ROWS
from edge.series.spelling import is_stamp, spelt_out
from edge.series.units import is_bare_unit
from edge.series.vocabulary import CALENDAR_PARTS, is_time

Row = tuple[int, list[str]]  # its line, and its cells

SAMPLE_ROWS = MAX_TITLE_ROWS + 30
_SURE_RUN = 6
_STAMP_COLUMNS = 40


@dataclass(frozen=True)
class Heading:
    names: list[str]
    below: list[str]  # for each column, its cells in further header rows, such as a unit
    above: list[str]
    titles: list[str]


def clean(cell: str) -> str:
    """Without padding, or the ="..." and ' that keep a spreadsheet from converting it."""
    cell = cell.strip().strip("\ufeff\u200b\u200e")
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def all_clean(cells: list[str]) -> list[str]:
    joined = "\0".join(cells)
    if joined.isascii() and "'" not in joined and "=" not in joined:
        return list(map(str.strip, cells))
    return list(map(clean, cells))


def find_data(sample: list[Row]) -> tuple[int, int] | None:
    """The index of the first row of data, and how many rows of the sample bear that out."""
    rows = [[clean(cell) for cell in cells[:_STAMP_COLUMNS]] for _, cells in sample]
    dated = [{at for at, cell in enumerate(row) if len(row) > 1 and is_stamp(cell)} for row in rows]
    counts = Counter(at for places in dated for at in sorted(places))
    if counts:
        place, count = counts.most_common(1)[0]
        first = _first_of_run([_cell_or_name(row, place) for row in rows], dated, place)
        numbered = _find_numbered(rows[first:]) if count < len(rows[first:]) / 2 else None
        if numbered is None:
            return first, count
    numbered = _find_numbered(rows)
    return None if numbered is None else (numbered, 0)


def _cell_or_name(row: list[str], place: int) -> str:
    """A header may leave the column of stamps unnamed."""
    cell = row[place] if place < len(row) else ""
    return cell or "unnamed" * (any(row) and not any(each[:1].isdigit() or is_number(each) for each in row))


def _first_of_run(cells: list[str], dated: list[set[int]], place: int) -> int:
    """Titles hold dates too, but a header soon ends their run."""
    runs: list[list[int]] = [[]]
    for index, cell in enumerate(cells):
        if place in dated[index]:
            runs[-1].append(index)
        elif cell and not cell[0].isdigit():
            runs.append([])
    enough = min(max(map(len, runs)), _SURE_RUN)
    first = next(run[0] for run in runs if len(run) >= enough)
    while first and cells[first - 1][:1].isdigit() and len(cells[first - 1]) > 5 and first > 1:
        first -= 1  # a damaged stamp is reported, not taken for a header
    return first


def _find_numbered(rows: list[list[str]]) -> int | None:
    """Stamps that are plain numbers need a header that says so."""
    for index, (header, row) in enumerate(pairwise(rows), 1):
        for name, cell in zip(header, row, strict=False):
            is_year = CALENDAR_PARTS[0](name) and cell.isdigit()
            if len(row) > 1 and (is_year or (is_time(name) and spelt_out(cell))):
                return index
    return None


def heading_of(top: list[Row], width: int) -> Heading:
    """`top` is all above the data. Of the header rows, the one with the most different words gives names."""
    rows = [[clean(cell) for cell in cells] for _, cells in top]
    first = len(rows)
    while first and _spans(rows[first - 1], width):
        first -= 1
    if first == len(rows) and rows and sum(map(bool, rows[-1])) > 1:
        first -= 1  # too short for the data, which is then reported
    block = rows[first:]
    if not block:
        return Heading([""] * width, [""] * width, [""] * width, [" ".join(row) for row in rows])

    def words(row: list[str]) -> int:
        return len({cell for cell in row if cell and not is_bare_unit(cell) and not _is_format(cell)})

    while len(block) > 1 and 0 < sum(map(is_number, block[-1])) == sum(map(bool, block[-1])) - 1 <= 20:
        if not any(map(is_time, block[-2])):
            break
        block.pop()  # totals, between the header and the data
    named = max(range(len(block)), key=lambda index: (words(block[index]), index))
    if sum(map(is_number, block[-1])) > 20 or (width == 2 and all(block[-1]) and words(block[-1])):
        named = len(block) - 1 if not _is_format(block[-1][0]) else named
    width = len(block[named]) if len(block[named]) < width else max(width, len(block[named]))

    def joined(part: list[list[str]]) -> list[str]:
        return [" ".join(row[at] for row in part if at < len(row) and row[at]) for at in range(width)]

    titles = [" ".join(row) for row in rows[: first + named]]
    return Heading(joined([block[named]]), joined(block[named + 1 :]), joined(block[:named]), titles)


def _spans(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    return len(row) >= width and (len(filled) > 1 or not row[0])


def _is_format(cell: str) -> bool:
    return "yy" in cell.lower() and not is_time(cell)
