"""A clean series, saved again as people and their programs do, gives the same back-test."""

import io
import json
import random
from datetime import datetime
from itertools import accumulate, groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from openpyxl import Workbook
from pytest import approx

from edge.errors import InputError
from edge.series.reader import read_series

BERLIN = ZoneInfo("Europe/Berlin")
FIRST = datetime(2024, 10, 26, tzinfo=BERLIN).timestamp()  # the next day has 25 hours
EDGES = [datetime.fromtimestamp(FIRST + 1800 * n, BERLIN) for n in range(2 * 73 + 1)]
STARTS, ENDS = EDGES[:-1], EDGES[1:]
DRAW = random.Random(0)
LOAD = [DRAW.randint(100, 3000) / 1000 for _ in STARTS]
PV = [DRAW.randint(100, 5000) / 1000 * (8 <= start.hour < 17) for start in STARTS]
PRICE = [price for _ in range(73) for price in [DRAW.randint(-20, 300) / 1000] * 2]
SITE = """\
name: barn
timezone: Europe/Berlin
horizon: {step: 30min}
policy: self_consumption
tariff: {market: {export_factor: 1}, import_price: 0.12}
devices:
  store: {kind: battery, capacity_kwh: 10, max_charge_kw: 2, max_discharge_kw: 2}
  roof: {kind: pv, rated_kw: 8}
  main: {kind: meter}
"""


def spelt(form, times=STARTS):
    return [format(time, form) for time in times]


def scaled(values, factor):
    return [round(value * factor, 9) for value in values]


ISO = [start.isoformat() for start in STARTS]
OWN = {"load_kw": LOAD, "pv_kw": PV, "market_price": PRICE}
CLEAN = {"time": ISO} | OWN
PRICES = {"time": ISO[::2], "Price (EUR/MWh)": scaled(PRICE[::2], 1000)}
SUN = {"time": ISO, "Solar (W)": scaled(PV, 1000)}


def text(columns, separator=",", mark=".", order=list):
    rows = [
        [cell if isinstance(cell, str) else str(cell).replace(".", mark) for cell in row]
        for row in zip(*columns.values(), strict=True)
    ]
    return "".join(separator.join(row) + "\n" for row in [list(columns), *order(rows)])


def workbook(columns):
    book, file = Workbook(), io.BytesIO()
    book.active.append(["Exported", datetime(2025, 1, 2)])  # noqa: DTZ001
    sheet = book.create_sheet("Data")
    for row in (["Load profile"], [], list(columns), *zip(*columns.values(), strict=True)):
        sheet.append(row)
    book.save(file)
    return file.getvalue()


def by_day(values):
    days = groupby(zip(STARTS, values, strict=True), lambda pair: pair[0].date())
    rows = ([str(day), *(str(value) for _, value in pairs), "", ""][:51] for day, pairs in days)
    return "Consumption in kWh\n" + "\n".join(map(",".join, [["Date", *map(str, range(1, 51))], *rows]))


def counter():
    readings = scaled(accumulate(scaled(LOAD, 0.5), initial=7000), 1)
    readings[90:] = [round(each - readings[89], 9) for each in readings[90:]]
    return {"time": [edge.isoformat() for edge in EDGES], "Consumption meter (kWh)": readings}


def irregular():
    """Every third interval is logged in two parts."""
    rows = [
        (datetime.fromtimestamp(start.timestamp() + later, BERLIN).isoformat(), kw)
        for n, (start, kw) in enumerate(zip(STARTS, LOAD, strict=True))
        for later in ((0, 600) if n % 3 == 1 else (0,))
    ]
    return dict(zip(("time", "Load (kW)"), zip(*rows, strict=True), strict=True))


