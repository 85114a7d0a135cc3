import itertools
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from codegen.problems.proximal import proximal_model
from codegen.problems.site import site_model
from codegen.reference import ReferenceSolver
from coordinator.shards import built_solver
from edge.control.planner import InlinePlanner
from edge.errors import InputError, SolverError
from edge.exchange.policy import Admm
from edge.exchange.rounds import Signal, Sums, agree
from edge.exchange.solver import ExchangeSolver, renamed
from edge.planning import load_policy
from edge.policies import Mpc, SelfConsumption
from edge.policies.directed import Directed
from edge.policies.needs import Need, Room
from edge.policies.site_parameters import SiteParameters
from edge.site.loader import load_site
from edge.solvers.agents import needed_structures, split
from edge.solvers.structure import SiteStructure

BATTERY = {"kind": "battery", "capacity_kwh": 40, "max_charge_kw": 15, "max_discharge_kw": 15}
PV = {"kind": "pv", "rated_kw": 40}
LIMITS = {"import_limit_kw": 12, "export_limit_kw": 6}
SEPARABLE = {
    "roof": PV | {"curtailment_cost": 1e-3},
    "lights": {
        "kind": "curtailable_load",
        "rated_kw": 6,
        "min_share": 0.5,
        "value_per_kwh": 0.3,
        "quadratic_cost": 0.02,
    },
    "diesel": {"kind": "generator", "rated_kw": 5, "cost_per_kwh": 0.33, "quadratic_cost": 0.01},
}
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def still():
    return 0.0


def busy(situation):
    needs = {"car": (Need(8 * 3600, 17 * 3600, 30, 11),)}
    return replace(
        situation, needs=needs, demand_kw={"lights": np.full(24, 6.0)}, generating_kw={"diesel": 0}
    )


def central(site):
    return ReferenceSolver(site_model(SiteStructure.of(site)), **TIGHT)


@pytest.mark.parametrize("load", [4, 10, 40])
def test_the_objective_is_the_central_one(hourly, solvers, load):
    site, situation = hourly(
        {"a": BATTERY, "b": BATTERY, "car": {"kind": "charger"}, **SEPARABLE}, load=load, grid=LIMITS
    )
    parameters, solver = SiteParameters(site, busy(situation)), ExchangeSolver(solvers, still)
    solver.begin(site, busy(situation), 1.0)
    found, expected = solver.solve(parameters.values), central(site).solve(parameters.values)
    assert found.objective == pytest.approx(expected.objective, rel=1e-3)
    plans = [parameters.plan(each, ()) for each in (found, expected)]
    assert plans[0].shortfalls_kwh(site) == pytest.approx(plans[1].shortfalls_kwh(site), rel=1e-3)


def test_each_closed_form_is_clarabels_answer(hourly):
    site, situation = hourly(SEPARABLE, grid=LIMITS)
    values, random = SiteParameters(site, busy(situation)).values, np.random.default_rng(0)

    for structure, _ in split(SiteStructure.of(site)).values():
        assert structure.has_closed_form
        reference = ReferenceSolver(proximal_model(structure), **TIGHT)
        for size in (1, 300):
            pull = {
                "pull_price": size * random.normal(size=24),
                "pull_weight": size * random.uniform(0.1, 3, 24),
            }
            given = values | pull | {"load": random.normal(size=24) / 3}
            found, expected = built_solver(structure).solve(given), reference.solve(given)
            assert found.objective == pytest.approx(expected.objective, rel=1e-8, abs=1e-8)
            assert found.values["move"] == pytest.approx(expected.values["move"], abs=1e-5)


