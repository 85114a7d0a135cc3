"""Single plans by ADMM, beside the central problem on Clarabel."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.measured import SITES
from codegen.problems.site import site_model
from codegen.reference import ReferenceSolver
from coordinator.shards import built_solver
from edge.exchange.solver import ExchangeSolver
from edge.planning import situation_from_series
from edge.policies.needs import Need
from edge.policies.site_parameters import SiteParameters
from edge.series.series import parse_time
from edge.site.loader import load_site
from edge.solvers.structure import SiteStructure
from hil.synthetic import synthetic_series

EXAMPLES = ("home", "workshop", "farm", "family", "island", "workplace")
LOADS = (1.0, 1.0, 2.5, 6.0)  # the last overloads most connections


class Outcome(NamedTuple):
    gap: float  # relative to the central objective, with the imbalance bought at the central price
    unbought_gap: float  # of the agents' own costs alone
    imbalance_kw: float
    rounds: int
    seconds: float


def example_cases(name, count, seed=0):
    """A site, and seeded situations at any hour, with a car at each charger."""
    site, random = load_site(SITES / f"{name}.yaml"), np.random.default_rng(seed)
    first = parse_time("2025-06-18T00:00", site.zone)
    series, situations = synthetic_series(site, first, 12, seed), []
    for at in range(count):
        ahead = situation_from_series(site, series, first + 3600 * random.integers(9 * 24))
        needs = {}
        for charger, device in site.chargers.items():
            arrival = ahead.start + 3600 * random.uniform(0, 10)
            departure = arrival + 3600 * random.uniform(3, 10)
            needs[charger] = (Need(arrival, departure, random.uniform(5, 25), device.rated_kw),)
        load_kw = ahead.load_kw * LOADS[at % len(LOADS)]
        situations.append(replace(ahead, needs=ahead.needs | needs, load_kw=load_kw))
    return site, situations


def compare(site, situations):
    """Each from a cold start. ADMM's objective is the central model's, at the agents' own variables."""
    model = site_model(SiteStructure.of(site))
    central = ReferenceSolver(model, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    for situation in situations:
        parameters, solver = SiteParameters(site, situation), ExchangeSolver(built_solver, time.process_time)
        best = central.solve(parameters.values)
        solver.begin(site, situation, np.inf)
        found = solver.solve(parameters.values)
        for variable in model.problem.variables():
            variable.value = found.values[variable.name()]
        imbalance, excess = model.duals["price"].expr.value, model.problem.objective.value - best.objective
        gaps = np.array([excess + best.values["price"] @ imbalance, excess]) / abs(best.objective)
        yield Outcome(*gaps, np.abs(imbalance).max() * parameters.scale.kw, found.iterations, found.seconds)