NET = np.subtract(LOAD, PV)
GERMAN = {"Erzeugung [W]": scaled(PV, 1000), "Preis [ct/kWh]": scaled(PRICE, 100), "VERBRAUCH [kW]": LOAD}
LONG = {
    "time": ISO * 2,
    "flow": ["Consumption"] * len(ISO) + ["Generation"] * len(ISO),
    "kWh": scaled(LOAD + PV, 0.5),
}
METER = {"time": ISO, "Import (kWh)": scaled(NET.clip(0), 0.5), "Export (kWh)": scaled((-NET).clip(0), 0.5)}
WAYS = {
    "UTF-8 with a mark, and Windows line ends": [text(CLEAN).replace("\n", "\r\n").encode("utf-8-sig")],
    "UTF-16 with tabs": [text(CLEAN, "\t").encode("utf-16")],
    "a code page, and old Mac line ends": [f"Zähler Süd\n{text(CLEAN)}".replace("\n", "\r").encode("cp1252")],
    "semicolons and decimal commas": [text(CLEAN, ";", ",")],
    "titles and empty rows": ["Export\nFrom,26.10.2024\n\n" + text(CLEAN).replace("\n", "\n,,,\n\n")],
    "a workbook with a cover": [workbook({"time": [t.replace(tzinfo=None) for t in STARTS]} | OWN)],
    "a workbook with date and time apart": [
        workbook({"Date": [t.date() for t in STARTS], "Time": [t.time() for t in STARTS]} | OWN)
    ],
    "a workbook with all in one column": [workbook({"": text(CLEAN, ";").splitlines()})],
    "another order, case and language": [
        text(GERMAN | {"Uhrzeit": spelt("%H:%M"), "Datum": spelt("%d.%m.%Y")}, ";", ",")
    ],
    "month first, with am and pm": [text({"Start": spelt("%m/%d/%y %I:%M %p")} | OWN)],
    "a range": [
        text({"Period": [f"{t:%d/%m/%Y %H:%M} - {e:%H:%M}" for t, e in zip(STARTS, ENDS, strict=True)]} | OWN)
    ],
    "ends in local time": [text({"Interval end": spelt("%Y-%m-%d %H:%M", ENDS)} | OWN)],
    "Unix time": [text({"timestamp": [f"{start.timestamp():.0f}" for start in STARTS]} | OWN)],
    "newest first in local time": [text({"time": spelt("%Y-%m-%d %H:%M")} | OWN, order=reversed)],
    "unsorted": [text(CLEAN, order=lambda rows: random.Random(1).sample(rows, len(rows)))],
    "Wh and MWh": [
        text({"time": ISO, "Load Wh": scaled(LOAD, 500), "PV MWh": scaled(PV, 5e-4), "market_price": PRICE})
    ],
    "a long table": [text(LONG), text(PRICES)],
    "one row a day": [by_day(scaled(LOAD, 0.5)), text(SUN), text(PRICES)],
    "a counter with a reset": [text(counter()), text(SUN), text(PRICES)],
    "irregular steps": [text(irregular()), text(SUN), text(PRICES)],
    "import and export in place of load": [text(METER), text(SUN), text(PRICES)],
}


@pytest.fixture
def saved(tmp_path):
    def save(*contents):
        paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return paths

    return save


@pytest.fixture
def backtest(edgewatt, tmp_path, monkeypatch):
    """The bills and the trace. Perfect foresight is left out, for it takes the most time."""
    monkeypatch.setattr("hil.baselines.perfect_foresight_bill", lambda *_: 0.0)

    def run(paths):
        (tmp_path / "site.yaml").write_text(SITE)
        series = [word for path in paths for word in ("--series", path)]
        period = ("--start", "2024-10-26", "--days", 3, "--trace", tmp_path / "trace.csv", "--json")
        status, out, err = edgewatt("backtest", tmp_path / "site.yaml", *series, *period)
        assert status == 0, err
        trace = np.loadtxt(tmp_path / "trace.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3, 4))
        return [json.loads(out)["cost"], json.loads(out)["baselines"]["no_control"], *trace.ravel()]

    return run


@pytest.mark.parametrize("way", WAYS)
def test_the_back_test_is_the_same(backtest, saved, way):
    assert backtest(saved(*WAYS[way])) == approx(backtest(saved(text(CLEAN))), abs=2e-6)


def test_a_list_of_sources_gives_each_file_its_own_flags(backtest, saved, tmp_path):
    ends = spelt("%m/%d/%Y %H:%M", ENDS)
    zones = {"time": ISO * 2, "zone": ["DE"] * len(ISO) + ["FR"] * len(ISO), "x": PRICE + PRICE[::-1]}
    saved(text({"time": ends, "a": PV, "b": scaled(LOAD, 500)}), text(zones))
    (sources := tmp_path / "sources.yaml").write_text(
        "load_kw: {file: 0.csv, column: b, unit: Wh, stamps: end}\n"
        "pv_kw: {file: 0.csv, column: 2, unit: kW, stamps: end}\n"
        "market_price: {file: 1.csv, unit: EUR/kWh, where: {zone: DE}}\n"
    )
    assert backtest([sources]) == approx(backtest(saved(text(CLEAN))), abs=2e-6)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("load_kw: {file: absent.csv}", "absent.csv: cannot be read"),
        ("lod_kw: {file: 0.csv}", "sources.yaml:1: lod_kw: is not a known key. Did you mean load_kw?"),
        ("wind_kw: {file: 0.csv}", "sources.yaml:1: wind_kw: 0.csv holds several series. Choose by `column`"),
        ("pv_kw: {file: 0.csv, column: market_price}", "pv_kw: cannot be in per kWh"),
        ("pv_kw: {file: 0.csv, unit: hp}", "pv_kw.unit: 'hp' is not a unit"),
    ],
)
def test_a_fault_in_a_list_of_sources_is_named(saved, tmp_path, lines, words):
    saved(text(CLEAN))
    (tmp_path / "sources.yaml").write_text(lines)
    with pytest.raises(InputError) as refusal:
        read_series(tmp_path / "sources.yaml", BERLIN)
    assert words in str(refusal.value)


def test_two_files_of_the_same_flow_are_refused(backtest, saved):
    with pytest.raises(AssertionError, match=r"would be pv_kw, as would .* Say which is which"):
        backtest(saved(text(CLEAN), text(SUN)))
