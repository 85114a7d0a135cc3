from functools import cache

import numpy as np
import pytest

from codegen.build import build_site_solver
from codegen.problems.site import site_model
from codegen.reference import ReferenceSolver
from edge.policies import BatteryState, Mpc, Situation
from edge.site.schema import Site
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure


def planner(solver_for):
    policy = cache(lambda structure: Mpc(solver_for(structure)))
    return lambda site, situation: policy(SiteStructure.of(site, len(situation.load_kw))).plan(
        site, situation
    )


@pytest.fixture(scope="session")
def generated_plan():
    """Plans on a generated solver. Each new structure costs a build."""
    return planner(lambda structure: GeneratedSolver(build_site_solver(structure)))


@pytest.fixture(scope="session")
def reference_plan():
    return planner(lambda structure: ReferenceSolver(site_model(structure)))


@pytest.fixture
def solve(reference_plan):
    """Plans hourly steps for the given devices, and returns the site and the plan.

    Keywords go to the situation where it has such a field, and else to the site. Batteries are lossless.
    """

    def run(devices, price, *, load=0.0, export=0.0, policy=None, **keys):
        steps = len(price)
        ahead = {key: keys.pop(key) for key in list(keys) if key in Situation.__dataclass_fields__}
        lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_max": 1}
        devices = {n: lossless | each if each["kind"] == "battery" else each for n, each in devices.items()}
        site = Site.model_validate(
            {
                "name": "tiny",
                "horizon": {"step": "1h"},
                "devices": devices | {"main": {"kind": "meter"}},
                **keys,
            }
        )

        def series(values):
            return np.broadcast_to(np.array(values, float), steps)

        for key in ("pv_kw", "demand_kw"):
            ahead[key] = {name: series(kw) for name, kw in ahead.get(key, {}).items()}
        for key in {"lowest_grid_kw", "highest_grid_kw", "load_kvar", "earlier_grid_kw"} & set(ahead):
            ahead[key] = series(ahead[key])
        states = {
            name: BatteryState(battery.soc_initial, battery.max_charge_kw, battery.max_discharge_kw)
            for name, battery in site.batteries.items()
        }
        ahead = {"start": 0.0, "step_s": 3600.0, "batteries": states} | ahead
        situation = Situation(
            load_kw=series(load), import_price=series(price), export_price=series(export), **ahead
        )
        return site, (policy.plan if policy else reference_plan)(site, situation)

    return run
