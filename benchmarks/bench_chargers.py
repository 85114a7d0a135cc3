"""The plan for a workplace with 20 chargers, on the generated solver and on CVXPY with Clarabel."""

import time
import warnings
from functools import partial

import numpy as np

from benchmarks.measured import SITES
from benchmarks.solver_peers import ACCURACY, Route, clarabel_routes
from benchmarks.solver_problems import Judge
from benchmarks.solver_sequence import Recording
from benchmarks.solver_timing import best, race
from codegen.build import build_site_solver
from codegen.problems.site import site_model
from codegen.reference import ReferenceSolver
from edge.cli.output import note, print_table
from edge.policies import Mpc
from edge.series.series import parse_time
from edge.site.loader import load_site
from edge.site.schema import DAY_S
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure
from hil.backtest import run_backtest
from hil.synthetic import synthetic_series, synthetic_visits

START, HISTORY_DAYS = "2025-03-18T00:00", 14
TRIAL = 12  # every so many problems, to choose the peer's settings on


def main() -> None:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    site = load_site(SITES / "workplace.yaml")
    structure, start = SiteStructure.of(site), parse_time(START, site.zone)
    folder = build_site_solver(structure, backend="kernel")
    series = synthetic_series(site, start - HISTORY_DAYS * DAY_S, HISTORY_DAYS + 3)
    recording = Recording(site, "a seeded working day", GeneratedSolver(folder))
    run = run_backtest(site, series, start, 1, recording, visits=synthetic_visits(site, series))
    sequence, form = recording.parameters, partial(site_model, structure)

    note(f"finding {len(sequence)} optima, and Clarabel's fastest settings")
    judge = Judge(form())
    optima = [judge.optimum(each) for each in sequence]
    tuned = best(clarabel_routes(form, sequence[::TRIAL]), optima[::TRIAL])
    routes = {
        "generated": Route(partial(GeneratedSolver, folder), sequence),
        "CVXPY + Clarabel, defaults": Route(lambda: ReferenceSolver(form()), sequence),
        "CVXPY + Clarabel, tuned": Route(tuned.make, sequence),
    }
    timings = race(list(routes.values()), optima)

    policies = [Mpc(route.make()) for route in routes.values()]
    plan_seconds = np.zeros((len(recording.situations), len(policies)))
    for row, situation in enumerate(recording.situations):
        for column, policy in enumerate(policies):
            started = time.process_time()
            policy.plan(site, situation)
            plan_seconds[row, column] = time.process_time() - started
    plan_medians = np.median(plan_seconds, axis=0)

    print(f"{len(recording.situations)} plans of {recording.source}, with {len(run.fallbacks)} fallbacks")
    print_table(
        [
            "route",
            "solve, ms",
            "p99",
            "ratio",
            "whole plan, ms",
            "ratio",
            "iterations",
            "worst error",
            "unsolved",
        ],
        (
            [
                name,
                *(f"{n:.1f}" for n in (each.median * 1e3, each.p99 * 1e3, each.median / timings[0].median)),
                *(f"{n:.1f}" for n in (plan_s * 1e3, plan_s / plan_medians[0], np.mean(each.iterations))),
                f"{max(each.errors):.0e}",
                str(each.unsolved),
            ]
            for name, each, plan_s in zip(routes, timings, plan_medians, strict=True)
        ),
    )
    print(f"Tuned: a tolerance of {ACCURACY:g}, {tuned.settings}")


if __name__ == "__main__":
    main()
