"""How far plans, replayed on the plant, are from the exact optimum; and what they cost to make."""

import argparse
import time
import warnings
from functools import cache

import numpy as np

from benchmarks.exact_plan import optimum, replay
from benchmarks.plan_cases import Case, families, office, office_series
from codegen.build import build_site_solver
from edge.cli.output import note, print_table
from edge.planning import situation_from_series
from edge.policies import Mpc
from edge.series.series import Series
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure

TOLERANCE = 0.02  # EUR
PROVEN = 0.002


@cache
def _policy(structure: SiteStructure) -> Mpc:
    return Mpc(GeneratedSolver(build_site_solver(structure)))


def _judge(cases: list[Case], time_limit_s: float) -> list[str]:
    gaps, bound_gaps, solves, seconds = [], [], [], []
    for site, situation in cases:
        if (best := optimum(site, situation, time_limit_s)) is None:
            continue
        policy = _policy(SiteStructure.of(site))
        started = time.thread_time()
        plan = policy.plan(site, situation)
        seconds.append(time.thread_time() - started)
        solves.append(len(plan.solve_seconds))
        cost = replay(site, plan).cost
        gaps.append(cost - best.found)
        bound_gaps.append(cost - best.lower_bound)
    unproven = int((np.subtract(bound_gaps, gaps) > PROVEN).sum())
    return [
        str(len(gaps)),
        f"{np.mean(gaps):z.4f}",
        f"{max(gaps):z.4f}",
        str(sum(gap > TOLERANCE for gap in gaps)),
        f"{unproven} ({max(bound_gaps):.2f})" if unproven else "0",
        f"{np.mean(solves):.1f}",
        f"{1e3 * np.mean(seconds):.1f}",
    ]


def _every_step(series: Series) -> str:
    """As many plans as a back-test makes, though from the initial SoC and on the true series."""
    site = office()
    policy, solves, seconds = _policy(SiteStructure.of(site)), [], 0.0
    for start in np.arange(series.start, series.end - site.horizon.length, site.horizon.step):
        situation = situation_from_series(site, series, float(start))
        started = time.thread_time()
        solves.append(len(policy.plan(site, situation).solve_seconds))
        seconds += time.thread_time() - started
    return (
        f"The office at every step: {len(solves):,} plans in {seconds:.1f} s of processor time; "
        f"{solves.count(1) / len(solves):.1%} took one solve, and the most was {max(solves)}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=5, help="seconds for each exact optimum")
    time_limit_s = parser.parse_args().time_limit
    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the table counts these as unproven
    series, rows = office_series(), []
    note(f"Planning on {series.source}.")
    for name, cases in families(series).items():
        note(f"{name}: {len(cases)} days")
        rows.append([name, *_judge(cases, time_limit_s)])
    header = ["family", "days", "mean gap", "worst gap", f"over {TOLERANCE}", "unproven", "solves", "ms"]
    print_table(header, rows)
    print(f"\n{_every_step(series)}")


if __name__ == "__main__":
    main()
