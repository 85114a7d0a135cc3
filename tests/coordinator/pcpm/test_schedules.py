"""PCPM in one process, against the paper's problem written apart and solved by Clarabel."""

import json

import numpy as np
import pytest
import yaml

from benchmarks.pcpm_cases import paper_optimum
from coordinator.networked.microgrid import Microgrid, example
from coordinator.networked.profiles import Window
from coordinator.pcpm.whole import distributed

HOURS = Window(0.0, 3600, 4)
START = ("--start", "2025-01-01T00:00")
DIESEL = {"kind": "generator", "bus": "station", "rated_kw": 60, "max_kva": 70, "ramp_kw_per_min": 0.1}
SOURCES = {
    "diesel": DIESEL | {"cost_per_kwh": 0.25, "quadratic_cost": 0.002},
    "roof": {"kind": "renewable", "bus": "station", "rated_kw": 90, "available_kw": [0, 5, 90, 10] * 6},
}


@pytest.mark.parametrize("is_connected", [True, False])
def test_it_reaches_the_papers_optimum_and_the_power_flow_confirms_it(yard, is_connected):
    microgrid = Microgrid.load(yard(SOURCES))
    microgrid = microgrid if is_connected else microgrid.islanded()
    outcome, agreement = distributed(microgrid, HOURS)
    assert outcome.cost == pytest.approx(paper_optimum(microgrid, HOURS), rel=1e-3)
    assert agreement.converged and outcome.check.holds and agreement.cone_gap_kva < 1e-3
    assert outcome.check.lowest_pu.min() == pytest.approx(0.96, abs=1e-4)
    assert (np.abs(outcome.check.grid_kva).max() < 0.05) != is_connected


def test_an_island_that_would_gain_from_invented_losses_still_gets_a_true_schedule(edgewatt, yard):
    path = yard(SOURCES | {"roof": SOURCES["roof"] | {"bus": "a"}})
    status, out, err = edgewatt("schedule", path, *START, "--island", "--compare", "--json")
    found = json.loads(out)
    assert status == 0 and max(found["grid_kva"]) < 0.05 and min(found["v_min_pu"]) >= 0.96
    assert "The central solution invents losses" in err and found["cost"] > found["central_cost"]


def test_the_papers_plain_rounds_reach_the_same_and_take_longer(yard):
    microgrid = Microgrid.load(yard())
    (fast, few), (plain, many) = (distributed(microgrid, HOURS, accelerated=each) for each in (True, False))
    assert plain.cost == pytest.approx(fast.cost, rel=1e-3) and len(many.residuals) > len(few.residuals)


def test_it_needs_no_tuning_for_another_currency(yard):
    yen = {"shop": {"quadratic_cost": 20}, "store": {"wear_cost_per_kwh": 10}}
    dear = yard(yen, "yen.yaml", grid={"import_price": [100, 400, 200, 100] * 6})
    (usual, one), (other, two) = (distributed(Microgrid.load(each), HOURS) for each in (yard(), dear))
    assert other.cost == pytest.approx(1000 * usual.cost, rel=1e-4)
    assert len(two.residuals) == pytest.approx(len(one.residuals), rel=0.2)


def test_a_negative_price_invents_no_losses_and_a_wasteful_battery_is_told(edgewatt, yard):
    path = yard({"store": {"soc_initial": 0.9, "wear_cost_per_kwh": 0}}, grid={"import_price": -0.3})
    status, out, err = edgewatt("schedule", path, *START, "--json")
    assert status == 0 and json.loads(out)["cone_gap_kva"] < 1e-3 and "store would have to waste" in err


def test_households_keep_an_event_the_far_ones_give_most_and_the_rebound_is_told(edgewatt, tmp_path):
    street = yaml.safe_load(example("street").read_text()) | {"horizon": {"step": "1h", "length": "14h"}}
    street |= {"voltage": {"min_pu": 0.92, "margin_pu": 0.00001}, "timezone": "UTC"}
    street["events"][0]["min_pu"] = 0.975
    (path := tmp_path / "street.yaml").write_text(yaml.safe_dump(street))
    flags = ("--start", "1971-01-01T18:00", "--json", "--report", tmp_path / "page.html")
    status, out, err = edgewatt("schedule", path, *flags)
    found = json.loads(out)
    assert status == 0 and "rebounds after the event that ends at 22:00" in err
    assert 17.9 < max(found["grid_kva"][1:4]) <= 18 < found["grid_kva"][4]
    assert 0.975 <= min(found["v_min_pu"][1:4]) < 0.9751
    near, far = (found["devices"][name] for name in ("number1", "number4"))
    assert sum(far["kw"][1:4]) < 0.8 * sum(near["kw"][1:4]) and far["price"][3] > near["price"][3]
    assert 15 <= sum(far["appliances"]["car"]["kw"]) <= 20.001
    optimum = paper_optimum(Microgrid.load(path), Window(18 * 3600, 3600, 14))
    assert found["cost"] == pytest.approx(optimum, rel=1e-3)
    assert "Voltage" in (tmp_path / "page.html").read_text()


def test_an_event_that_leaves_no_peak_has_no_warning(edgewatt, yard):
    events = [{"from": "01:00", "to": "02:00", "limit_kva": 80}]
    status, out, err = edgewatt("schedule", yard(events=events), *START, "--compare")
    assert (status, err) == (0, "") and "every limit holds" in out
    assert len({line.split()[-1] for line in out.splitlines()[-2:]}) == 1


def test_a_limit_that_nothing_can_keep_is_told_and_missed_by_the_least(edgewatt, yard):
    events = [{"from": "01:00", "to": "02:00", "limit_kva": 5}]
    status, out, err = edgewatt("schedule", yard({"store": None}, events=events), *START, "--json")
    assert status == 1 and "the demand is 10.6" in err
    assert json.loads(out)["devices"]["shop"]["kw"][1] == pytest.approx(10, abs=0.01)


def test_a_lines_rating_and_the_connections_limit_hold(edgewatt, yard):
    network = yaml.safe_load(yard().read_text())["network"]
    network["lines"][1]["max_kva"] = 25
    path = yard(network=network, grid={"import_price": [0.1, 0.4] * 12, "import_limit_kw": 30})
    found = json.loads(edgewatt("schedule", path, *START, "--json")[1])
    assert found["holds"] and 29.9 < max(found["grid_kw"]) <= 30
    assert 22.5 < max(found["devices"]["shop"]["kw"]) < 25 * 0.95


def test_a_load_that_the_lines_cannot_carry_is_refused_in_words(edgewatt, yard):
    path = yard({"shop": {"demand_kw": 900, "rated_kw": 900, "min_share": 1}}, scheduling={"max_rounds": 30})
    status, out, err = edgewatt("schedule", path, *START, "--json")
    assert status == 1 and "cannot carry the load" in err and json.loads(out)["v_min_pu"][0] is None
