import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from codegen.reference import ReferenceSolver
from coordinator.networked.microgrid import PRICE, Microgrid
from coordinator.networked.profiles import Window
from coordinator.online.case import PAPER_WEIGHTS, paper_microgrid, paper_period
from coordinator.online.controller import BlindController, Controller
from coordinator.online.queues import Queues, RecentPrices
from coordinator.online.replay import Period, replay, steps
from coordinator.online.roster import Roster
from coordinator.online.settings import Online
from coordinator.studies.online_ems import BLIND, compare, findings
from edge.series.series import Series

HAMLET = Path(__file__).parents[2] / "configs" / "microgrids" / "hamlet" / "microgrid.yaml"
START = 1750197600.0  # a midnight in June


@pytest.fixture(scope="module")
def controller():
    return Controller(Microgrid.load(HAMLET))


def period_of(controller, steps, **series):
    given = {
        PRICE if name == "price" else name: Series(
            START, 300, {"value": np.broadcast_to(values, steps) * 1.0}
        )
        for name, values in series.items()
    }
    return Period.of(Roster(controller.roster.microgrid.with_series(given)), Window(START, 300, steps))


def written(tmp_path, change):
    document = yaml.safe_load(HAMLET.read_text())
    change(document)
    (path := tmp_path / "microgrid.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return path


def wild(seed, steps):
    """Prices with spikes and negative stretches, sun that flickers, and a load that is sometimes off."""
    random = np.random.default_rng(seed)
    price = random.normal(0.2, 0.25, steps) * np.where(random.random(steps) < 0.03, 100, 1)
    cooling = random.uniform(0, 30, steps) * (random.random(steps) < 0.9)
    return {"price": price, "roof": random.uniform(0, 130, steps), "cooling": cooling}


def test_the_study_ranks_its_controllers_and_only_the_blind_one_breaks_the_voltage(controller):
    runs = compare(period_of(controller, 288), controller, BlindController(controller.roster.microgrid))
    cost = {name: each.costs.sum() for name, each in runs.items()}
    assert cost["offline"] < min(cost["online"], cost["greedy"]) - 1
    assert [name for name, each in runs.items() if not each.check.holds] == [BLIND]
    assert runs["offline"].shares.mean() == pytest.approx(0.3, abs=1e-4)
    assert runs["greedy"].shares.max() == pytest.approx(0.3, abs=1e-4)
    found = findings([runs], measured=False)
    assert {row.paper for row in found.rows} >= {13.68, 15.34, 11.37}
    assert all(np.isfinite(row.ours) for row in found.rows) and all("<svg" in each for each in found.plots)


def test_it_stores_cheap_energy_for_dear_hours_where_greedy_cannot(controller):
    period = period_of(controller, 576, price=np.resize(np.repeat([0.1, 0.3], 48), 576), roof=0)
    online, greedy = (replay(controller, period, Online(), rule) for rule in ("online", "greedy"))
    assert online.costs.sum() < greedy.costs.sum() - 20
    assert online.soc[-49, 0] > online.soc[-1, 0] + 0.4


@pytest.mark.parametrize("seed", range(3))
def test_every_limit_holds_on_wild_series(controller, seed):
    outcome = replay(controller, period_of(controller, 400, **wild(seed, 400)), Online())
    assert outcome.check.holds and not outcome.unsolved and not controller.left_to_clarabel
    assert (np.cumsum(outcome.shares) <= 0.3 * np.arange(1, 401) + 1e-4).all()
    assert outcome.soc.min() >= 0.1 - 1e-9 and outcome.soc.max() <= 0.9 + 1e-9
    assert np.abs(np.diff(outcome.device_kva[:, 3].real)).max() <= 10 + 1e-6
    assert np.abs(outcome.device_kva[:, 0]).max() <= 45 + 1e-3


def test_both_forms_of_the_problem_give_clarabels_answer_to_the_whole(controller):
    period = period_of(controller, 40, **wild(7, 40))
    queues, clarabel = Queues(period.roster, Online()), ReferenceSolver(controller.problem.models.whole)
    problems = [controller.parameters(moment, queues) for moment, _, _ in steps(controller, period, queues)]
    before = controller.left_to_whole
    for each in problems:
        assert controller.solve(each).objective == pytest.approx(clarabel.solve(each).objective, abs=3e-5)
    assert 0 < controller.left_to_whole - before < len(problems)


def test_where_shedding_always_pays_the_bound_is_used_but_not_passed(controller):
    period = period_of(controller, 600, price=np.linspace(1, 20, 600), roof=0)
    assert 0.28 < replay(controller, period, Online()).shares.mean() <= 0.3 + 1e-6


def test_the_papers_queue_approaches_the_bound_from_above(controller):
    period = period_of(controller, 600, price=1.0, roof=0)
    shares = replay(controller, period, Online(weights=PAPER_WEIGHTS)).shares[:, 0]
    assert shares[:20].mean() > 0.8 and 0.3 < shares.mean() < 0.35
    assert shares[300:].mean() == pytest.approx(0.3, abs=0.005)


def test_the_voltage_comes_before_the_bound_and_the_debt_is_repaid(controller):
    period = period_of(controller, 200, price=0.2, roof=0, cooling=30)
    period.conditions.fixed_kva[:30, controller.roster.microgrid.network.node("mill")] = 88
    outcome = replay(controller, period, Online())
    first = np.flatnonzero(outcome.shares[:30, 0] > 0.35)[0]
    assert outcome.check.lowest_pu[first] >= 0.95
    assert outcome.shares[:30].mean() > 0.3 >= outcome.shares.mean()


def test_the_answer_does_not_depend_on_the_currency(controller, tmp_path):
    def in_cents(document):
        document["grid"]["import_price"] = [100 * each for each in document["grid"]["import_price"]]
        document["devices"]["genset"]["cost_per_kwh"] = 35
        document["devices"]["cooling"] |= {"value_per_kwh": 10, "quadratic_cost": 0.2}

    other = Controller(Microgrid.load(written(tmp_path, in_cents)))
    ours, theirs = (replay(each, period_of(each, 288), Online()) for each in (controller, other))
    assert theirs.device_kva.real == pytest.approx(ours.device_kva.real, abs=0.05)


def test_recent_prices_forget_the_oldest():
    random, recent = np.random.default_rng(0), RecentPrices(11)
    prices = random.integers(0, 9, 60).tolist()
    for at, price in enumerate(prices):
        recent.add(price)
        if at >= 10:
            assert recent.quantile(0.5) == np.median(prices[at - 10 : at + 1])


def test_the_papers_case_has_its_costs_and_series(shared):
    period = paper_period(paper_microgrid(), shared / "data")
    roster, kw = period.roster, np.zeros(len(period.roster.names))
    kw[[roster.at_generators[0], roster.at_batteries[0]]] = -1200, 500
    demand_kw = np.eye(len(roster.loads))[0] * 120
    assert roster.device_cost(kw, demand_kw) / 12 == pytest.approx(40 * 0.1**2 + 6 + 0.5**2 + 500 * 0.01**2)
    assert period.window.steps == 1152 and period.conditions.import_price[0] == 0.00017


def test_a_replay_reads_a_users_series_and_writes_its_trace(edgewatt, tmp_path):
    rows = [f"2025-06-18T{hour:02}:00,{20 + hour / 4},{0.1 + hour / 50}" for hour in range(24)]
    (tmp_path / "meter.csv").write_text("\n".join(["time,load_kw,import_price", *rows]))

    def from_file(document):
        document["grid"]["import_price"] = {"file": "meter.csv"}
        document["devices"]["cooling"]["demand_kw"] = {"file": "meter.csv"}

    command = ["online", written(tmp_path, from_file), "--start", "2025-06-18"]
    status, out, _ = edgewatt(
        *command, "--json", "--trace", tmp_path / "t.csv", "--report", tmp_path / "r.html"
    )
    found, trace = json.loads(out), list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert status == 0 and len(trace) == found["steps"] == 288 and found["breaches"] == []
    assert sum(float(row["cost"]) for row in trace) == pytest.approx(found["cost"], abs=1e-3)
    for flags, cause in (
        (["--days", "2"], "meter.csv: covers"),
        (["--days", "nan"], "--days"),
        (["--days", "1e9"], "--days"),
        (["--trace", tmp_path / "meter.csv"], "already in use"),
        (["--live"], "--start is for a replay"),
    ):
        status, _, error = edgewatt(*command, *flags)
        assert status == 2 and cause in error


def test_a_voltage_that_nothing_can_hold_is_a_failed_check(edgewatt, tmp_path):
    path = written(tmp_path, lambda document: document["devices"]["cooling"].update(demand_kw=400))
    status, out, _ = edgewatt("online", path, "--start", "2025-06-18", "--days", "0.02")
    assert status == 1 and "Not kept: the lowest voltage" in out


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        (lambda file: None, 0, "0.9517 to 1.0390 pu"),
        (
            lambda file: file["online"]["gateways"]["barn"].update(default_export_kw=90),
            1,
            "default_export_kw",
        ),
        (lambda file: file["online"]["gateways"]["barn"].update(devices=["rof"]), 2, "no device 'rof'"),
        (lambda file: file["online"]["gateways"]["barn"]["devices"].append("genset"), 2, "all of that bus"),
        (lambda file: file["online"]["gateways"]["mill"]["devices"].append("roof"), 2, "belongs to 'barn'"),
        (lambda file: file["online"].update(shedding_bounds={"roof": 0.1}), 2, "no load 'roof'"),
        (lambda file: file["grid"].update(connected=False), 2, "island"),
        (lambda file: file.pop("broker"), 2, "broker: is needed"),
        (lambda file: file.pop("online"), 2, "online.gateways: is needed"),
    ],
)
def test_check_judges_the_file_for_live_use(edgewatt, tmp_path, change, status, words):
    found, out, error = edgewatt("online", written(tmp_path, change), "--check")
    assert found == status and words in out + error
