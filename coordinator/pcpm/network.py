"""The central controller's problem: one generated cone program, solved for each step alone.

The cone lets a line invent losses, which pays where power cannot be got rid of. At a step where that
happens, `tighten` puts a price on `l` less the tangent of `(P² + Q²) / v` at the last answer. That is never
below the invented current, and is zero once the answers settle on a true power flow.
"""

import cvxpy as cp
import numpy as np

from codegen.build import build_solver
from codegen.model import Model
from coordinator.network.model import Complexes
from coordinator.networked.microgrid import Conditions, Microgrid
from coordinator.networked.model import BREACH_PRICE, NetworkModel, one_step
from coordinator.pcpm.parts import priced
from edge.arrays import Floats
from edge.errors import SolverError
from edge.series.series import iso
from edge.solvers.generated import GeneratedSolver
from edge.solvers.interface import Solution

# A cone's dual is its line's share of the losses' cost. Unscaled, it is so small that a solve can take
# 170 iterations in place of 20.
COST_SCALE = 100.0
TOLERANCE = 1e-8
EXACT = 1e-4  # the largest cone gap that counts as none, in the base power
TIGHTEST = 10 * BREACH_PRICE


class NetworkProblem:
    """It chooses what to deliver to each node that has a device, at that node's price."""

    def __init__(self, microgrid: Microgrid) -> None:
        self.microgrid = microgrid
        self.nodes = np.unique(microgrid.nodes)
        spread = np.eye(microgrid.network.nodes)[:, self.nodes]
        # From the last round's delivery, which keeps the objective small beside the solver's tolerance.
        moves = [cp.Variable(len(self.nodes), name=name) for name in ("p", "q")]
        p, q = (cp.reshape(spread @ move, (len(spread), 1), order="F") for move in moves)
        self.model = model = NetworkModel(microgrid, p, q)
        flow = model.flow
        state = cp.vstack([flow.active, flow.reactive, flow.voltage, flow.current])
        invented = cp.Parameter(state.size, name="tangent") @ state[:, 0]
        problem = cp.Problem(
            cp.Minimize(COST_SCALE * (model.cost + priced(*moves) + invented)), model.constraints
        )
        self._solver = GeneratedSolver(build_solver(Model(problem)), tolerance=TOLERANCE)

    def begin(self, conditions: Conditions, typical_price: float) -> None:
        whole = self.model.parameters(conditions, typical_price)
        self._steps = [one_step(whole, step) for step in range(conditions.window.steps)]
        self._window, self._typical_price = conditions.window, typical_price
        self._solutions: list[Solution] = []
        self._tightness = np.zeros(conditions.window.steps)  # in typical prices

    def answer(self, price: Complexes, last_kva: Complexes, slope: Floats) -> Complexes:
        """Arrays are by node and step, with reactive power and its price as the imaginary part."""
        base_kva, unit = self.microgrid.base_kva, self._typical_price
        last = np.zeros((self.microgrid.network.nodes, self._window.steps), complex)
        last[self.nodes] = last_kva / base_kva
        tangents = [self._tangent(step) for step in range(self._window.steps)]
        self._solutions = []
        for step, known in enumerate(self._steps):
            given = known | {
                "fixed_p": known["fixed_p"] + last[:, step, None].real,
                "fixed_q": known["fixed_q"] + last[:, step, None].imag,
                "active": -price[:, step].real / unit,
                "reactive": -price[:, step].imag / unit,
                "tangent": tangents[step],
                "half_slope": slope * base_kva / unit / 2,
            }
            try:
                self._solutions.append(self._solver.solve(given))
            except SolverError as error:
                when = iso(self._window.starts[step], self.microgrid.file.zone)
                raise SolverError(f"The network's problem at {when} has no solution. {error}") from None
        moves = np.array([each.values["p"] + 1j * each.values["q"] for each in self._solutions]).T
        return np.asarray(last_kva + moves * base_kva)

    def tighten(self, price: Complexes) -> bool:
        """Whether the last answer invented losses that can still be made dearer."""
        is_loose = (self.cone_gaps_kva > EXACT * self.microgrid.base_kva) & (self._tightness < TIGHTEST)
        dearer = np.maximum(4 * self._tightness, 1 + np.abs(price).max(axis=0) / self._typical_price)
        self._tightness[is_loose] = dearer[is_loose]
        return bool(is_loose.any())

    def _tangent(self, step: int) -> Floats:
        radial = self.microgrid.radial
        if not self._tightness[step]:
            return np.zeros(4 * radial.lines)
        active, reactive, voltage = np.split(self._solutions[step].values["flow_state"][:, 0], 3)
        before = np.maximum(radial.before @ voltage + radial.is_first * radial.root_squared, 0.1)
        weight = self._tightness[step] * np.abs(radial.impedance)
        by_voltage = radial.before.T @ (weight * (active**2 + reactive**2) / before**2)
        return np.concatenate(
            [-2 * weight * active / before, -2 * weight * reactive / before, by_voltage, weight]
        )

    @property
    def cone_gaps_kva(self) -> Floats:
        """Of the last answer, by step."""
        return np.concatenate([self.model.flow.gap_kva(each.values) for each in self._solutions])

    @property
    def gives_up_a_limit(self) -> bool:
        names = ("beyond", "voltage_beyond", "overload")
        worst = max(np.max(each.values.get(name, 0.0)) for each in self._solutions for name in names)
        return bool(worst > 1e-3 / BREACH_PRICE)
