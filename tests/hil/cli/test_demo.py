import io
import json

import pytest

from hil.cli import demo_server


def test_the_demo_beats_both_baselines_over_all_three_protocols(edgewatt):
    status, out, err = edgewatt("demo", "--json")
    result = json.loads(out)
    assert (status, result["violations"], result["fallbacks"]) == (0, 0, 0)
    assert result["cost"] < result["baselines"]["self_consumption"] < result["baselines"]["no_control"]
    assert set(result["protocols"].values()) == {"sunspec", "mqtt", "opcua"}
    assert "made up" in err


def test_a_real_day_over_sockets_costs_what_its_back_test_does(edgewatt, shared):
    site, series = (shared / "cases" / "office" / name for name in ("site.yaml", "series.csv"))
    day = ("--series", series, "--start", "2024-05-12T00:00:00+02:00", "--json")
    demo = json.loads(edgewatt("demo", "--site", site, *day)[1])
    backtest = json.loads(edgewatt("backtest", site, "--days", 1, *day)[1])
    assert demo["cost"] == pytest.approx(backtest["cost"], abs=1.0)
    assert demo["violations"] == 0 and demo["solves"] >= 96


def test_a_bad_start_is_named(edgewatt):
    status, out, err = edgewatt("demo", "--start", "noon")
    assert (status, out) == (2, "")
    assert err.startswith("--start:")


def test_a_coordinated_site_is_served_within_its_default_limits(edgewatt, site_file, tmp_path, monkeypatch):
    served = []

    async def run(bench, *_):
        served.append(bench.site)

    monkeypatch.setattr(demo_server, "_run", run)
    monkeypatch.setattr(demo_server, "MOST_DAYS", 1)
    monkeypatch.setattr(demo_server, "listening_socket", lambda _: io.BytesIO())
    monkeypatch.setenv("EDGEWATT_SOLVERS", str(tmp_path / "solvers"))
    broker = {"protocol": "mqtt", "host": "127.0.0.1", "topic": "feeder"}
    coordinator = {"broker": broker, "default_import_kw": 99, "default_export_kw": 5}
    site = site_file("workshop", coordinator=coordinator, horizon={"step": "1h", "length": "4h"})
    assert edgewatt("demo", "--site", site, "--serve")[0] == 0
    assert [(each.coordinator, each.grid.range_kw) for each in served] == [(None, (-5, 60))]
