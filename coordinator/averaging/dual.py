"""The dual of storage operation, after Qin and Rajagopal, and the plan that follows from it.

With imbalances s = d + u + outflow, the primal minimises the sum over steps of |s|²/2 + wear |u|²/2, within
the limits of storage and lines. Its Lagrangian has the closed-form minimiser

    s = price,    u = (worth - price - toll) / wear,

where `worth` is the costate of stored energy and `toll` the multiplier of a power limit. The paper eliminates
prices and costates, which leaves a dense matrix. Kept as variables, they leave the dual sparse.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from coordinator.averaging.grid import AMPLE, Grid
from coordinator.network.model import Indices
from edge.arrays import Floats
from edge.errors import InputError, SolverError

_TOLERANCES = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10}
_DEAREST = 1e3  # the price of missing a target, which lines may put out of reach, in the problem's units
_REACHED = 0.999  # of the way that a store could go at full power, so that its target leaves it some freedom


@dataclass(frozen=True)
class Stores:
    """Lossless storage. Arrays are by store."""

    nodes: Indices
    capacity_kwh: Floats
    wear: float = 0.02  # what a store's power costs, against an imbalance of that size
    c_rate: float | None = None  # its largest power, in capacities an hour

    def only(self, kept: Indices) -> "Stores":
        return replace(self, nodes=self.nodes[kept], capacity_kwh=self.capacity_kwh[kept])

    def power_range_kw(self, stored_kwh: Floats, step_h: float) -> tuple[Floats, Floats]:
        """For one step. A store that reads beyond its limits counts as being at them."""
        stored_kwh = np.clip(stored_kwh, 0, self.capacity_kwh)
        most_kw = self.capacity_kwh * (self.c_rate or 1 / step_h)
        return (
            np.maximum(-stored_kwh / step_h, -most_kw),
            np.minimum((self.capacity_kwh - stored_kwh) / step_h, most_kw),
        )


@dataclass(frozen=True)
class Plan:
    """Arrays are by step, then by store, node or line."""

    storage_kw: Floats  # positive when it charges
    imbalance_kw: Floats  # positive for a shortfall
    flow_kw: Floats
    worth_kw: Floats  # the imbalance that is as dear at the margin as energy left in a store after the step
    cost_kw2h: float  # the dual's optimum


class Dual:
    """The dual function of some windows of net demand, less its terms in capacities and stored energy.

    Powers are in `unit_kw`, and energies in `unit_kwh`. Rows are the steps of one window after another's.
    """

    def __init__(
        self,
        grid: Grid,
        stores: Stores,
        net_kw: Floats,
        step_h: float,
        *,
        has_target: bool,
        least_kw: float = 0,
    ) -> None:
        windows, steps, _ = net_kw.shape
        self._grid, rows, count = grid, windows * steps, len(stores.nodes)
        self._strain = strain = grid.strain(net_kw.reshape(rows, grid.nodes))
        self.unit_kw = max(strain.size_kw / len(grid.balancing), least_kw, 1e-6)
        self.unit_kwh = self.unit_kw * step_h
        self.price = cp.Variable((rows, grid.nodes))
        self.value = cp.sum(cp.multiply(strain.shortfall_kw / self.unit_kw, self.price))
        self.value -= cp.sum_squares(self.price[:, grid.balancing]) / 2
        self.constraints: list[cp.Constraint] = []
        self._add_lines(*strain.room(self.unit_kw))
        if not count:
            return

        self.power, full = cp.Variable((rows, count)), cp.Variable((rows, count), nonneg=True)
        worth = stores.wear * self.power + self.price[:, stores.nodes]
        self.of_capacity = cp.sum(full, axis=0)
        if stores.c_rate and stores.c_rate * step_h < 1:
            toll = cp.Variable((rows, count))
            worth += toll
            self.of_capacity += stores.c_rate * step_h * cp.sum(cp.abs(toll), axis=0)
        is_last = np.arange(rows) % steps == steps - 1
        self.worth_after = diags_array(1.0 * ~is_last) @ eye_array(rows, k=1) @ worth
        self.of_start, self.of_target = cp.sum(worth[::steps], axis=0), cp.Constant(np.zeros(count))
        if has_target:
            final = cp.Variable((windows, count))
            self.worth_after += csr_array(eye_array(rows).tocsc()[:, is_last]) @ final
            self.of_target = cp.sum(final, axis=0)
            self.constraints += [final <= _DEAREST, final >= -_DEAREST]
        # Worth rises only while a store is full, and falls only while it is empty.
        self.constraints.append(self.worth_after - worth <= full)
        self.value -= stores.wear * cp.sum_squares(self.power) / 2

    def _add_lines(self, lowest: Floats, highest: Floats) -> None:
        """Prices differ only as congestion and Kirchhoff's voltage law make them."""
        grid = self._grid
        if not len(grid.reactance):
            return
        if not grid.rated.size:
            self.constraints.append(self.price[:, 1:] == self.price[:, :-1])
            return
        upper, lower = (cp.Variable(lowest.shape, nonneg=True) for _ in range(2))
        self.value += cp.sum(cp.multiply(lowest, lower) - cp.multiply(highest, upper))
        difference = self.price @ grid.incidence.T
        difference += (upper - lower) @ eye_array(len(grid.reactance)).tocsr()[grid.rated]
        if len(grid.reactance) < grid.nodes:  # a tree
            self.constraints.append(difference == 0)
            return
        loop = cp.Variable(difference.shape)
        self.constraints += [
            difference == loop @ diags_array(grid.reactance),
            loop @ grid.incidence[:, 1:] == 0,
        ]

    def maximise(self, more: cp.Expression | float = 0.0) -> float:
        """Returns the optimum, in kW² h."""
        problem = cp.Problem(cp.Maximize(self.value + more), self.constraints)
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore", UserWarning)  # "inaccurate" is still within 1e-7
            reduced = {f"reduced_{name}": 1e-7 for name in _TOLERANCES}
            problem.solve("CLARABEL", canon_backend="SCIPY", **_TOLERANCES, **reduced)
        if problem.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise self._overload()
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError("Clarabel finds no optimum of the dual. Check the units of series and limits.")
        return float(problem.value) * self.unit_kw * self.unit_kwh

    def _overload(self) -> InputError:
        grid = self._grid
        least_kw = np.abs(self._strain.flow_kw).min(axis=0)
        worst = int(np.argmax(least_kw / grid.limit_kw))
        line = grid.network.lines[worst]
        return InputError(
            f"{grid.network.source}: its own loads or generators overload a line, whatever is done at the "
            f"buses that balance. The worst, from {line.start} to {line.end}, carries "
            f"{least_kw[worst]:,.0f} kW or more against {grid.limit_kw[worst]:,.0f}. "
            "Raise the limits, or lower `file_loads`."
        )


