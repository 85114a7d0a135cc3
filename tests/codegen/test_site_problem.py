"""The generated site solver against Clarabel, and its duals against finite differences."""

from functools import cache

import numpy as np
import pytest

from benchmarks.solver_problems import ODDITIES, Judge, instances
from codegen.build import build_site_solver
from codegen.problems.site import site_model
from edge.policies import BatteryState, Mpc, Situation
from edge.site.schema import Site
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure

DAY = SiteStructure(96, 1, 1)


@cache
def solver(structure):
    return GeneratedSolver(build_site_solver(structure, backend="kernel"))


def assert_agrees(structure, count):
    judge, seen = Judge(site_model(structure)), set()
    for index, (odd, values) in enumerate(instances(structure, count)):
        found = solver(structure).solve(values).objective
        assert found == pytest.approx(judge.optimum(values), rel=1e-6, abs=1e-6), (index, odd)
        seen |= odd
    return seen


def test_a_thousand_varied_inputs_in_a_row_agree_with_clarabel():
    assert assert_agrees(DAY, 1000) == set(ODDITIES)


@pytest.mark.parametrize(
    ("structure", "count"),
    [
        (SiteStructure(2, 1, 1), 100),
        (SiteStructure(24, 0, 0), 30),
        (SiteStructure(24, 0, 2, (("pv0", "pv1"),)), 30),
        (SiteStructure(24, 1, 0), 30),
        (SiteStructure(24, 12, 3, (("battery0", "pv0"), ("battery1", "battery2", "pv2"))), 20),
        (SiteStructure(24, 60, 5), 5),
        (SiteStructure(2016, 1, 1), 3),
    ],
    ids=lambda each: getattr(each, "label", ""),
)
def test_every_shape_of_site_agrees_with_clarabel(structure, count):
    assert_agrees(structure, count)


def test_the_worth_is_what_stored_energy_saves():
    """By convexity it lies between what a little more saves and what a little less costs."""
    change, tight = 1e-2, 0
    for odd, values in instances(DAY, 150, seed=1):
        initial = values["battery0_initial"]
        if not values["battery0_inside_min"] + change < initial < values["battery0_inside_max"] - change:
            continue
        if values["battery0_outside_min"].any():  # its bound was made for the given initial energy
            continue
        less, now, more = (
            solver(DAY).solve({**values, "battery0_initial": initial + step}) for step in (-change, 0, change)
        )
        saves, costs = (now.objective - more.objective) / change, (less.objective - now.objective) / change
        margin = 1e-6 * max(1, abs(now.objective))
        assert saves - margin <= now.values["battery0_worth"][0] <= costs + margin, odd
        tight += costs - saves < 1e-5
    assert tight >= 20


def plan_two_hours(load_kw, pv_kw, max_discharge_kw=10.0):
    battery = {"kind": "battery", "capacity_kwh": 40, "max_charge_kw": 10, "max_discharge_kw": 10}
    devices = {"store": battery, "roof": {"kind": "pv", "rated_kw": 5}, "main": {"kind": "meter"}}
    site = Site.model_validate({"name": "small", "devices": devices})
    prices = np.array([0.1, 0.5])
    state = {"store": BatteryState(0.1, 10.0, max_discharge_kw)}
    situation = Situation(
        0.0, 3600.0, np.array(load_kw), {"roof": np.array(pv_kw)}, prices, 0 * prices, state, soc_final=0.1
    )
    return Mpc(solver(SiteStructure(2, 1, 1))).plan(site, situation)


def test_energy_that_is_bought_for_later_is_worth_its_price_and_its_loss():
    plan = plan_two_hours([0.0, 4.0], [0.0, 0.0])
    assert plan.device_kw["store"][1] == pytest.approx(-4, abs=1e-5)
    assert plan.worth["store"] == pytest.approx([0.1 / 0.95] * 2, rel=2e-3)


def test_readings_just_below_zero_leave_the_problem_feasible():
    plan = plan_two_hours([1.0, 1.0], [-0.02, 0.0], max_discharge_kw=-0.1)
    assert plan.device_kw["roof"] == pytest.approx([0.02, 0], abs=1e-6)
    assert plan.device_kw["store"][0] >= -1e-6