@pytest.mark.parametrize(
    ("more", "sections", "largest"),
    [
        ({}, {"inverters": {"hybrid": {"devices": ["b", "roof"], "max_kw": 20}}}, ["battery0", "pv0"]),
        (
            {"b": BATTERY | {"panel": "p"}, "car": {"kind": "charger", "panel": "p"}},
            {"panels": {"p": {"max_current_a": 10}}},
            ["battery0", "charger0"],
        ),
        (
            {
                "tank": {
                    "kind": "thermostatic_load",
                    "rated_kw": 3,
                    "min_c": 45,
                    "max_c": 60,
                    "c_per_kwh": 4,
                    "time_constant": "40h",
                }
            },
            {"rules": {"battery_to_car": False}},
            ["battery0", "battery1", "room0"],
        ),
        (
            {"b": BATTERY | {"max_kva": 15}, "roof": PV | {"max_kva": 40}},
            {"grid": {"reactive_price_per_kvarh": 0.01, "demand_charge_per_kw": 0.5}},
            ["battery0", "pv0"],
        ),
    ],
)
def test_devices_that_share_a_limit_are_one_agent(hourly, more, sections, largest):
    """At the central price, the agents' best costs add up to the central one: no coupling is lost."""
    site, situation = hourly(
        {"a": BATTERY, "b": BATTERY, "roof": PV, "car": {"kind": "charger"}} | more, **sections
    )
    situation = replace(
        busy(situation), rooms={"tank": Room(50, np.full(24, 20.0))}, load_kvar=np.full(24, 5.0)
    )
    groups = split(SiteStructure.of(site))
    assert max((group.structure.devices for group in groups.values()), key=len) == largest
    parameters = SiteParameters(site, situation)
    best = central(site).solve(parameters.values)
    price = best.values["price"]
    bound = price @ parameters.vector("load")
    for structure, names in groups.values():
        pull = {"pull_price": price, "pull_weight": 0.0, "load": 0.0}
        own = renamed(parameters.values, names) | pull
        bound += ReferenceSolver(proximal_model(structure), reuse=False).solve(own).objective
    assert bound == pytest.approx(best.objective, rel=1e-5)


def test_devices_of_one_kind_share_a_library(sites):
    farm = load_site(sites / "farm.yaml").replace(policy="admm")
    assert [each.label for each in needed_structures(farm)] == ["agent-96steps-battery"]


def test_a_plan_is_physical_at_negative_and_inverted_prices(hourly, solvers):
    site, situation = hourly({"a": BATTERY, "roof": PV}, grid=LIMITS)
    price = np.where(abs(np.arange(24) - 12) < 3, -0.2, situation.import_price)
    situation = replace(situation, import_price=price, soc_final=0.5)
    plan, soc = Admm(solvers, still).plan(site, situation), 0.5
    for kw, planned in zip(plan.device_kw["a"], plan.soc["a"], strict=True):
        soc = site.batteries["a"].soc_after(soc, kw, 3600)
        assert soc == pytest.approx(planned, abs=1e-4)
    assert plan.cost == pytest.approx(Mpc(central(site)).plan(site, situation).cost, rel=1e-3)
    assert plan.shortfalls_kwh(site) == {}


def test_the_shifted_last_plan_saves_rounds(hourly, solvers):
    site, ahead = hourly({"a": BATTERY, "roof": PV}, grid=LIMITS)
    warm, cold_rounds = Admm(solvers, still), 0
    for _ in range(8):
        plan, cold = warm.plan(site, ahead), Admm(solvers, still)
        assert plan.cost == pytest.approx(cold.plan(site, ahead).cost, rel=2e-3)
        cold_rounds += cold.solver.rounds
        ahead = replace(
            ahead,
            start=ahead.start + 3600,
            load_kw=np.roll(ahead.load_kw, -1),
            import_price=np.roll(ahead.import_price, -1),
            pv_kw={"roof": np.roll(ahead.pv_kw["roof"], -1)},
            batteries={"a": replace(ahead.batteries["a"], soc=plan.soc["a"][0])},
        )
    assert warm.solver.rounds < 0.7 * cold_rounds


@pytest.mark.parametrize(
    ("settings", "tick_s", "remedy"), [({"max_rounds": 3}, 0, "max_rounds"), ({}, 5, "solve_deadline")]
)
def test_with_no_agreement_there_is_no_plan(hourly, solvers, settings, tick_s, remedy):
    site, situation = hourly({"a": BATTERY, "roof": PV}, grid=LIMITS, admm=settings)
    planner = InlinePlanner(site, Admm(solvers, itertools.count(0, tick_s).__next__))
    planner.submit(situation)
    answer = planner.poll()
    assert "did not agree in 3 rounds" in answer and remedy in answer


