import re
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from edge.series import reader
from edge.series.series import Series, iso

BERLIN = ZoneInfo("Europe/Berlin")
NOON = 1_718_791_200
HEADER = "time,load_kw,pv_kw,import_price,export_price\n"
ROWS = [
    "2024-06-19T12:00:00+02:00,1.5,4,0.3,0.1\n",
    "2024-06-19T12:15:00+02:00,2.5,5,0.3,-0.1\n",
    "2024-06-19T12:30:00+02:00,3.5,6,0.2,0.1\n",
    "2024-06-19T12:45:00+02:00,4.5,0,0.2,0.1\n",
]
FILE = HEADER + "".join(ROWS)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "series.csv"

    def parsed(content, zone=BERLIN):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader.read_series(path, zone)

    return parsed


FORMS = {
    "plain": FILE,
    "UTF-16 with tabs": FILE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal comma": "sep=;\n" + FILE.replace(",", ";").replace(".", ","),
    "title": 'Export of "Süd; time, load and more\n\n' + FILE,
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', FILE),
    "padded": FILE.replace(",", " , ").replace("\n", ",,\n,,,\n").replace("load_kw", "Load kW"),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "local time": FILE.replace("+02:00", "").replace("T", " "),
    "UTC": FILE.replace("T12", "T10").replace("+02:00", "Z"),
    "other columns": "note,load_w," + FILE.replace("\n2", '\n"a\nb",9,2'),
    "UTF-16 with no mark": FILE.encode("utf-16-be"),
    "repeated rows": FILE + ROWS[1],
    "a repeated header and a total": FILE.replace(ROWS[2], HEADER + ROWS[2]) + "Total,12,15,,\n",
    "an inverter's own draw": FILE.replace("4.5,0,", "4.5,-0.01,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_series(read, form):
    series = read(FORMS[form])
    assert (series.start, series.step_s) == (NOON, 900)
    assert {name: values.tolist() for name, values in series.columns.items()} == {
        "load_kw": [1.5, 2.5, 3.5, 4.5],
        "pv_kw": [4, 5, 6, 0],
        "import_price": [0.3, 0.3, 0.2, 0.2],
        "export_price": [0.1, -0.1, 0.1, 0.1],
    }


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", 1, "no row with a date"),
        ("".join(ROWS), 1, "Give --column, from 'column 2' (2)"),
        (HEADER + ROWS[0], 1, "fewer than two rows"),
        (FILE.replace("pv_kw", "load_kw"), 1, "column to read is ambiguous"),
        (FILE.replace("2.5", "2,5"), 3, "decimal point"),
        ("title\n" + FILE.replace("2.5", "2.5 kWh"), 4, "not in kW"),
        (FILE.replace("2.5", "2_5"), 3, "not a number"),
        (FILE.replace("2.5", "1e99"), 3, "beyond any real value"),
        (FORMS["decimal comma"].replace("2,5", "2.5"), 4, "decimal comma"),
        (FILE.replace(",5,", ",-5,"), 1, "at 2024-06-19T10:15:00+00:00. Write generation as a positive"),
        (FILE.replace("06-19T12:15", "06-39T12:15"), 3, "not a date and time"),
        (FILE.replace("T12:00", "T32:00"), 2, "not a date and time"),
        (FILE.replace("2024-06-19T12:15:00+02:00", ""), 3, "not a date and time"),
        (FILE.replace("2024-06-19T12:15:00+02:00", "2024-03-31T02:15"), 3, "--timezone=+01:00"),
        (FILE.replace("12:30", "12:15"), 4, "also on line 3"),
        (FILE.replace("2024-06-19T12:45", "2204-06-19T12:45"), 1, "limit of 2,000,000 intervals"),
        (FILE.replace("\n", ",x\n").replace("-0.1,x", '-0.1,"x'), 3, "Check its quotes"),
        (FILE + "\n" * 2_000_000, 2_000_000, "limit of 2,000,000 lines"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fault_gets_file_line_cause_and_remedy(read, text, line, words):
    with pytest.raises(InputError, match=rf"series\.csv:{line}: .*{re.escape(words)}"):
        read(text)


@pytest.mark.parametrize("hole", [(ROWS[1], ""), ("2.5", ""), ("2.5", "NaN"), ("2.5", "#N/A")])
def test_a_short_gap_is_filled_and_counted(read, hole):
    series = read(FILE.replace(*hole))
    assert series.columns["load_kw"].tolist() == [1.5, 2.5, 3.5, 4.5]
    assert "load_kw: short gaps are filled: 1, of 1 intervals in all" in series.notes


def test_a_long_gap_is_reported_and_matters_only_in_the_period_that_is_asked_for(read):
    series = read(FILE + "".join(ROWS).replace("T12", "T16"))
    assert "long gaps stay empty: 1; the longest is 3 h from 2024-06-19T13:00:00+02:00" in series.notes[0]
    assert series.require("load_kw", NOON + 1800, 1800, 1).tolist() == [4]
    with pytest.raises(InputError, match=r"load_kw has no value at 2024-06-19T13:00:00\+02:00"):
        series.require("load_kw", NOON, 900, 8, BERLIN)


def test_a_missing_column_or_period_is_named(read):
    series = read(FILE.replace("export_price", "other"))
    with pytest.raises(InputError, match=r"no column export_price\. Add it or give the site a tariff"):
        series.require("export_price", NOON, 900, 4)
    with pytest.raises(InputError, match=r"covers .*T10:00.* to .*T11:00.*, but .*T11:15.* is needed"):
        series.require("load_kw", NOON, 900, 5)


def test_fault_1_a_day_of_25_hours_is_one_regular_series(read):
    midnight = 1_729_980_000
    series = read("time,load_kw\n" + "".join(f"{iso(midnight + 3600 * n, BERLIN)},{n}\n" for n in range(25)))
    assert series.columns["load_kw"].tolist() == list(range(25))
    assert iso(series.end, BERLIN) == "2024-10-28T00:00:00+01:00"


@given(
    values=st.lists(st.floats(-100, 100) | st.just(np.nan), min_size=1, max_size=30),
    minutes=st.tuples(st.integers(1, 60), st.integers(1, 60), st.integers(-90, 90)),
)
def test_resampling_is_the_mean_of_the_minutes_covered(values, minutes):
    own, wanted, offset = minutes
    by_minute = np.pad(np.repeat(values, own), 600, constant_values=np.nan)
    expected = by_minute[600 + offset :][: 6 * wanted].reshape(6, wanted).mean(axis=1)
    series = Series(NOON, 60 * own, {"load_kw": np.array(values)})
    found = series.sample("load_kw", NOON + 60 * offset, 60 * wanted, 6)
    assert found == pytest.approx(expected, abs=1e-6, nan_ok=True)


@settings(max_examples=300)
@given(
    st.integers(0, len(FILE)),
    st.integers(0, 30),
    st.text('0123456789-+:.,;"\n\teTZnaif\0', max_size=6) | st.text(max_size=3),
)
def test_any_slip_gives_a_series_or_a_place_in_the_file(read, at, removed, added):
    try:
        series = read(FILE[:at] + added + FILE[at + removed :])
    except InputError as error:
        assert re.search(r"series\.csv:[1-9]\d*: ", str(error))
    else:
        assert series.step_s >= 1
        assert not any(np.isinf(values).any() for values in series.columns.values())


def test_a_long_file_keeps_each_value_in_its_row_whether_or_not_repeats_are_looked_for(read, monkeypatch):
    monkeypatch.setattr("edge.series.table._TRIAL_ROWS", 500)
    monkeypatch.setattr("edge.series.options.MAX_DISTINCT_CELLS", 9000)
    values = [n % 1000 / 8 for n in range(4000)]
    series = read("time,load_kw\n" + "".join(f"{iso(NOON + 900 * n)},{kw}\n" for n, kw in enumerate(values)))
    assert series.columns["load_kw"].tolist() == values
