"""The benchmark that knows the whole period: one cone problem, for Clarabel.

As in the paper, batteries may end empty. One with losses may charge and discharge within a step, which
pays at a negative price. So this bounds what any controller costs, and may not be a schedule to run.
"""

import warnings

import cvxpy as cp
import numpy as np

from codegen.model import Model
from codegen.problems.battery import battery
from codegen.problems.generator import generator
from codegen.problems.part import Part
from codegen.reference import ReferenceSolver
from coordinator.networked.devices import Battery, Generator
from coordinator.networked.model import NetworkModel
from coordinator.online.problem import DEAREST, FORCED
from coordinator.online.replay import Outcome, Period
from coordinator.online.roster import generator_range_kw
from coordinator.pcpm.pieces import Frame, Numbers, piece
from edge.arrays import Floats
from edge.cli.output import note
from edge.errors import InputError

ACCURACY = 1e-7  # it often stalls before its usual 1e-8
PLAY = 1e-6  # of SoC, since bounds that meet cost Clarabel its last digits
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
    parameters: dict[str, Floats | float] = {}
    frame = Frame(period.window, microgrid.file.zone, base_kva)

    def pay(at: int, given: cp.Expression, squared: cp.Expression) -> None:
        costs.append(roster.linear[at] / unit * cp.sum(given))
        if roster.quadratic[at]:
            costs.append(roster.quadratic[at] * base_kva / unit * cp.sum_squares(squared))

    def limit(at: int, part: Part, numbers: Numbers) -> None:
        constraints.extend([p[at] == part.power, *part.constraints])
        costs.append(part.cost)
        parameters.update({f"part{at}_{key}": value for key, value in numbers.items()})

    for at, engine in zip(roster.at_generators, roster.generators.values(), strict=True):
        lowest[at], highest[at] = np.divide(generator_range_kw(engine, None, step_s), base_kva)
        part = generator(f"part{at}", steps, ("ramp",) * bool(engine.ramp_kw_per_min))
        limit(at, part, _unpriced(engine, frame))
        pay(at, -p[at], p[at])

    for at, store, floor in zip(
        roster.at_batteries, roster.batteries.values(), roster.soc_floor, strict=True
    ):
        lowest[at], highest[at] = -store.max_discharge_kw / base_kva, store.max_charge_kw / base_kva
        part = battery(f"part{at}", steps)
        limit(at, part, _unpriced(store, frame) | _energy_limits(store, floor, frame))
        charge, discharge = part.power.variables()
        constraints.append(charge + discharge <= store.rated_kw / base_kva)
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
        solution = solver.solve({**parameters, **network.parameters(conditions, unit)})
    if problem.status != cp.OPTIMAL:
        note("the offline benchmark reached only Clarabel's reduced accuracy")
    values = solution.values

    kw = values["p"].clip(lowest, highest).T * base_kva
    kva = kw * (1 + 1j * roster.kvar_per_kw)
    if inverters.size:
        kva[:, inverters] += 1j * values["q"].T * base_kva
    socs = [values[f"part{at}_inside"] + values[f"part{at}_outside"] for at in roster.at_batteries]
    return Outcome(period, kva, np.array(socs).reshape(-1, steps).T)


def _unpriced(device: Battery | Generator, frame: Frame) -> dict[str, Floats | float]:
    """Its limits alone. The roster has the costs, by which every controller is billed."""
    found = piece(device, frame)
    return {**found.facts, **dict.fromkeys(found.costs, 0.0)}


def _energy_limits(store: Battery, floor: float, frame: Frame) -> dict[str, Floats | float]:
    """With energy as SoC. It may end empty, and need not regain a limit that it would miss when idle."""
    window, soc_per_step = frame.window, frame.unit_kwh / store.capacity_kwh
    idle = store.soc_initial * store.retention(window.step_s) ** np.arange(1, window.steps + 1)
    return {
        "initial": idle[0],
        "gain": soc_per_step * store.charge_efficiency,
        "drain": soc_per_step / store.discharge_efficiency,
        "inside_min": floor,
        "inside_max": store.soc_max,
        "outside_min": np.minimum(idle - floor, -PLAY),
        "outside_max": np.maximum(idle - store.soc_max, PLAY),
        "final_min": -1.0,
        "shortfall_price": 1.0,
    }
