"""Seeded feeders and days, for the feeder's tests and its benchmark."""

import cvxpy as cp
import numpy as np

from codegen.model import Model
from codegen.reference import ReferenceSolver
from coordinator.feeder.prospect import Member, Prospect
from coordinator.feeder.voltage import Feeder
from coordinator.network.branch_flow import BranchFlow
from edge.messages.feeder import Storage

HOURS = np.arange(24) + 0.5


def sunny_day(network, pv, storage_hours, *, curtailable=False, sites=6, seed=0, price=None, spread=0.1):
    """PV peaks at `pv` times the feeder's peak load, and storage holds that load for `storage_hours`."""
    random, feeder = np.random.default_rng(seed), Feeder(network.with_substation_at(1.02), 0.95, 1.05, 0.002)
    peak_kva = network.by_node(network.load_kva)
    nodes, each_kw = random.choice(feeder.radial.far, sites, replace=False), peak_kva.real.sum() / sites
    kw = storage_hours * each_kw / 2
    ratings = {"capacity_kwh": 2 * kw, "max_charge_kw": kw, "max_discharge_kw": kw}
    storage = (
        Storage(stored_kwh=kw, **ratings, charge_efficiency=0.95, discharge_efficiency=0.95) if kw else None
    )
    sun_kw = np.outer(np.clip(np.cos((HOURS - 12) / 12 * np.pi), 0, None), np.full(sites, pv * each_kw))
    others_kva = np.outer(0.35 + 0.25 * np.exp(-(((HOURS - 19) / 3) ** 2)), peak_kva)
    return Prospect(
        feeder,
        0.0,
        0.2 + 0.1 * np.sin((HOURS - 13) / 24 * 2 * np.pi) if price is None else price,
        [Member(f"site{at}", int(node), storage) for at, node in enumerate(nodes)],
        -sun_kw * np.array([1 - spread, 1, 1 + spread])[:, None, None],
        sun_kw * curtailable,
        (1 - spread) * others_kva,
        (1 + spread) * others_kva,
    )


def plain_relaxation(prospect):
    """Bounds the cone's own voltage, and curtails as little as it can: its gap, and the AC check."""
    feeder, radial = prospect.feeder, prospect.feeder.radial
    loads = radial.loads(prospect.light(prospect.least_kw)).T
    curtailed = cp.Variable(prospect.mean_kw.T.shape, name="curtailed", nonneg=True)
    placing = (radial.far[:, None] == prospect.nodes).astype(float)
    flow = BranchFlow(radial, loads.real + placing @ curtailed, cp.Constant(loads.imag))
    limits = [flow.voltage <= feeder.max_pu**2, curtailed <= prospect.curtailable_kw.T / radial.base_kva]
    problem = cp.Problem(cp.Minimize(cp.sum(curtailed) + cp.sum(flow.losses)), flow.constraints + limits)
    found = ReferenceSolver(Model(problem), reuse=False).solve({}).values
    kva = prospect.light(prospect.least_kw + found["curtailed"].T * radial.base_kva)
    return float(flow.gap_kva(found).max()), feeder.check(kva, kva)
