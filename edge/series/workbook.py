"""The rows of an xlsx workbook, as the text that a CSV file would hold."""

import io
import itertools
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from edge.errors import InputError, describe
from edge.series.layout import SAMPLE_ROWS, Row, find_data
from edge.series.options import MAX_UNPACKED_BYTES
from edge.series.regroup import is_one_column
from edge.series.vocabulary import fold
from edge.series.worksheet import Cells, attributes, check_tags, elements, text_in

MAX_SHEETS = 100
MAX_PART_BYTES = 32 * 1024 * 1024  # of all but the sheets, as those parts are loaded whole

_DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59)}  # those that are built in
_DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, ValueError, EOFError, RuntimeError, OverflowError)


def workbook_rows(data: bytes, path: Path, wanted: str | None) -> Iterator[Row]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            book = _Book(archive, path)
            yield from book.rows(book.choose(wanted))
    except _DAMAGE as error:
        problem = f"is not a readable xlsx workbook ({describe(error)[:80]})"
        raise InputError(f"{path}:1: {problem}. Unpack it if it is an archive, or save it as CSV.") from None


class _Book:
    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path = archive, path
        parts = archive.infolist()
        others = [part for part in parts if "worksheets/" not in part.filename]
        for group, limit in ((parts, MAX_UNPACKED_BYTES), (others, MAX_PART_BYTES)):
            if sum(part.file_size for part in group) > limit:
                raise InputError(f"{path}:1: unpacks to over the limit of {limit >> 20} MB. Save it as CSV.")
        main = next(name for kind, name in self._related("").values() if kind == "officeDocument")
        related, book = self._related(main), self._text(main)
        shared = {kind: name for kind, name in related.values() if kind in ("styles", "sharedStrings")}
        styles, strings = (self._text(shared[k]) if k in shared else "" for k in ("styles", "sharedStrings"))
        self._sheets = {
            sheet["name"]: related[sheet["id"]][1]
            for sheet in itertools.islice(_tags(book, "sheet"), MAX_SHEETS)
            if related[sheet["id"]][0] == "worksheet"
        }
        for part in {*self._sheets.values()}:
            if archive.getinfo(part).file_size > MAX_PART_BYTES:
                with archive.open(part) as file:
                    check_tags(file, path)
        is_1904 = any(each.get("date1904") in ("1", "true") for each in _tags(book, "workbookPr"))
        texts = [text_in(body) for body in elements(strings, "si")]
        self._cells = Cells(texts, _date_styles(styles), is_1904=is_1904)

    def rows(self, sheet: str) -> Iterator[Row]:
        with io.TextIOWrapper(self._archive.open(self._sheets[sheet]), "utf-8-sig") as file:
            yield from self._cells.rows(file, self._path)

    def choose(self, wanted: str | None) -> str:
        sheets = list(self._sheets)
        if wanted is not None:
            chosen = [sheet for sheet in sheets if fold(sheet) == fold(wanted)]
        else:
            samples = (list(itertools.islice(self.rows(sheet), SAMPLE_ROWS)) for sheet in sheets)
            found = ((0, 0) if is_one_column(sample) else find_data(sample) for sample in samples)
            dated = {sheet: data[1] for sheet, data in zip(sheets, found, strict=True) if data}
            # A cover sheet has a date or two.
            chosen = [sheet for sheet, rows in dated.items() if rows not in (1, 2, 3)]
            chosen = chosen or list(dated) or [sheets[0]]
        if len(chosen) != 1:
            problem = "several sheets hold a series" if chosen else f"has no sheet {wanted!r}"
            names = ", ".join(repr(sheet[:40]) for sheet in chosen or sheets)
            raise InputError(f"{self._path}:1: {problem}. Choose with --sheet, from {names}.")
        return chosen[0]

    def _text(self, name: str) -> str:
        if self._archive.getinfo(name).file_size > MAX_PART_BYTES:
            raise ValueError("a part is too large")
        return self._archive.read(name).decode("utf-8-sig")

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that this one refers to, by its id."""
        folder, name = posixpath.split(part)
        found = {
            each["Id"]: (
                each["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, each["Target"])).lstrip("/"),
            )
            for each in _tags(self._text(posixpath.join(folder, "_rels", f"{name}.rels")), "Relationship")
        }
        if not part and all(kind != "officeDocument" for kind, _ in found.values()):
            raise ValueError("it holds no document")
        return found


def _tags(xml: str, name: str) -> Iterator[dict[str, str]]:
    return (attributes(match[1]) for match in re.finditer(rf"<(?:\w+:)?{name}(\s[^<>]*)>", xml))


def _date_styles(styles: str) -> set[str]:
    """Only its style tells a date from a number."""
    is_date = {str(number): True for number in _DATE_FORMATS}
    for each in _tags(styles, "numFmt"):
        code = re.sub(r'"[^"]*"|[\\_*].|\[(?!h+\])[^\]]*\]', "", each["formatCode"][:300].lower())
        is_date[each["numFmtId"]] = bool(re.search("[dmyhs]", code))
    used = (each for body in elements(styles, "cellXfs") for each in _tags(body, "xf"))
    return {str(index) for index, each in enumerate(used) if is_date.get(each.get("numFmtId", ""))}
