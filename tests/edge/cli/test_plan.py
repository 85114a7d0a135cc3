import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.cli.main import main
from edge.policies import Plan
from edge.series.series import iso

BERLIN = ZoneInfo("Europe/Berlin")
SITE = """\
name: barn
timezone: Europe/Berlin
horizon: {step: 1h}
tariff: {import_price: 0.3, periods: [{from: 02:00, to: 04:00, import_price: 0.1}]}
devices:
  store: {kind: battery, capacity_kwh: 100, max_charge_kw: 2, max_discharge_kw: 2, soc_initial: 0.1}
  roof: {kind: pv, rated_kw: 8}
  main: {kind: meter}
"""


@pytest.fixture
def plan(tmp_path, capsys):
    """Runs the command on two days of half-hourly rows from `day`."""

    def run(day, *flags, site=SITE, cells="1,0"):
        midnight = datetime.fromisoformat(day).replace(tzinfo=BERLIN).timestamp()
        rows = [f"{iso(midnight + 1800 * row, BERLIN)},{cells},300,0\n" for row in range(96)]
        (tmp_path / "series.csv").write_text("time,load_kw,pv_kw,import_price,export_price\n" + "".join(rows))
        (tmp_path / "site.yaml").write_text(site)
        files = [str(tmp_path / "site.yaml"), "--series", str(tmp_path / "series.csv")]
        return main(["plan", *files, "--start", day, *flags]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("day", "cheap", "last"),
    [
        ("2024-03-31", ["03:00:00+02:00"], "2024-04-01T00:00:00+02:00"),
        ("2024-10-27", ["02:00:00+02:00", "02:00:00+01:00", "03:00:00+01:00"], "2024-10-27T22:00:00+01:00"),
    ],
)
def test_fault_1_a_plan_across_a_clock_change_charges_in_the_tariffs_cheap_hours(plan, day, cheap, last):
    status, out, err = plan(day, "--soc-final", "0.1", "--json")
    document = json.loads(out)
    store = document["devices"]["store"]
    assert (status, "warning" in err, len(document["time"]), document["time"][-1]) == (0, False, 24, last)
    assert [time[11:] for time, kw in zip(document["time"], store["kw"], strict=True) if kw > 0.01] == cheap
    assert document["grid_kw"] == pytest.approx(np.add(store["kw"], 1), abs=1e-6)
    assert store["soc"][2] == pytest.approx(0.1 + 2 * 0.95 / 100, abs=1e-5)
    assert document["cost"] == pytest.approx(
        24 * 0.3 + len(cheap) * (3 * 0.1 - 0.3 - 2 * 0.95**2 * 0.3), abs=1e-3
    )


def test_fault_3_the_table_and_the_json_report_a_final_soc_out_of_reach(plan):
    status, out, _ = plan("2024-06-19", "--soc-final", "0.9")
    assert status == 0
    assert out.count("Wed 19 Jun") == 24
    assert "The bill is 20.40 EUR.\nThe plan misses store.soc_final by 34.40 kWh." in out
    _, out, _ = plan("2024-06-19", "--soc-final", "0.9", "--json")
    assert json.loads(out)["shortfalls_kwh"] == {"store.soc_final": pytest.approx(34.4, abs=1e-3)}


def test_the_policy_of_self_consumption_ignores_prices(plan):
    _, out, _ = plan("2024-06-19", "--json", site=SITE + "policy: self_consumption", cells="1,2")
    assert json.loads(out)["devices"]["store"]["kw"] == [1] * 24


def test_a_series_in_other_units_gets_warnings_beside_its_plan(plan):
    status, out, err = plan("2024-06-19", "--json", site=SITE.replace("tariff:", "#"), cells="1000,4000")
    assert (status, len(json.loads(out)["time"])) == (0, 24)
    for words in ("pv_kw reaches 4000", "load_kw reaches 1000", "per MWh"):
        assert words in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--soc-final", "50"], "Write 0.5 for 50%"),
        (["--soc-final", "nan"], "not from 0 to 1"),
        (["--start", "tomorrow"], "--start: 'tomorrow' is not an ISO time"),
        (["--start", "2024-06-20T06:00"], "Choose another start"),
        (["--series", "absent.csv"], "absent.csv: cannot be read"),
    ],
)
def test_bad_input_gives_status_2_and_a_remedy(plan, flags, words):
    status, out, err = plan("2024-06-19", "--json", *flags)
    assert (status, out) == (2, "")
    assert words in err


def test_a_policy_may_leave_out_the_state_of_charge(plan, monkeypatch, tmp_path):
    class Charge:
        def plan(self, site, situation):
            return Plan(situation, {"store": 0 * situation.load_kw + 2, "roof": 0 * situation.load_kw}, {})

    monkeypatch.setattr("edge.planning.load_policy", lambda *_: Charge())
    status, out, _ = plan("2024-06-19", "--json", "--report", str(tmp_path / "plan.html"))
    assert (status, json.loads(out)["devices"]["store"]) == (0, {"kw": [2] * 24})
    peaks = "<td>3.0</td><td>19 Jun 00:00</td><td>1.0</td>"  # with the battery, and without
    assert peaks in (tmp_path / "plan.html").read_text()
