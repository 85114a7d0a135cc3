"""PCPM against the paper's central problem, on microgrids drawn at random, and its solvers beside CVXPY."""

import tempfile
import time
import warnings
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.pcpm_cases import paper_optimum, random_microgrid
from codegen.reference import ReferenceSolver
from coordinator.networked.microgrid import Microgrid, example
from coordinator.networked.profiles import Window
from coordinator.pcpm import local, network
from coordinator.pcpm.whole import centralised, distributed
from coordinator.simulation.inputs import midnight
from edge.cli.output import note, print_table

DAY = Window(midnight(date(2019, 7, 24)), 3600, 24)
UTC_DAY = Window(DAY.start // 86400 * 86400, 3600, 24)
DRAWN = 40


def campus():
    connected, rows = Microgrid.load(example("campus")), []
    for mode, microgrid in (("with the grid", connected), ("as an island", connected.islanded())):
        outcome, agreement = distributed(microgrid, DAY)
        off = outcome.cost / paper_optimum(microgrid, DAY) - 1
        rows.append([mode, f"{off:.4%}", str(len(agreement.residuals)), str(outcome.check.holds)])
    print_table(["campus", "from the paper's problem", "rounds", "limits hold"], rows)


def drawn(seeds=range(DRAWN)):
    """A miss breaks a limit that the central schedule keeps. A mended one is the other way round."""
    offs, rounds, counts = [], [], dict.fromkeys(("held", "mended", "cannot hold", "missed", "cut short"), 0)
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            microgrid = random_microgrid(seed, Path(folder))
            central, (outcome, agreement) = centralised(microgrid, UTC_DAY), distributed(microgrid, UTC_DAY)
            kinds = [["cannot hold", "missed"], ["mended", "held"]]
            counts[kind := kinds[outcome.check.holds][central.check.holds]] += 1
            counts["cut short"] += not agreement.converged
            rounds.append(len(agreement.residuals))
            off = abs(outcome.cost / central.cost - 1)
            offs += [off] * (kind == "held")
            note(f"{seed}: {kind}, {rounds[-1]} rounds, {off:.4%} off")
    print(f"\n{len(seeds)} drawn microgrids: {counts}")
    print(f"From the central cost: median {np.median(offs):.4%}, most {max(offs):.4%}")
    print(f"Rounds: median {np.median(rounds):.0f}, most {max(rounds)}\n")


def solvers():
    """Each solver again on some of the problems that it met, in turn with CVXPY and Clarabel."""
    met, rows, generated, build = {}, [], local.GeneratedSolver, local.build_solver

    class Recording:
        def __init__(self, model, **settings):
            self.model, self.solver = model, generated(build(model), **settings)

        def solve(self, parameters):
            met.setdefault(self, []).append(parameters)
            return self.solver.solve(parameters)

    for module in (local, network):
        module.GeneratedSolver, module.build_solver = Recording, lambda model: model
    local.solver.cache_clear()
    for name in ("campus", "street"):
        met.clear()
        distributed(Microgrid.load(example(name)), DAY)
        for each, problems in met.items():
            reference, seconds = ReferenceSolver(each.model), np.zeros(2)
            reference.solve(problems[0])
            for parameters in (chosen := problems[:: max(len(problems) // 50, 1)]):
                for at, solver in enumerate((each.solver, reference)):
                    started = time.process_time()
                    solver.solve(parameters)
                    seconds[at] += time.process_time() - started
            marks = {"flow_state": "network", "part0_output": "generator", "part0_charge": "battery"}
            marks |= {"part1": "household", "part0_shed": "load", "part0_take": "deferrable load"}
            names = {variable.name() for variable in each.model.problem.variables()}
            kind = next((kind for mark, kind in marks.items() if mark in names), "renewable")
            rows.append(
                [f"{name}: {kind}", f"{1e3 * seconds[0] / len(chosen):.2f}", f"{seconds[1] / seconds[0]:.1f}"]
            )
    print_table(["a solve", "ms of CPU", "times as fast as CVXPY and Clarabel"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    campus()
    drawn()
    solvers()
