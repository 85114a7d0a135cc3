"""Splits a grid signal among batteries, every two seconds: equation 4 of the paper on grid services."""

from collections.abc import Sequence
from functools import cache

import cvxpy as cp
import numpy as np

from codegen.build import build_solver
from codegen.model import Model
from codegen.problems.part import Part, absolute_cost, square_cost
from codegen.reference import ReferenceSolver
from coordinator.feeder.problem import LEAST_LOSS_PRICE
from coordinator.feeder.prospect import Prospect
from edge.arrays import Floats
from edge.messages.feeder import Storage
from edge.solvers.generated import GeneratedSolver
from edge.solvers.interface import Parameters, Solution, Solver

USE_PRICE = 1e-3  # the paper's λb, which keeps batteries from working against each other
EVENNESS = 1e-2  # settles the ties of equation 4, toward batteries that have the most room
AT_THE_END = 1e-6  # of the fleet's range


class Batteries:
    """The members' storage, as the coordinator reckons it between their reports."""

    def __init__(self, storages: Sequence[Storage]) -> None:
        def column(key: str) -> Floats:
            return np.array([getattr(each, key) for each in storages], float)

        self.stored_kwh, self.capacity_kwh = column("stored_kwh"), column("capacity_kwh")
        self._charge_kw, self._discharge_kw = column("max_charge_kw"), column("max_discharge_kw")
        self._gain, self._kept = column("charge_efficiency"), column("discharge_efficiency")

    def range_kw(self, seconds: float) -> tuple[Floats, Floats]:
        free_kwh = np.maximum(self.capacity_kwh - self.stored_kwh, 0)
        return (
            -np.minimum(self._discharge_kw, self.stored_kwh * self._kept * 3600 / seconds),
            np.minimum(self._charge_kw, free_kwh / self._gain * 3600 / seconds),
        )

    def advance(self, kw: Floats, seconds: float) -> None:
        added_kwh = np.where(kw > 0, kw * self._gain, kw / self._kept) * seconds / 3600
        self.stored_kwh = np.clip(self.stored_kwh + added_kwh, 0, self.capacity_kwh)


def _split(count: int) -> Part:
    """Shares that sum to the `total`, each within what its battery can do."""
    share = cp.Variable(count, name="share")
    lowest, highest, even = (cp.Parameter(count, name=name) for name in ("lowest", "highest", "even"))
    constraints = [cp.sum(share) == cp.Parameter(name="total"), share >= lowest, share <= highest]
    whole = Part(share, cp.Constant(0), constraints)
    return whole.plus(absolute_cost("use", share), square_cost("uneven", share - even))


def disaggregation_model(count: int) -> Model:
    """What a share has beyond its offer, which is known to keep the voltage, costs its square."""
    split, inside, offer = _split(count), cp.Variable(count, name="inside"), cp.Parameter(count, name="offer")
    part = split.plus(square_cost("beyond", split.power - inside))
    return Model(cp.Problem(cp.Minimize(part.cost), [*part.constraints, inside >= -offer, inside <= offer]))


@cache
def generated_solver(count: int) -> GeneratedSolver:
    return GeneratedSolver(build_solver(disaggregation_model(count)))


def disaggregate(
    solver: Solver, batteries: Batteries, base_kw: Floats, offer_kw: Floats, total_kw: float, seconds: float
) -> Floats:
    """What each battery adds to its `base_kw`. One that offered nothing adds nothing."""
    lowest_kw, highest_kw = ((kw - base_kw) * (offer_kw > 0) for kw in batteries.range_kw(seconds))
    near_kw = AT_THE_END * (highest_kw - lowest_kw).sum()
    if total_kw <= lowest_kw.sum() + near_kw:
        return lowest_kw
    if total_kw >= highest_kw.sum() - near_kw:
        return highest_kw
    unit_kw, fullness = float(offer_kw.mean()), batteries.stored_kwh / batteries.capacity_kwh
    weights = offer_kw * (np.clip(1 - fullness if total_kw > 0 else fullness, 0, 1) + 1e-6)
    values = {
        "total": total_kw / unit_kw,
        "lowest": lowest_kw / unit_kw,
        "highest": highest_kw / unit_kw,
        "offer": offer_kw / unit_kw,
        "even": total_kw / unit_kw * weights / weights.sum(),
        "use_price": USE_PRICE,
        "uneven_weight": EVENNESS,
        "beyond_weight": 1.0,
    }
    return np.clip(solver.solve(values).values["share"] * unit_kw, lowest_kw, highest_kw)


class OpfSolver:
    """The paper's benchmark: the branch-flow model of one hour, in place of the offers' bounds."""

    def __init__(self, prospect: Prospect, hour: int, base_kw: Floats, offer_kw: Floats) -> None:
        split = _split(len(prospect.members))
        size = float(offer_kw.mean()) / prospect.feeder.radial.base_kva
        added, now = size * cp.reshape(split.power, (-1, 1), order="F"), slice(hour, hour + 1)
        voltage = prospect.feeder.terms(
            prospect.nodes,
            (prospect.light(prospect.least_kw + base_kw)[now], added),
            (prospect.heavy(prospect.most_kw + base_kw)[now], added),
            np.array([LEAST_LOSS_PRICE]),
        )
        problem = cp.Problem(cp.Minimize(split.cost + voltage.cost), split.constraints + voltage.constraints)
        self._solver, self._flow = ReferenceSolver(Model(problem)), voltage.flow
        self.gap_kva = 0.0

    def solve(self, parameters: Parameters) -> Solution:
        solution = self._solver.solve(parameters)
        self.gap_kva = max(self.gap_kva, float(self._flow.gap_kva(solution.values).max()))
        return solution