def plan_window(
    grid: Grid,
    stores: Stores,
    net_kw: Floats,
    step_h: float,
    stored_kwh: Floats,
    target_kwh: Floats | None = None,
) -> Plan:
    """For a forecast by step and node. With no target, energy that is left at the end is worth nothing."""
    real = np.flatnonzero(stores.capacity_kwh > 0)
    used, hours = stores.only(real), len(net_kw) * step_h
    start_kwh = np.clip(stored_kwh[real], 0, used.capacity_kwh)
    change_kwh = np.zeros(len(real))
    if target_kwh is not None:
        reach_kwh = _REACHED * (stores.c_rate or np.inf) * hours * used.capacity_kwh
        change_kwh = np.clip(
            np.clip(target_kwh[real], 0, used.capacity_kwh) - start_kwh, -reach_kwh, reach_kwh
        )
    least_kw = float(np.abs(change_kwh).max(initial=0)) / hours
    dual = Dual(grid, used, net_kw[None], step_h, has_target=target_kwh is not None, least_kw=least_kw)
    storage_kw, worth_kw = np.zeros((2, len(net_kw), len(stores.nodes)))
    if real.size:
        start = np.minimum(start_kwh / dual.unit_kwh, AMPLE)
        capacity = start + np.minimum((used.capacity_kwh - start_kwh) / dual.unit_kwh, AMPLE)
        target = start + change_kwh / dual.unit_kwh
        cost = dual.maximise(dual.of_target @ target - dual.of_start @ start - dual.of_capacity @ capacity)
        storage_kw[:, real] = dual.unit_kw * dual.power.value
        worth_kw[:, real] = dual.unit_kw * dual.worth_after.value
    else:
        cost = dual.maximise()
    imbalance_kw = np.zeros(net_kw.shape)
    imbalance_kw[:, grid.balancing] = dual.unit_kw * dual.price.value[:, grid.balancing]
    flow_kw = grid.flow_kw(net_kw + storage_kw @ grid.at(stores.nodes) - imbalance_kw)
    return Plan(storage_kw, imbalance_kw, flow_kw, worth_kw, cost)
