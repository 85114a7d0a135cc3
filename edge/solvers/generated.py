"""Loads a generated solver, and checks each of its answers."""

import ctypes
import json
import time
from pathlib import Path

import numpy as np

from edge.errors import SolverError
from edge.solvers.interface import Parameters, Solution

TOLERANCE = 1e-6


class _Info(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_double) for name in ("objective", "primal_residual", "dual_residual", "gap")),
        ("iterations", ctypes.c_int32),
    ]


class GeneratedSolver:
    def __init__(self, folder: Path) -> None:
        self._manifest = json.loads((folder / "manifest.json").read_text())
        self._library = ctypes.CDLL(str(folder / "solver.so"))
        self._parameters = np.zeros(sum(size for _, size in self._manifest["parameters"].values()))

    def solve(self, parameters: Parameters) -> Solution:
        started = time.perf_counter()
        for name, (offset, size) in self._manifest["parameters"].items():
            self._parameters[offset : offset + size] = parameters[name]
        answer, info = np.empty(self._manifest["answer_size"]), _Info()
        status = self._library.ew_solve(self._parameters.ctypes, answer.ctypes, ctypes.byref(info))
        residuals = (info.primal_residual, info.dual_residual, info.gap)
        if status or not all(residual <= TOLERANCE for residual in residuals):
            raise SolverError(f"the solver's answer failed its check: status {status}, residuals {residuals}")
        values = {name: answer[at : at + size] for name, (at, size) in self._manifest["answer"].items()}
        return Solution(values, info.objective, info.iterations, time.perf_counter() - started)
