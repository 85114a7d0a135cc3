"""Workbooks as openpyxl writes them, and in the other spellings that the format allows."""

import io
import re
import zipfile
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from edge.errors import InputError
from edge.series.workbook import workbook_rows

NOON = datetime(2024, 6, 19, 12, 15, tzinfo=UTC).replace(tzinfo=None)
ROWS = [
    (2, ["Time", "", "Süd & <Nord>"]),
    (3, ["2024-06-19 12:15:00", "", "1.2340", "7", "-1e-05"]),
    (5, ["00:15:00", "24:00:00", "True", "#N/A", "0.5"]),
]


def saved(*titles, epoch=None):
    book, file = Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for sheet in [book.active, *map(book.create_sheet, titles)]:
        sheet.append([])
        sheet.append(["Time", None, "Süd & <Nord>"])
        sheet.append([NOON, None, 1.234, 7, -1e-5])
        sheet.append([None])
        sheet.append([time(0, 15), timedelta(days=1), True, "#N/A", 0.5])
        sheet["E5"].number_format = '0.0 "kWh";[Red]0'
        sheet["XFD5"].number_format = "0.00"
    book.save(file)
    return file.getvalue()


def changed(data, change, part="sheet1.xml"):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, change(text) if name.endswith(part) else text)
    return file.getvalue()


def rows(data, sheet=None):
    return list(workbook_rows(data, Path("export.xlsx"), sheet))


PLAIN = saved()
RUNS = (
    "<is><r><rPr><b/></rPr><t>Ti</t></r><r><t xml:space='preserve'>me</t></r><rPh sb='0'><t>x</t></rPh></is>"
)
SPELLINGS = {
    "plain": lambda xml: xml,
    "a namespace's prefix": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml),
    "indented": lambda xml: xml.replace("><", ">\n  <"),
    "the place last, in single quotes": lambda xml: re.sub(r'<c r="(\w+)"([^>/]*)', r"<c\2 r='\1'", xml),
    "places left out": lambda xml: re.sub(r' r="([AB]5|D3|3)"', "", xml),
    "formulas": lambda xml: xml.replace("<v>", "<f>A1&lt;2</f><v>"),
    "seventeen digits": lambda xml: xml.replace("1.234", "1.2340000000000000"),
    "a text in runs": lambda xml: re.sub(r'<c r="A2".*?</c>', f'<c r="A2" t="inlineStr">{RUNS}</c>', xml),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_cells(spelling):
    assert rows(changed(PLAIN, SPELLINGS[spelling])) == ROWS


def test_texts_may_be_shared():
    shared = changed(PLAIN, lambda xml: xml.replace('"inlineStr"><is><t>Time</t></is>', '"s"><v>1</v>'))
    relation = '<Relationship Id="s" Type="x/sharedStrings" Target="texts.xml"/></Relationships>'
    file = io.BytesIO(changed(shared, lambda xml: xml.replace("</Relationships>", relation), "xml.rels"))
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("xl/texts.xml", f"<sst><si/>{RUNS.replace('is>', 'si>')}</sst>")
    assert shared != PLAIN
    assert rows(file.getvalue()) == ROWS


def test_dates_counted_from_1904_are_the_same():
    assert rows(saved(epoch=CALENDAR_MAC_1904)) == ROWS


def test_of_two_sheets_with_a_series_one_must_be_chosen():
    with pytest.raises(InputError, match=r"several sheets hold a series\. Choose with --sheet, from 'Sheet'"):
        rows(saved("Gas & Öl"))
    assert rows(saved("Gas & Öl"), "gas & öl") == ROWS


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (PLAIN[:-200], "is not a readable xlsx workbook"),
        (changed(PLAIN, lambda _: "", ".rels"), "it holds no document"),
        (changed(PLAIN, lambda xml: xml.replace('"XFD5"', '"XFD5"><v>1</v></c><c')), "1,500 columns"),
        (changed(PLAIN, lambda xml: xml.replace('<row r="5"', '<row r="2000001"')), "2,000,000 rows"),
        (changed(PLAIN, lambda _: "<row><c>" + " " * (1 << 20)), "a row has no end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_or_huge_one_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        rows(data)


@settings(max_examples=60)
@given(
    st.sampled_from(["sheet1.xml", "workbook.xml", "styles.xml", "workbook.xml.rels"]),
    st.floats(0, 1),
    st.integers(0, 40),
    st.text('<>/"=c rv09-eA', max_size=6),
)
def test_any_slip_gives_rows_or_a_message(part, share, removed, added):
    def slip(xml):
        at = int(share * len(xml))
        return xml[:at] + added + xml[at + removed :]

    try:
        assert all(isinstance(cell, str) for _, cells in rows(changed(PLAIN, slip, part)) for cell in cells)
    except InputError as error:
        assert str(error).startswith("export.xlsx:")
