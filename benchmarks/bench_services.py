"""Following a day of RegD, and the speed of disaggregation."""

import time

import numpy as np

from benchmarks.measured import SHARED
from codegen.reference import ReferenceSolver
from coordinator.services.disaggregation import (
    Batteries,
    disaggregate,
    disaggregation_model,
    generated_solver,
)
from coordinator.simulation.inputs import SIGNAL_S, regulation
from edge.messages.feeder import Storage
from hil.feeder.regulation import follow_regulation

DATA = SHARED / "data"
COUNT, SIGNALS = 100, 600


def following(shares):
    delivered = follow_regulation(shares, [10.0, 50.0, 250.0], hours=2, offered=0.5)
    errors, late = np.abs(delivered - shares), np.abs(delivered[:-1] - shares[1:])
    print(f"three two-hour batteries, offering half their power, over {len(shares):,} signals")
    print(f"  mean error {errors.mean():.3%} of the offer, and the worst {errors.max():.1%}")
    print(f"  if each dispatch arrives one signal late, {late.mean():.2%}")


def speed(shares):
    random = np.random.default_rng(0)
    kw = random.uniform(3, 250, COUNT)
    full = random.choice([0.0, 0.002, 0.3, 0.5, 0.7, 0.998, 1.0], COUNT)
    batteries = Batteries(
        [
            Storage(
                stored_kwh=2 * each * part, capacity_kwh=2 * each, max_charge_kw=each, max_discharge_kw=each
            )
            for each, part in zip(kw.tolist(), full.tolist(), strict=True)
        ]
    )
    solvers = {
        "kernel": generated_solver(COUNT),
        "CVXPY + Clarabel": ReferenceSolver(disaggregation_model(COUNT)),
    }
    seconds, worst = {name: [] for name in solvers}, 0.0
    for share in shares[:: len(shares) // SIGNALS]:
        splits = []
        for name, solver in solvers.items():
            started = time.process_time()
            splits.append(disaggregate(solver, batteries, 0 * kw, kw / 2, share * kw.sum() / 2, SIGNAL_S))
            seconds[name].append(time.process_time() - started)
        worst = max(worst, np.abs(splits[0] - splits[1]).max() / (kw.mean() / 2))
        batteries.advance(splits[0], SIGNAL_S)
    ours, theirs = (1000 * np.median(each) for each in seconds.values())
    print(
        f"{COUNT} batteries, {SIGNALS} signals, from the signal to the checked shares; median processor time"
    )
    print(f"  kernel {ours:.3f} ms, CVXPY + Clarabel {theirs:.2f} ms: {theirs / ours:.1f} times as fast")
    print(f"  shares differ by at most {worst:.1e} of the mean offer")


if __name__ == "__main__":
    data = DATA if DATA.is_dir() else None
    print("PJM's RegD of 22 July 2020" if data else "A seeded signal, since the measured one is absent")
    speed(regulation(data))
    following(regulation(data))
