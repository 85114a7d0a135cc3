"""Holds the dual's plans and sizes against primal problems, and times both."""

import time

import numpy as np
from pypower.case30 import case30
from pypower.case118 import case118

from benchmarks.averaging_primal import STEP_H, gusts, ieee14, joint, solve, window
from coordinator.averaging.dual import Stores, plan_window
from coordinator.averaging.grid import Grid
from coordinator.averaging.policy import Policy
from coordinator.averaging.sizing import size_stores
from coordinator.network.matpower import case_network


def drawn(seed: int) -> tuple[np.random.Generator, Grid, Stores]:
    random = np.random.default_rng(seed)
    network = (ieee14(1).network, case_network(case30(), "case30"))[seed % 2]
    limits = 10 ** random.uniform(-1.5, 1, len(network.lines))
    limits[random.random(len(limits)) < 0.2] = np.inf
    grid = Grid(network, limits, np.flatnonzero(random.random(network.nodes) < 0.7))
    nodes = np.flatnonzero(random.random(network.nodes) < 0.6)
    c_rate = (None, 1, 5)[seed % 3]
    return (
        random,
        grid,
        Stores(nodes, 10 ** random.uniform(-2, 1, len(nodes)), 10 ** random.uniform(-2, 0), c_rate),
    )


def wind(grid: Grid, seed: int, windows: int) -> np.ndarray:
    return gusts(seed, windows, nodes=grid.nodes) * np.isin(np.arange(grid.nodes), grid.balancing)


def plans(count: int) -> None:
    worst = np.zeros(2)
    for seed in range(count):
        random, grid, stores = drawn(seed)
        net_kw, start_kwh = wind(grid, seed, 1)[0], stores.capacity_kwh * random.random(len(stores.nodes))
        target_kwh = start_kwh if seed % 4 < 2 else None
        plan = plan_window(grid, stores, net_kw, STEP_H, start_kwh, target_kwh)
        cost, constraints, (power, *_) = window(
            grid, stores, net_kw, stores.capacity_kwh, start_kwh, target_kwh
        )
        gap = abs(plan.cost_kw2h / solve(cost, constraints) - 1)
        worst = np.maximum(
            worst, [gap, np.abs(plan.storage_kw - power.value).max() / np.abs(power.value).max()]
        )
    print(f"{count} plans: cost within {worst[0]:.1e}, storage's power within {worst[1]:.1e} of the largest")


def sizes(count: int) -> None:
    worst = np.zeros(2)
    for seed in range(count):
        random, grid, stores = drawn(seed)
        none = Stores(stores.nodes, 0 * stores.capacity_kwh, stores.wear, stores.c_rate)
        cost = random.uniform(0.1, 1, len(none.nodes))
        most_kwh = np.where(random.random(len(cost)) < 0.3, stores.capacity_kwh, np.inf)
        net_kw, soc, returns = wind(grid, seed, 3), (0.0, 0.5)[seed % 4 < 2], seed % 4 < 2
        sizing = size_stores(grid, none, net_kw, STEP_H, cost, most_kwh, soc=soc, returns=returns)
        expected_kwh, total = joint(grid, none, net_kw, cost, most_kwh, soc, returns)
        found_kwh = sizing.stores.capacity_kwh
        gap = abs((sizing.running_kw2h + cost @ found_kwh) / total - 1)
        worst = np.maximum(worst, [gap, np.abs(found_kwh - expected_kwh).max() / expected_kwh.max()])
    print(f"{count} sizings: cost within {worst[0]:.1e}, capacities within {worst[1]:.1e} of the largest")


def times(grid: Grid, windows: int) -> None:
    net_kw, every = wind(grid, 0, windows), np.arange(grid.nodes)
    cost, most_kwh = np.full(grid.nodes, windows / 2), np.full(grid.nodes, np.inf)
    marks = [time.process_time()]
    stores = size_stores(grid, Stores(every, 0.0 * every), net_kw, STEP_H, cost, most_kwh, soc=0.5).stores
    marks.append(time.process_time())
    half_kwh = stores.capacity_kwh / 2
    plan = plan_window(grid, stores, net_kw[0], STEP_H, half_kwh, half_kwh)
    marks.append(time.process_time())
    policy = Policy(grid, stores, STEP_H)
    marks.append(time.process_time())
    for at in range(120):
        policy.answer(plan, at % 12, net_kw[1, at % 12], half_kwh)
    sizing_s, plan_s, _, steps_s = np.diff([*marks, time.process_time()])
    print(
        f"{grid.nodes} buses: sizing on {windows} windows {sizing_s:.1f} s, a plan {1000 * plan_s:.0f} ms, "
        f"a step {1000 * steps_s / 120:.2f} ms"
    )


if __name__ == "__main__":
    plans(100)
    sizes(24)
    times(ieee14(0.5), 100)
    large = case_network(case118(), "case118")
    times(Grid(large, np.full(len(large.lines), 0.5), range(large.nodes)), 40)
