"""The rows of an xlsx workbook, as the text that a CSV file would hold."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from edge.errors import InputError, describe
from edge.series.layout import SAMPLE_ROWS, Row, find_data
from edge.series.options import MAX_CELLS, MAX_INTERVALS, MAX_UNPACKED_BYTES
from edge.series.regroup import is_one_column
from edge.series.vocabulary import fold

MAX_SHEETS = 100
MAX_PART_BYTES = 32 * 1024 * 1024  # of all but the sheets, as those parts are loaded whole


def workbook_rows(data: bytes, path: Path, wanted: str | None) -> Iterator[Row]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            sheet = _sheet(_open(data, path), path, wanted)
        yield from _rows(sheet, path)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        problem = f"is not a readable xlsx workbook ({describe(error)[:80]})"
        raise InputError(f"{path}:1: {problem}. Unpack it if it is an archive, or save it as CSV.") from None


def _open(data: bytes, path: Path) -> Any:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    others = [part for part in parts if "worksheets/" not in part.filename]
    for group, limit in ((parts, MAX_UNPACKED_BYTES), (others, MAX_PART_BYTES)):
        if sum(part.file_size for part in group) > limit:
            raise InputError(f"{path}:1: unpacks to over the limit of {limit >> 20} MB. Save it as CSV.")
    return load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)


def _sheet(book: Any, path: Path, wanted: str | None) -> Any:
    sheets = book.worksheets[:MAX_SHEETS]
    if wanted is not None:
        chosen = [sheet for sheet in sheets if fold(sheet.title) == fold(wanted)]
    else:
        samples = (list(itertools.islice(_rows(sheet, path), SAMPLE_ROWS)) for sheet in sheets)
        found = [(0, 0) if is_one_column(sample) else find_data(sample) for sample in samples]
        # A cover sheet has a date or two.
        chosen = [
            sheet for sheet, data in zip(sheets, found, strict=True) if data and data[1] not in (1, 2, 3)
        ]
        chosen = chosen or [sheet for sheet, data in zip(sheets, found, strict=True) if data] or sheets[:1]
    if len(chosen) != 1:
        problem = "several sheets hold a series" if chosen else f"has no sheet {wanted!r}"
        names = ", ".join(repr(sheet.title) for sheet in chosen or sheets)
        raise InputError(f"{path}:1: {problem}. Choose with --sheet, from {names}.")
    return chosen[0]


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # writers misstate them
    cells = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        if line > MAX_INTERVALS or cells > MAX_CELLS:
            limit = f"{MAX_INTERVALS:,} rows or {MAX_CELLS:,} cells"
            raise InputError(f"{path}:{line}: passes the limit of {limit}. Split it.")
        if any(row := [_text(value) for value in values]):
            yield line, row


def _text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value)
        return f"{text}0" if text[-4:-3] == "." else text  # so that 1.234 cannot be taken for thousands
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min  # noqa: DTZ901
    elif isinstance(value, datetime) and value.year <= 1900:
        value = timedelta(days=1)  # 24:00
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return "" if value is None else str(value)
