"""The central controller's problem: one generated cone program, solved for each step alone."""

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
        problem = cp.Problem(cp.Minimize(COST_SCALE * (model.cost + priced(*moves))), model.constraints)
        self._solver = GeneratedSolver(build_solver(Model(problem)), tolerance=TOLERANCE)

    def begin(self, conditions: Conditions, typical_price: float) -> None:
        whole = self.model.parameters(conditions, typical_price)
        self._steps = [one_step(whole, step) for step in range(conditions.window.steps)]
        self._window, self._typical_price = conditions.window, typical_price
        self._solutions: list[Solution] = []

    def answer(self, price: Complexes, last_kva: Complexes, slope: Floats) -> Complexes:
        """Arrays are by node and step, with reactive power and its price as the imaginary part."""
        base_kva, unit = self.microgrid.base_kva, self._typical_price
        last = np.zeros((self.microgrid.network.nodes, self._window.steps), complex)
        last[self.nodes] = last_kva / base_kva
        self._solutions = []
        for step, known in enumerate(self._steps):
            given = known | {
                "fixed_p": known["fixed_p"] + last[:, step, None].real,
                "fixed_q": known["fixed_q"] + last[:, step, None].imag,
                "active": -price[:, step].real / unit,
                "reactive": -price[:, step].imag / unit,
                "half_slope": slope * base_kva / unit / 2,
            }
            try:
                self._solutions.append(self._solver.solve(given))
            except SolverError as error:
                when = iso(self._window.starts[step], self.microgrid.file.zone)
                raise SolverError(f"The network's problem at {when} has no solution. {error}") from None
        moves = np.array([each.values["p"] + 1j * each.values["q"] for each in self._solutions]).T
        return np.asarray(last_kva + moves * base_kva)

    @property
    def cone_gap_kva(self) -> float:
        """The last answer's largest."""
        return max(float(self.model.flow.gap_kva(each.values)[0]) for each in self._solutions)

    @property
    def gives_up_a_limit(self) -> bool:
        names = ("beyond", "voltage_beyond", "overload")
        worst = max(np.max(each.values.get(name, 0.0)) for each in self._solutions for name in names)
        return bool(worst > 1e-3 / BREACH_PRICE)
