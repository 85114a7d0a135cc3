"""PIQP, called directly. It is apart from the other peers so that its memory is measured without CVXPY."""

import time
from typing import Any

import piqp

from edge.errors import SolverError
from edge.solvers.interface import Solution


class DirectPiqp:
    """Takes PIQP's own arrays, made beforehand, and only those that change: the least work it can have."""

    def __init__(self, first: dict[str, Any], settings: dict[str, Any]) -> None:
        self._solver = piqp.SparseSolver()
        for name, value in settings.items():
            chosen = getattr(piqp.KKTSolver, value) if name == "kkt_solver" else value
            setattr(self._solver.settings, name, chosen)
        self._solver.setup(**first)

    def solve(self, changes: dict[str, Any]) -> Solution:
        started = time.perf_counter()
        self._solver.update(**changes)
        if (status := self._solver.solve()) != piqp.PIQP_SOLVED:
            raise SolverError(f"PIQP ended with {status}")
        result = self._solver.result
        values = {"x": result.x.copy(), "y": result.y.copy()}
        return Solution(values, result.info.primal_obj, result.info.iter, time.perf_counter() - started)
