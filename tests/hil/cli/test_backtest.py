import csv
import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from pytest import approx

from edge.series.series import iso, parse_time
from edge.site.loader import load_site
from hil.synthetic import synthetic_series

START, DAY = "2025-06-18T00:00", 86400
MARKUP = "<img src=x onerror=alert(1)>&amp;"


@pytest.fixture
def backtest(edgewatt, sites, tmp_path):
    """Runs a command on a made-up series, after `change` has had its columns."""

    def run(*flags, site=sites / "workshop.yaml", days=2, change=lambda columns: None, command="backtest"):
        spec = load_site(site)
        series = synthetic_series(spec, parse_time(START, spec.zone) - 3 * DAY, days + 5)
        change(series.columns)
        rows = enumerate(zip(*series.columns.values(), strict=True))
        lines = [",".join([iso(series.start + n * series.step_s), *map(str, row)]) for n, row in rows]
        (tmp_path / "series.csv").write_text("\n".join([",".join(["time", *series.columns]), *lines]))
        length = ("--days", days) * (command == "backtest")
        return edgewatt(command, site, "--series", tmp_path / "series.csv", "--start", START, *length, *flags)

    return run


def read_trace(path):
    with path.open() as file:
        names, *rows = csv.reader(file)
    return {name: np.array(cells, float) for name, *cells in list(zip(names, *rows, strict=True))[1:]}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, text):
        self.texts.append(text)

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


def test_the_json_the_trace_and_the_report_tell_of_the_same_run(backtest, sites, tmp_path):
    prices = {}
    outputs = ("--trace", tmp_path / "trace.csv", "--report", tmp_path / "report.html")
    status, out, _ = backtest("--json", *outputs, change=prices.update)
    result, trace, page = json.loads(out), read_trace(outputs[1]), Page(outputs[3])
    assert (status, result["violations"], result["fallbacks"]) == (0, 0, 0)
    assert list(trace) == ["grid_kw", "battery_kw", "battery_soc", "roof_kw"]
    buy, sell = (prices[name][3 * 96 : 5 * 96] for name in ("import_price", "export_price"))
    bill = np.where(trace["grid_kw"] > 0, buy, sell) @ trace["grid_kw"] / 4
    assert result["cost"] == approx(bill, abs=1e-3)
    assert page.after("edgewatt (mpc)") == f"{bill:.2f}"
    assert page.after("no control") == f"{result['baselines']['no_control']:.2f}"
    assert page.after("perfect foresight") == f"{result['baselines']['perfect_foresight']:.2f}"
    assert page.after("Peak import") == f"{trace['grid_kw'].max():.1f} kW"
    battery = load_site(sites / "workshop.yaml").batteries["battery"]
    drawn_kwh = -trace["battery_kw"].clip(max=0).sum() / 4 / battery.discharge_efficiency
    assert page.after("Cycles") == f"{drawn_kwh / battery.capacity_kwh:.1f}"
    assert {"Site power, kW", "State of charge, %", "Price, EUR/kWh"} <= set(page.texts)


@pytest.mark.parametrize("command", ["backtest", "plan"])
def test_names_with_markup_or_a_formula_stay_text(backtest, site_file, tmp_path, command):
    battery = {"kind": "battery", "capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}
    devices = {"battery": None, MARKUP: battery, '=HYPERLINK("x","y")': battery, "@a": battery}
    site = site_file("workshop", devices, name="</title><script>", currency="<b>", policy="self_consumption")
    trace = ("--trace", tmp_path / "trace.csv") * (command == "backtest")
    days = 8  # so that the weeks get their own plots
    assert backtest("--report", tmp_path / "r.html", *trace, site=site, days=days, command=command)[0] == 0
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"img", "script", "b", "link"} and not page.attributes & {"src", "href", "onerror"}
    assert {MARKUP, '=HYPERLINK("x","y")'} <= set(page.texts)
    assert not re.search(r"url\(|@import|https?:", (tmp_path / "r.html").read_text(encoding="utf-8"))
    if trace:
        names = set(read_trace(trace[1]))
        assert {f"{MARKUP}_kw", '\'=HYPERLINK("x","y")_kw', "'@a_soc"} <= names


def test_a_sweep_repeats_the_site_s_own_size_and_a_smaller_one_saves_less(backtest, sites):
    own = load_site(sites / "workshop.yaml").batteries["battery"]
    status, out, _ = backtest("--json", "--sweep", f"{own.capacity_kwh},{own.capacity_kwh / 4}:2")
    result = json.loads(out)
    same, small = result["sweep"]
    assert (status, same["power_kw"], small["power_kw"]) == (0, own.rated_kw, 2)
    assert (same["cost"], same["cycles"]) == approx((result["cost"], result["cycles"]["battery"]))
    assert 0 < small["saving"] < same["saving"]


def test_tomorrow_s_prices_change_no_decision_before_their_publication(backtest, tmp_path):
    def dearer_tomorrow(columns):
        for name in ("import_price", "export_price"):
            columns[name][4 * 96 :] += 1

    def battery_kw(*flags, **change):
        assert backtest("--trace", tmp_path / "trace.csv", *flags, days=1, **change)[0] == 0
        return read_trace(tmp_path / "trace.csv")["battery_kw"]

    held_back, published = ("--published-at", "21:00"), 21 * 4
    plain, dearer = battery_kw(*held_back), battery_kw(*held_back, change=dearer_tomorrow)
    assert plain[:published].tolist() == dearer[:published].tolist()
    assert dearer[published:].sum() > plain[published:].sum() + 10
    assert np.abs(battery_kw(change=dearer_tomorrow) - dearer)[:published].max() > 1


def test_the_policy_flag_replaces_the_site_s(backtest):
    result = json.loads(backtest("--json", "--policy", "self_consumption")[1])
    assert (result["solves"], result["cost"]) == (0, approx(result["baselines"]["self_consumption"]))


def test_cars_come_from_a_file_of_visits(backtest, site_file, tmp_path):
    site = site_file("workshop", {"bay": {"kind": "charger"}}, policy="self_consumption")
    (tmp_path / "visits.csv").write_text(
        "arrival,departure,energy_kwh,station,requested_kwh,stated_departure\n"
        "2025-06-18T08:00,2025-06-18T16:00,12,S1,30,2025-06-18T12:00\n"
    )
    status, out, _ = backtest("--visits", tmp_path / "visits.csv", "--stated", site=site, days=1)
    assert status == 0
    assert "kWh that cars wanted: 12.00\nkWh delivered to cars: 12.00" in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--policy", "best"], "--policy: 'best' is not known. Use one of mpc, self_consumption"),
        (["--policy", "price_tiers"], "has no tiers. Add `price_tiers"),
        (["--published-at", "noon"], "--published-at: 'noon' is not a time of day"),
        (["--sweep", "5,0"], "--sweep: '0' is not a size"),
        (["--sweep", "nan"], "--sweep: 'nan' is not a size"),
        (["--stated"], "Add --visits FILE"),
        (["--days", "0"], "--days: 0 is not from 1"),
        (["--days", "40"], "Choose another start or a shorter period"),
        (["--report", "."], "--report: . cannot be written"),
    ],
)
def test_bad_input_gives_status_2_and_a_remedy(backtest, flags, words):
    status, out, err = backtest("--json", *flags)
    assert (status, out) == (2, "")
    assert words in err


def test_an_output_never_replaces_an_input(backtest, tmp_path):
    status, _, err = backtest("--trace", tmp_path / "series.csv")
    assert (status, "would be overwritten" in err) == (2, True)
