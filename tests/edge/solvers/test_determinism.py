"""The same input gives the same plan, to the bit, whatever was solved before and whoever built the solver."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from benchmarks.solver_problems import instances
from codegen.build import build_site_solver
from edge.errors import SolverError
from edge.policies import BatteryState, Mpc, Situation
from edge.site.loader import load_site
from edge.solvers.cache import codegen_command
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure

# Twin batteries under flat prices: very many plans are equally good.
SITE = """
name: twins
horizon: {step: 1h, length: 24h}
devices:
  left: {kind: battery, capacity_kwh: 10, max_charge_kw: 5, max_discharge_kw: 5}
  right: {kind: battery, capacity_kwh: 10, max_charge_kw: 5, max_discharge_kw: 5}
  roof: {kind: pv, rated_kw: 8}
  main: {kind: meter}
"""
HOURS = np.arange(24.0)


@pytest.mark.parametrize("noon_price", [0.3, -0.2])
def test_the_same_input_gives_the_same_plan(noon_price, tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(SITE)
    site = load_site(path)
    structure = SiteStructure.of(site)
    prices = np.where(abs(HOURS - 12) < 5, noon_price, 0.3)
    sun = {"roof": np.maximum(-6 * np.cos(HOURS * np.pi / 12), 0)}
    states = dict.fromkeys(site.batteries, BatteryState(0.5, 5.0, 5.0))
    situation = Situation(0.0, 3600.0, np.full(24, 2.0), sun, prices, prices - 0.2, states)

    def plan(solver):
        found = Mpc(solver).plan(site, situation)
        return [
            each.tobytes() for part in (found.device_kw, found.soc, found.worth) for each in part.values()
        ]

    solver = GeneratedSolver(build_site_solver(structure, backend="kernel"))
    first, last = plan(solver), None
    for _, values in instances(structure, 10):
        last = solver.solve(values, last)
        assert plan(solver) == first
    with pytest.raises(SolverError):
        solver.solve({**values, "import_max": -1.0})
    assert plan(solver) == first

    environment = os.environ | {
        "EDGEWATT_SOLVERS": str(tmp_path),
        "EDGEWATT_BACKEND": "",
        "PYTHONHASHSEED": "7",
    }
    elsewhere = subprocess.check_output(codegen_command(path), env=environment, text=True)
    assert plan(GeneratedSolver(Path(elsewhere.strip()))) == first
