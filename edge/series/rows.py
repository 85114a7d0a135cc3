"""The rows of a text file, whatever its encoding and separator."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from edge.errors import InputError
from edge.series.layout import SAMPLE_ROWS, Row, find_data
from edge.series.options import MAX_CELLS, MAX_INTERVALS, MAX_LINE
from edge.series.vocabulary import is_price, is_time, power_role
from edge.textfile import decode, marked_encoding

_SEPARATORS = "\t;|,"
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950", "latin-1")
_CHUNK = 1 << 20


def text_of(data: bytes, path: Path, encoding: str | None, notes: list[str]) -> str:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}:1: is an old or encrypted workbook. Save it as xlsx or CSV.")
    if data.startswith((b"\x1f\x8b", b"%PDF")):
        raise InputError(f"{path}:1: is compressed, or a PDF. Unpack it, or export CSV from the portal.")
    if encoding is None and marked_encoding(data) is None and not _decodes(data, "utf-8"):
        pages = [page for page in _CODE_PAGES if _decodes(data, page)]
        encoding = max(pages, key=lambda page: _known_words(data[:4096].decode(page, "ignore")))
        notes.append(f"the text is not UTF-8, and is read as {encoding} (--encoding)")
    text = decode(data, path, encoding)
    if re.match(r"\s*<(?:\?xml|!doctype|html|table)", text[:200], re.I):
        raise InputError(f"{path}:1: is XML or HTML. Export CSV, or open it in a spreadsheet and save that.")
    if text.count("\n") > MAX_INTERVALS:
        raise InputError(f"{path}:{MAX_INTERVALS}: passes the limit of {MAX_INTERVALS:,} lines. Split it.")
    return text


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _known_words(text: str) -> int:
    cells = {cell for cell in re.split(r"[,;\t\r\n]", text) if not cell.isascii()}
    return sum(is_time(cell) + is_price(cell) + bool(power_role(cell)) for cell in cells)


def separator_of(text: str, path: Path) -> str:
    """The one that best sets the stamps apart."""
    if match := re.match(r'"?sep=(.)', text, re.I):
        return match[1]
    head, scores = text[:_CHUNK], dict[str, tuple[int, bool]]()
    for separator in filter(head.__contains__, f"{_SEPARATORS} "):
        if separator == " " and scores:
            break
        try:
            sample = list(itertools.islice(text_rows(head, separator, path), SAMPLE_ROWS))
        except InputError:
            continue
        if found := find_data(sample):
            fits_header = len(sample[found[0]][1]) == len(sample[found[0] - 1][1])
            if fits_header or separator != " ":  # a name with a space would shift those after it
                scores[separator] = (found[1], fits_header)
    return max(scores, key=scores.__getitem__) if scores else max(_SEPARATORS, key=head.count)


def text_rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    """Those that are not empty."""
    if text.count(separator) > MAX_CELLS:
        raise InputError(f"{path}:1: passes the limit of {MAX_CELLS:,} cells. Split it, or remove columns.")
    lines = _lines(text, path)
    if separator == " ":
        lines = (line.strip("# \n") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # An open quote would swallow the rows after it.
            if reader.line_num > line and any(re.search(r"\n.*\d:\d\d.*[,;\t|]", cell) for cell in row):
                raise csv.Error("a quote is not closed")
            if any(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{line}: is not CSV: {error}. Check its quotes.") from None


def _lines(text: str, path: Path) -> Iterator[str]:
    """In pieces, as a list of them all would double the memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start, start + MAX_LINE) + 1
        if not end and len(text) - start >= MAX_LINE:
            line = text.count("\n", 0, start) + 1
            raise InputError(f"{path}:{line}: passes the limit of {MAX_LINE:,} characters a line. Is it CSV?")
        yield text[start : end or len(text)]
        start = end or len(text)
