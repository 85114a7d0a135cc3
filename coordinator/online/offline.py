"""The benchmark that knows the whole period: one cone problem, for Clarabel.

As in the paper, batteries may end empty. One with losses may charge and discharge within a step, which
pays at a negative price. So this bounds what any controller costs, and may not be a schedule to run.
"""

import warnings

import cvxpy as cp
import numpy as np

from codegen.model import Model
from codegen.reference import ReferenceSolver
from coordinator.networked.model import NetworkModel
from coordinator.online.problem import DEAREST, FORCED
from coordinator.online.replay import Outcome, Period
from coordinator.online.roster import generator_range_kw
from edge.cli.output import note
from edge.errors import InputError

ACCURACY = 1e-7  # it often stalls before its usual 1e-8
MAX_SIZE = 100_000  # steps times lines and devices


def check_size(period: Period) -> None:
    roster = period.roster
    each = roster.microgrid.radial.lines + len(roster.names)
    if period.window.steps * each > MAX_SIZE:
        raise InputError(
            f"--compare: on this microgrid the offline benchmark takes at most {MAX_SIZE // each:,} steps, "
            f"and the period has {period.window.steps:,}. Choose fewer --days, or a longer step."
        )


def offline(period: Period) -> Outcome:
    """All arrays have a row a device and a column a step, in the microgrid's base."""
    check_size(period)
    roster, conditions, (_, step_s, steps) = period.roster, period.conditions, period.window
    microgrid = roster.microgrid
    base_kva = microgrid.base_kva
    dearest = max(float(np.abs(conditions.import_price).max()), float(roster.linear.max()))
    unit = max(microgrid.typical_price(conditions), dearest / DEAREST)
    lowest, highest = period.lowest_kw.T / base_kva, period.highest_kw.T / base_kva
    p = cp.Variable((len(roster.names), steps), name="p")
    constraints: list[cp.Constraint] = []
    costs: list[cp.Expression] = []

    def pay(at: int, given: cp.Expression, squared: cp.Expression) -> None:
        costs.append(roster.linear[at] / unit * cp.sum(given))
        if roster.quadratic[at]:
            costs.append(roster.quadratic[at] * base_kva / unit * cp.sum_squares(squared))

    for at, generator in zip(roster.at_generators, roster.generators.values(), strict=True):
        first_kw = None if generator.initial_kw is None else -generator.initial_kw
        lowest[at] = generator_range_kw(generator, None, step_s)[0] / base_kva
        lowest[at, 0], highest[at, 0] = np.divide(generator_range_kw(generator, first_kw, step_s), base_kva)
        if generator.ramp_kw_per_min and steps > 1:
            change, ramp = cp.diff(p[at]), generator.ramp_kw(step_s) / base_kva
            constraints += [change <= ramp, change >= -ramp]
        pay(at, -p[at], p[at])

    socs = []
    for at, battery, floor in zip(
        roster.at_batteries, roster.batteries.values(), roster.soc_floor, strict=True
    ):
        lowest[at], highest[at] = -battery.max_discharge_kw / base_kva, battery.max_charge_kw / base_kva
        charge, discharge = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
        soc, kept = cp.Variable(steps, name=f"soc{at}"), battery.retention(step_s)
        stored = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
        idle = battery.soc_initial * kept ** np.arange(1, steps + 1)
        before = cp.hstack([np.array([battery.soc_initial]), soc[:-1]]) if steps > 1 else battery.soc_initial
        constraints += [
            p[at] == charge - discharge,
            charge + discharge <= battery.rated_kw / base_kva,
            soc == kept * before + stored * (base_kva * period.window.hours / battery.capacity_kwh),
            soc >= np.minimum(floor, idle),
            soc <= np.maximum(battery.soc_max, idle),
        ]
        socs.append(soc.name())
        pay(at, discharge, p[at])

    for at, bound in zip(roster.at_loads, roster.bounds, strict=True):
        shed, sheddable = highest[at] - p[at], highest[at] - lowest[at]
        pay(at, shed, shed)
        if bound < 1 and sheddable.max() > 0:
            beyond = cp.Variable(nonneg=True)  # only a limit of the network pays for it
            weights = sheddable.max() / np.where(sheddable > 1e-9 / base_kva, sheddable, np.inf)
            constraints.append(weights @ shed <= bound * steps * sheddable.max() + beyond)
            costs.append(FORCED * beyond)

    constraints += [p >= lowest, p <= highest]
    node_q, inverters = (microgrid.placement * roster.kvar_per_kw) @ p, roster.inverters
    if inverters.size:
        q = cp.Variable((inverters.size, steps), name="q")
        node_q = node_q + microgrid.placement[:, inverters] @ q
        for row, at in enumerate(inverters):
            apparent = np.full(steps, roster.max_kva[at] / base_kva)
            constraints.append(cp.SOC(apparent, cp.vstack([p[at], q[row]]), axis=0))
    network = NetworkModel(microgrid, microgrid.placement @ p, node_q)
    problem = cp.Problem(cp.Minimize(sum(costs, network.cost)), constraints + network.constraints)
    solver = ReferenceSolver(
        Model(problem), reuse=False, tol_gap_abs=ACCURACY, tol_gap_rel=ACCURACY, tol_feas=ACCURACY
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        solution = solver.solve(network.parameters(conditions, unit))
    if problem.status != cp.OPTIMAL:
        note("the offline benchmark reached only Clarabel's reduced accuracy")
    values = solution.values

    kw = values["p"].clip(lowest, highest).T * base_kva
    kva = kw * (1 + 1j * roster.kvar_per_kw)
    if inverters.size:
        kva[:, inverters] += 1j * values["q"].T * base_kva
    return Outcome(period, kva, np.array([values[name] for name in socs]).reshape(-1, steps).T)
