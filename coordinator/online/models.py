"""One step's cone problem, whole and in a quick form. Both take the same parameters.

The quick form keeps the voltage's floor, the lines' ratings and the connection's active power as hard
bounds, and leaves out the voltage's ceiling and the connection's apparent power. An answer to it that keeps
those two as well is the answer to the whole, at under half the work.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from codegen.model import Model
from codegen.problems.part import priced_flow
from coordinator.network.branch_flow import BranchFlow
from coordinator.networked.model import LIMIT_MARGIN, NO_LIMIT, NetworkModel, root_shunt
from coordinator.online.roster import Roster
from edge.arrays import Floats

# A free variable with no curvature has a pivot near zero, which costs the kernel its last digits: a solve
# then takes 40 to 300 iterations in place of 15.
CURVATURE = 1e-6


class StepModels:
    """`moves` says by how much each move (column) changes each device's power (row)."""

    def __init__(self, roster: Roster, moves: Floats) -> None:
        microgrid, inverters = roster.microgrid, roster.inverters
        radial, placement = microgrid.radial, microgrid.placement
        move = priced_flow("move", moves.shape[1], quadratic=True)
        constraints = list(move.constraints)
        self._to_p, self._to_q = placement @ moves, (placement * roster.kvar_per_kw) @ moves
        self._inverters_to_q = placement[:, inverters]
        p, q = self._to_p @ move.power, self._to_q @ move.power
        if count := len(inverters):
            own = cp.Variable(count, name="q")
            rest, apparent, most = (cp.Parameter(count, name=n) for n in ("rest", "apparent", "q_max"))
            cone = cp.SOC(apparent, cp.vstack([rest + moves[inverters] @ move.power, own]), axis=0)
            constraints += [cone, own <= most, own >= -most]
            q = q + self._inverters_to_q @ own
        self.network = network = NetworkModel(microgrid, p[:, None], q[:, None])
        self.whole = _model(move.cost + network.cost, constraints + network.constraints)

        p, q = (
            own[:, None] + cp.Parameter((own.size, 1), name=n) for n, own in (("fixed_p", p), ("fixed_q", q))
        )
        flow, self._shunt = BranchFlow(radial, p[radial.far], q[radial.far]), root_shunt(radial)
        bought, sold = priced_flow("bought", 1), priced_flow("sold", 1)
        constraints += [
            *flow.constraints,
            *bought.constraints,
            *sold.constraints,
            radial.is_first @ flow.active + p[radial.root] + self._shunt.real == bought.power - sold.power,
            flow.voltage >= cp.Parameter((radial.lines, 1), name="lowest_v"),
        ]
        if not microgrid.file.grid.connected:
            constraints.append(radial.is_first @ flow.reactive + q[radial.root] + self._shunt.imag == 0)
        ratings = np.array([line.rating_kva for line in microgrid.network.lines]) / radial.base_kva
        if (rated := np.flatnonzero(ratings < NO_LIMIT)).size:
            constraints.append(flow.current[rated] <= (ratings[rated, None] * (1 - LIMIT_MARGIN)) ** 2)
        losses = cp.Parameter(1, name="loss_price") @ flow.effort
        self.quick = _model(move.cost + bought.cost + sold.cost + losses, constraints)

        self._radial, self._is_island = radial, not microgrid.file.grid.connected
        each = np.eye(len(placement), dtype=np.complex128) * radial.base_kva
        self._unloaded = radial.lossless(np.zeros_like(each[0]))
        self._by_p, self._by_q = ((radial.lossless(unit * each) - self._unloaded).T for unit in (1 + 0j, 1j))

    def keeps_the_rest(self, given: Mapping[str, Floats], values: Mapping[str, Floats]) -> bool:
        """Whether an answer to the quick form keeps what that leaves out."""
        radial, move = self._radial, values["move"]
        p, q = given["fixed_p"][:, 0] + self._to_p @ move, given["fixed_q"][:, 0] + self._to_q @ move
        if "q" in values:
            q += self._inverters_to_q @ values["q"]
        if (self._unloaded + self._by_p @ p + self._by_q @ q > given["highest_v"][:, 0]).any():
            return False
        if self._is_island or given["limit"][0] >= NO_LIMIT:
            return True
        grid_q = radial.is_first @ values["flow_state"][radial.lines : 2 * radial.lines, 0] + q[radial.root]
        return bool(np.hypot(values["bought"] - values["sold"], grid_q + self._shunt.imag) <= given["limit"])


def _model(cost: cp.Expression, constraints: list[cp.Constraint]) -> Model:
    variables = cp.Problem(cp.Minimize(cost), constraints).variables()
    free = [each for each in variables if each.name().endswith(("_state", "_current", "grid_q"))]
    return Model(cp.Problem(cp.Minimize(cost + CURVATURE * sum(map(cp.sum_squares, free))), constraints))
