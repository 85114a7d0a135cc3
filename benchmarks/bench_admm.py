"""Exchange ADMM: how near its plans are, how fast its steps are, how it scales, and the loss of an agent."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.admm_cases import EXAMPLES, compare, example_cases
from benchmarks.admm_processes import LIMIT_KW, PATIENCE_S, Rig
from benchmarks.measured import SHARED, has_data
from codegen.problems.proximal import proximal_model
from codegen.reference import ReferenceSolver
from coordinator.cluster import dask_client
from coordinator.fleet import connection, seeded_sources
from coordinator.microgrid.record import read_record
from coordinator.microgrid.simulation import Outlook
from coordinator.microgrid.site import STEPS, microgrid
from coordinator.shards import DaskShards, Shard, built_solver
from edge.cli.output import print_table
from edge.exchange.policy import Admm
from edge.exchange.protocol import Status, Verdict
from edge.exchange.rounds import Signal
from edge.exchange.solver import ExchangeSolver
from edge.policies.site_parameters import SiteParameters
from hil.broker import find_mosquitto

SEED = 11
TIMED_STEPS = 150
SIZES, TIMED_ROUNDS = (100, 1000, 10_000), 5
AGREED_SIZES = (100, 1000)


def microgrid_cases():
    """Every fourth hour of the study's first day."""
    record = read_record(SHARED / "data" if has_data("the measured microgrid") else None, 1)
    site = microgrid(float(record.load_kw.max()))
    outlook = Outlook(site, record, prescient=False)
    return site, [outlook.situation(step, 0.5) for step in range(STEPS)][:: STEPS // 6]


def plans():
    rows = []
    for site, situations in (*(example_cases(name, 8, SEED) for name in EXAMPLES), microgrid_cases()):
        gaps, own_gaps, imbalances_kw, rounds, seconds = np.abs(list(compare(site, situations))).T
        figures = (
            f"{100 * gaps.max():.4f}",
            f"{100 * own_gaps.max():.4f}",
            f"{1000 * imbalances_kw.max():.1f}",
        )
        counts = (f"{np.median(rounds):.0f}", f"{rounds.max():.0f}", f"{1000 * np.median(seconds):.0f}")
        rows.append([site.name, str(len(gaps)), *figures, *counts])
    print_table(["site", "plans", "worst gap %", "unbought %", "imbalance W", "rounds", "most", "ms"], rows)


def steps():
    """The steps of a real agreement, each solved both ways in turn."""
    taken = {}

    class Recorder:
        def __init__(self, structure):
            self._solver, self._steps = built_solver(structure), []
            taken.setdefault(structure, []).append(self._steps)

        def solve(self, parameters, start=None):
            self._steps.append((dict(parameters), start))
            return self._solver.solve(parameters, start)

    for site, situations in (example_cases("workshop", 1, SEED), microgrid_cases()):
        solver, situation = ExchangeSolver(Recorder, time.process_time), situations[len(situations) // 2]
        solver.begin(site, situation, np.inf)
        solver.solve(SiteParameters(site, situation).values)
    rows = []
    for structure, agents in taken.items():
        warm = [step for steps in agents for step in steps[1:]]
        chosen = warm[:: max(len(warm) // TIMED_STEPS, 1)]
        ours, reference = built_solver(structure), ReferenceSolver(proximal_model(structure))
        reference.solve(chosen[0][0])
        ours_s, reference_s, worst = [], [], 0.0
        for batch in (chosen[at : at + 10] for at in range(0, len(chosen), 10)):
            found = [_timed(ours_s, ours.solve, *step) for step in batch]
            expected = [_timed(reference_s, reference.solve, step[0]) for step in batch]
            for one, other in zip(found, expected, strict=True):
                worst = max(worst, abs(one.objective - other.objective) / max(abs(other.objective), 1))
        fast, slow = statistics.median(ours_s), statistics.median(reference_s)
        figures = (f"{1e6 * fast:.0f}", f"{1e6 * slow:.0f}", f"{slow / fast:.1f}", f"{worst:.0e}")
        terms = " ".join(term for _, term in structure.terms)
        rows.append([f"{structure.label} {terms}", str(len(chosen)), *figures])
    print_table(["agent", "steps", "us", "CVXPY + Clarabel", "ratio", "worst objective error"], rows)


def _timed(seconds, function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    seconds.append(time.process_time() - began)
    return result


def scale():
    rows = []
    for devices in SIZES:
        situation, shard = connection(devices)[1], Shard(*seeded_sources(devices, 1))
        signal = Signal(situation.import_price, np.full(STEPS, situation.import_price.max()))
        before, setup_s, rounds_s = psutil.Process().memory_info().rss, [], []
        _timed(setup_s, shard.gather, situation, signal)
        for _ in range(1 + TIMED_ROUNDS):
            _timed(rounds_s, shard.answer, signal)
        round_s, kb = statistics.median(rounds_s[1:]), (psutil.Process().memory_info().rss - before) / 1000
        figures = (1e3 * round_s, 1e6 * round_s / devices, 1e6 * setup_s[0] / devices, kb / devices)
        rows.append([str(devices), *(f"{each:.1f}" for each in figures)])
        del shard
    print_table(["devices", "ms a round", "us a device", "us to set one up", "kB a device"], rows)


def shards():
    rows = []
    for devices in AGREED_SIZES:
        alone = Admm(built_solver, time.process_time, Shard(*seeded_sources(devices, 1)))
        expected = alone.plan(*connection(devices))
        rows.append([str(devices), "one process", str(alone.solver.rounds), f"{expected.cost:.6f}", ""])
        if devices == AGREED_SIZES[0]:
            with dask_client(workers=2) as client:
                spread = Admm(built_solver, time.process_time, DaskShards(client, seeded_sources(devices, 2)))
                plan = spread.plan(*connection(devices))
            apart = f"{np.abs(plan.grid_kw - expected.grid_kw).max():.1e}"
            rows.append(
                [str(devices), "two Dask workers", str(spread.solver.rounds), f"{plan.cost:.6f}", apart]
            )
    print_table(["devices", "where", "rounds", "bill", "most kW apart"], rows, text_columns=2)


def death():
    """In real time. With a load of 45 kW, the one that dies was needed to keep the limit."""
    if not find_mosquitto():
        print("Skipped the loss of an agent: mosquitto is not installed.")
        return
    rows = []
    for load_kw in (9, 45):
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder), load_kw, "1s", "10s") as rig:
            rows.append([str(load_kw), *_lose_an_agent(rig)])
    print_table(["load kW", "agreed without it", "highest grid kW", "s beyond the limit", "violations"], rows)


def _lose_an_agent(rig):
    rig.serve()
    bench, samples = rig.bench, []
    for name in ("north", "south"):
        rig.start_agent(name)
        rig.hear(Status, sender=name)
    rig.start_collector()
    rig.hear(Verdict, lambda verdict: len(verdict.agents) == 2)
    bench.wait_until(lambda: abs(bench.plant.grid_kw - LIMIT_KW) < 0.3, PATIENCE_S)
    earlier = len(bench.violations)
    verdict = rig.kill_in_a_round("north", newcomer="west/1")
    for _ in range(250):
        samples.append(bench.plant.grid_kw)
        time.sleep(0.1)
    beyond_s = sum(kw > 1.01 * LIMIT_KW for kw in samples) / 10
    return (
        ", ".join(verdict.agents),
        f"{max(samples):.1f}",
        f"{beyond_s:.1f}",
        str(len(bench.violations) - earlier),
    )


PARTS = {each.__name__: each for each in (scale, plans, steps, shards, death)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append")
    for name in parser.parse_args().only or PARTS:
        PARTS[name]()
        print(flush=True)
