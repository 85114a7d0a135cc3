"""Runs a window's plan step by step, on measured net demand and the real state of charge."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.sparse import diags_array

from codegen.build import build_solver
from codegen.model import Model
from codegen.reference import ReferenceSolver
from coordinator.averaging.dual import Plan, Stores
from coordinator.averaging.grid import AMPLE, Grid
from edge.arrays import Floats
from edge.errors import SolverError
from edge.solvers.generated import GeneratedSolver

SIGMAS = 3


@dataclass(frozen=True)
class Step:
    storage_kw: Floats  # by store
    imbalance_kw: Floats  # by node: what fast generation covers, or what is spilt if it is negative
    flow_kw: Floats


class Policy:
    """Both of its ways keep every store and line within its limits, whatever the forecast said."""

    def __init__(self, grid: Grid, stores: Stores, step_h: float) -> None:
        self.grid, self.stores, self.step_h = grid, stores, step_h
        self._at_stores, model = grid.at(stores.nodes), _step_model(grid, stores)
        self._solver, self._spare = GeneratedSolver(build_solver(model)), ReferenceSolver(model)

    def follow(self, plan: Plan, step: int, net_kw: Floats, stored_kwh: Floats) -> Step:
        """The paper's policy: storage does as planned, as far as its charge allows."""
        power_kw = np.clip(plan.storage_kw[step], *self.stores.power_range_kw(stored_kwh, self.step_h))
        return self.balance(net_kw, power_kw, power_kw, np.zeros(len(power_kw)))

    def answer(self, plan: Plan, step: int, net_kw: Floats, stored_kwh: Floats) -> Step:
        """Storage also meets the forecast's error, as far as that beats the plan's worth of stored energy.

        With no error it does as planned. A store whose charge is NaN stays idle.
        """
        lowest_kw, highest_kw = np.nan_to_num(self.stores.power_range_kw(stored_kwh, self.step_h))
        return self.balance(net_kw, lowest_kw, highest_kw, plan.worth_kw[step])

    def balance(self, net_kw: Floats, lowest_kw: Floats, highest_kw: Floats, worth_kw: Floats) -> Step:
        """The cheapest step, with each store's power in a range."""
        grid, strain = self.grid, self.grid.strain(net_kw)
        forced_kw = np.abs(np.r_[np.clip(0, lowest_kw, highest_kw), worth_kw]).max(initial=0)
        unit_kw = max(strain.size_kw / len(grid.balancing), float(forced_kw), 1e-6)
        least, most = strain.room(unit_kw)
        values = {
            "shortfall": strain.shortfall_kw / unit_kw,
            "least_flow": least,
            "most_flow": most,
            "least_power": np.maximum(lowest_kw / unit_kw, -AMPLE),
            "most_power": np.minimum(highest_kw / unit_kw, AMPLE),
            "worth": worth_kw / unit_kw,
        }
        values = {name: each for name, each in values.items() if each.size}
        try:
            found = self._solver.solve(values).values
        except SolverError:
            found = self._spare.solve(values).values
        storage_kw = np.clip(unit_kw * found.get("power", np.zeros(0)), lowest_kw, highest_kw)
        imbalance_kw = np.zeros(grid.nodes)
        imbalance_kw[grid.balancing] = unit_kw * found["imbalance"]
        return Step(
            storage_kw, imbalance_kw, grid.flow_kw(net_kw + storage_kw @ self._at_stores - imbalance_kw)
        )


def with_reserve(forecast_kw: Floats, sigma_kw: Floats) -> Floats:
    """What the 3-sigma rule plans for, as if it were certain."""
    return forecast_kw + SIGMAS * sigma_kw


def _step_model(grid: Grid, stores: Stores) -> Model:
    """Flows are changes from those of `Grid.strain`."""
    imbalance = cp.Variable(len(grid.balancing), name="imbalance")
    left = cp.Parameter(grid.nodes, name="shortfall") - grid.at(grid.balancing).T @ imbalance
    cost, constraints = cp.sum_squares(imbalance) / 2, []
    if count := len(stores.nodes):
        power = cp.Variable(count, name="power")
        left += grid.at(stores.nodes).T @ power
        cost += stores.wear * cp.sum_squares(power) / 2 - cp.Parameter(count, name="worth") @ power
        constraints += _within(power, "power")
    if not grid.rated.size:
        return Model(cp.Problem(cp.Minimize(cost), [*constraints, cp.sum(left) == 0]))
    flow = cp.Variable(len(grid.reactance), name="flow")
    constraints += [left + grid.incidence.T @ flow == 0, *_within(flow[grid.rated], "flow")]
    if flow.size >= grid.nodes:  # it has loops
        angle = cp.Variable(grid.nodes - 1, name="angle")
        constraints.append(diags_array(grid.reactance) @ flow == grid.incidence[:, 1:] @ angle)
    return Model(cp.Problem(cp.Minimize(cost), constraints))


def _within(values: cp.Expression, name: str) -> list[cp.Constraint]:
    least, most = (cp.Parameter(values.size, name=f"{side}_{name}") for side in ("least", "most"))
    return [values >= least, values <= most]
