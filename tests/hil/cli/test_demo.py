import json

import pytest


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
