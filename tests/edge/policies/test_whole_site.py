"""Every kind of device and every optional term in one generated solver, against Clarabel."""

import numpy as np
import pytest

from benchmarks.solver_problems import Judge
from benchmarks.solver_sequence import Recording
from codegen.build import build_site_solver
from codegen.problems.site import site_model
from edge.policies import BatteryState, Situation
from edge.policies.needs import Peak, Room
from edge.site.schema import Site
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure
from tests.edge.policies.tiny import CHARGER, PV, battery, load, need

STEPS = 12
STRESS = {"power_cost": 0.001, "swing_cost": 0.001, "cycling_cost": 0.002, "depth_cost": 0.003}
SMOOTHING = {"range_cost": 0.01, "slope_cost": 0.002, "curvature_cost": 0.0002, "damping_cost": 0.001}
ROOM = {"min_c": 19, "max_c": 23, "c_per_kwh": 0.8, "time_constant": "10h"}
GENERATOR = {"kind": "generator", "rated_kw": 8, "cost_per_kwh": 0.25, "quadratic_cost": 0.01}
SITE = {
    "name": "whole",
    "horizon": {"step": "1h", "length": f"{STEPS}h"},
    "grid": {
        "import_limit_kw": 15,
        "export_limit_kw": 6,
        "demand_charge_per_kw": 2,
        "reactive_price_per_kvarh": 0.02,
        "smoothing": SMOOTHING,
    },
    "rules": {"battery_to_car": False},
    "panels": {"garage": {"max_current_a": 32, "other_current_a": 4}},
    "inverters": {"hybrid": {"devices": ["store", "roof"], "max_kw": 12}},
    "devices": {
        "store": battery(20, stress=STRESS, max_kva=10, backup_soc=0.2, wear_cost_per_kwh=0.02),
        "roof": PV | {"max_kva": 10},
        "mast": {"kind": "wind", "rated_kw": 5, "curtailment_cost": 0.01},
        "car": CHARGER | {"panel": "garage"},
        "van": CHARGER | {"panel": "garage", "max_discharge_kw": 5},
        "lights": load("curtailable", min_share=0.5, value_per_kwh=0.3, quadratic_cost=0.02, priority=3),
        "pump": load("deferrable", energy_kwh=8, steps=1, panel="garage"),
        "heater": load("thermostatic", priority=2, **ROOM),
        "diesel": GENERATOR | {"ramp_kw_per_min": 0.05, "max_kva": 9},
        "main": {"kind": "meter"},
    },
}


def varied(random, index):
    """Prices go negative or inverted, cars come and go, and every fifth site is an island."""

    def series(low, high):
        return random.uniform(low, high, STEPS)

    def stay(**keys):
        start = random.uniform(-2, 8)
        return (need(start, start + random.uniform(2, 10), random.uniform(0, 30), **keys),)

    price = series(-0.1 if index % 3 == 0 else 0.1, 0.5)
    return Situation(
        0.0,
        3600.0,
        series(0, 10),
        {"roof": series(-5, 10).clip(0), "mast": series(0, 5)},
        price,
        price - series(-0.05 if index % 4 == 1 else 0.0, 0.15),
        {"store": BatteryState(random.uniform(0, 1), 10, 10)},
        elapsed_s=random.uniform(0, 3500),
        needs={"car": stay(expected=index % 2 == 0), "van": stay(spare_kwh=8), "pump": (need(0, 10, 8, 4),)},
        demand_kw={"lights": series(0, 4)},
        rooms={"heater": Room(random.uniform(17, 24), series(0, 15))},
        generating_kw={"diesel": random.uniform(0, 8)},
        islanded=index % 5 == 4,
        peak=Peak(random.uniform(0, 12), 8 * 3600),
        load_kvar=series(0, 12),
        earlier_grid_kw=series(-3, 10),
    )


def test_all_kinds_at_once_agree_with_clarabel():
    site, random = Site.model_validate(SITE), np.random.default_rng(0)
    structure = SiteStructure.of(site)
    solver, judge = GeneratedSolver(build_site_solver(structure)), Judge(site_model(structure))
    recording = Recording(site, "seeded situations", solver)
    for index in range(20):
        recording.plan(site, varied(random, index))
    assert len(recording.parameters) > 40  # each is solved again with the pump rounded, and some more often
    for index, values in enumerate(recording.parameters):
        assert solver.solve(values).objective == pytest.approx(judge.optimum(values), rel=1e-5, abs=1e-5), (
            index
        )
