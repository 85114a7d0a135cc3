"""Solves a model through CVXPY: the judge of generated solvers, and the solver for one-off large problems."""

import time

import cvxpy as cp
import numpy as np

from codegen.model import Model
from edge.errors import SolverError
from edge.solvers.interface import Parameters, Solution


class ReferenceSolver:
    """With `reuse`, CVXPY compiles the parameters' maps once: fast for many solves, too big for long ones."""

    def __init__(
        self, model: Model, solver: str = "CLARABEL", *, reuse: bool = True, **options: object
    ) -> None:
        self._model = model
        self._options = {"solver": solver, "ignore_dpp": not reuse, **options}

    def solve(self, parameters: Parameters) -> Solution:
        started = time.perf_counter()
        problem = self._model.problem
        for parameter in problem.parameters():
            parameter.value = np.broadcast_to(parameters[parameter.name()], parameter.shape)
        try:
            problem.solve(**self._options)
        except cp.SolverError as error:
            raise SolverError(f"{self._options['solver']} failed: {error}") from error
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError(f"{self._options['solver']} found the problem {problem.status}")
        values = {variable.name(): np.asarray(variable.value) for variable in problem.variables()}
        values |= {name: np.asarray(each.dual_value) for name, each in self._model.duals.items()}
        iterations = problem.solver_stats.num_iters or 0
        return Solution(values, float(problem.value), iterations, time.perf_counter() - started)


def best_reference(model: Model) -> ReferenceSolver:
    """For a large problem that is solved once: HiGHS if it is linear, else Clarabel."""
    problem = model.problem
    linear = problem.objective.expr.is_affine() and not any(
        isinstance(constraint, cp.SOC) or not all(side.is_affine() for side in constraint.args)
        for constraint in problem.constraints
    )
    return ReferenceSolver(model, "HIGHS" if linear else "CLARABEL", reuse=False)