class Scripted:
    """Two agents that never change their answer."""

    def __init__(self, kw, move):
        self.signals, self._kw, self._move = [], kw, move

    def answer(self, signal):
        self.signals.append(signal)
        one = np.ones(1)
        return Sums.total([Sums.of(self._kw * one, one, sign * self._move * one) for sign in (1, -1)], 1)


@pytest.mark.parametrize(("kw", "move", "change"), [(0.1, 0.0, 5.0), (0.0, 0.1, 0.2)])
def test_either_residual_prevents_agreement_and_moves_the_penalty(kw, move, change):
    party = Scripted(kw, move)
    with pytest.raises(SolverError):
        agree([party], np.zeros(1), Signal(np.ones(1), np.ones(1)), 1.0, 6, lambda: False)
    before, after = party.signals[-2:]
    assert after.penalty == pytest.approx(change * before.penalty)
    assert after.price - after.penalty * kw == pytest.approx(before.price)


def test_it_plans_last_beside_another_policy(hourly, solvers):
    site, situation = hourly(
        {"a": BATTERY, "b": BATTERY | {"policy": "self_consumption"}, "roof": PV}, grid=LIMITS
    )
    plan = Directed({"admm": Admm(solvers, still), "self_consumption": SelfConsumption()}).plan(
        site, situation
    )
    other = site.replace(policy="mpc")
    expected = Directed({"mpc": Mpc(central(site)), "self_consumption": SelfConsumption()}).plan(
        other, situation
    )
    assert plan.cost == pytest.approx(expected.cost, rel=2e-3)


def test_the_commands_take_the_policy(edgewatt, site_file, tmp_path):
    tariff = {"import_price": 0.3, "export_price": 0.08}
    series = tmp_path / "series.csv"
    rows = (f"2025-06-{1 + at // 24:02}T{at % 24:02}:00Z,20,{70 * (9 < at % 24 < 15)}" for at in range(96))
    series.write_text("time,load_kw,pv_kw\n" + "\n".join(rows))
    given = ("--series", series, "--start", "2025-06-02T00:00", "--json")
    path = site_file("workshop", horizon={"step": "1h"}, tariff=tariff, policy="admm")
    assert "agent-24steps-battery" in edgewatt("codegen", path)[1]
    plan = json.loads(edgewatt("plan", path, *given)[1])
    assert min(plan["devices"]["battery"]["kw"]) < -10
    found = json.loads(edgewatt("backtest", path, *given, "--days", 1)[1])
    assert (found["violations"], found["fallbacks"]) == (0, 0)
    assert found["cost"] < found["baselines"]["no_control"]
    assert edgewatt("bundle", path, "--out", tmp_path / "bundle")[0] == 0
    (solver,) = (tmp_path / "bundle" / "solvers").iterdir()
    assert solver.name.startswith("agent-24steps-battery")


BROKER = {"host": "127.0.0.1", "topic": "site"}


@pytest.mark.parametrize(
    ("sections", "command", "message"),
    [
        ({"admm": {"agent": "a"}, "devices": {"main": None}}, "check", "an agent needs a broker"),
        ({"admm": {"broker": BROKER}}, "check", "Add `policy: admm`"),
        ({"admm": {"broker": BROKER, "agent": "a"}}, "check", "an agent has no meter"),
        ({"admm": {"broker": BROKER, "patience": "10s"}, "policy": "admm"}, "check", "at least 40s"),
        ({}, "agent", "names no broker"),
    ],
)
def test_a_bad_section_is_refused_with_its_remedy(edgewatt, site_file, sections, command, message):
    status, _, err = edgewatt(command, site_file("workshop", **sections))
    assert status == 2 and message in err


def test_the_manuals_files_are_valid_and_an_agent_never_acts_alone(edgewatt, tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "admm.md").read_text()
    for text in re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL):
        (path := tmp_path / "site.yaml").write_text(text)
        assert edgewatt("check", path)[1].endswith("is valid.\n")
    with pytest.raises(InputError, match="cannot plan alone"):
        load_policy(load_site(path), path)
    status, _, err = edgewatt("agent", path, "--dry-run")
    assert status == 2 and "would count on this agent" in err
