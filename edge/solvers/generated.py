"""Loads a generated solver, and checks each of its answers."""

import ctypes
import time
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import SolverError
from edge.solvers.interface import Parameters, Solution
from edge.solvers.manifest import ABI, LIBRARY, Manifest, UnusableSolver

ACCEPTED = 1e-6  # the largest relative residual or gap of a solution
_SOLVED, _ITERATION_LIMIT, _FAILED, _BAD_PARAMETER = range(4)
_CACHE_LINE = 64


class _Settings(ctypes.Structure):
    _fields_ = (("tolerance", ctypes.c_double), ("max_iterations", ctypes.c_int32))


class _Info(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("objective", "primal_residual", "dual_residual", "gap")),
        ("iterations", ctypes.c_int32),
        ("bad_parameter", ctypes.c_int32),
    )


class GeneratedSolver:
    """One workspace on a solver's library. Give each thread its own; they share the library.

    `tolerance` and `max_iterations` replace the back end's defaults.
    """

    def __init__(
        self, folder: Path, *, tolerance: float | None = None, max_iterations: int | None = None
    ) -> None:
        if tolerance is not None and not 0 < tolerance <= ACCEPTED:
            raise ValueError(f"tolerance is {tolerance}. Give one above 0, and at most {ACCEPTED:g}.")
        if max_iterations is not None and not 0 < max_iterations < 2**31:
            raise ValueError(f"max_iterations is {max_iterations}. Give a positive 32-bit number.")
        self._manifest = manifest = Manifest.read_runnable(folder)
        library = _load(folder, manifest)
        self._call = library.ew_solve
        self.workspace_bytes: int = library.ew_workspace_bytes()
        self._workspace = np.empty(self.workspace_bytes + _CACHE_LINE, np.uint8)
        self._parameters: Floats = np.zeros(library.ew_parameter_count())
        self._answer: Floats = np.zeros(library.ew_answer_count())
        self._settings, self._info = _Settings(tolerance or 0, max_iterations or 0), _Info()

        # What each call needs is made once: a solve takes no longer than a few hundred lines of Python.
        self._inputs = [
            (name, self._parameters[slot.span].reshape(slot.shape, order="F"))
            for name, slot in manifest.parameters.items()
        ]
        self._outputs = [(name, slot.span) for name, slot in manifest.answer.items()]
        self._shapes = [(name, slot.shape) for name, slot in manifest.answer.items() if len(slot.shape) != 1]
        aligned = -(-self._workspace.ctypes.data // _CACHE_LINE) * _CACHE_LINE
        inputs = (ctypes.c_void_p(aligned), ctypes.c_void_p(self._parameters.ctypes.data))
        answer = ctypes.c_void_p(self._answer.ctypes.data)
        outputs = (ctypes.byref(self._settings), answer, ctypes.byref(self._info))
        self._cold, self._warm = (*inputs, None, *outputs), (*inputs, answer, *outputs)

    def solve(self, parameters: Parameters, start: Solution | None = None) -> Solution:
        """With no `start`, the same parameters give the same bits, whatever was solved before.

        `start`, an earlier solution of this problem, saves iterations if it is near. Among equally good
        answers it may lead to another.
        """
        started = time.perf_counter()
        try:
            for name, slot in self._inputs:
                slot[...] = parameters[name]
        except KeyError:
            raise SolverError(f"The parameter {name!r} is missing. Give it a value.") from None
        except (ValueError, TypeError):
            raise SolverError(
                f"The parameter {name!r} does not fit. Give numbers of shape {slot.shape}."
            ) from None
        if start is not None:
            if start.point is None or start.point.shape != self._answer.shape:
                raise SolverError("The start is of another problem. Pass a solution of this solver.")
            self._answer[:] = start.point
        status, info = self._call(*(self._cold if start is None else self._warm)), self._info
        # Written so that a NaN fails.
        passed = info.primal_residual <= ACCEPTED and info.dual_residual <= ACCEPTED and info.gap <= ACCEPTED
        if status != _SOLVED or not passed:
            raise SolverError(self._failure(status))
        point = self._answer.copy()
        values = {name: point[span] for name, span in self._outputs}
        for name, shape in self._shapes:
            values[name] = values[name].reshape(shape, order="F")
        return Solution(values, info.objective, info.iterations, time.perf_counter() - started, point)

    def __reduce__(self) -> str:
        raise TypeError("A GeneratedSolver holds addresses, so it cannot be copied. Load the folder again.")

    def _failure(self, status: int) -> str:
        info = self._info
        if status == _BAD_PARAMETER:
            at = info.bad_parameter
            name, slot = next(
                item for item in self._manifest.parameters.items() if item[1].offset <= at < item[1].span.stop
            )
            value = self._parameters[at]
            remedy = "Keep the sign that it declares" if np.isfinite(value) else "Give a finite number"
            return f"The parameter {name!r} is {value:g} at index {at - slot.offset}. {remedy}."
        ending = "reached its limit of" if status == _ITERATION_LIMIT else "gave up after"
        return (
            f"The solver {ending} {info.iterations} iterations, with residuals of {info.primal_residual:.1e} "
            f"(primal), {info.dual_residual:.1e} (dual) and {info.gap:.1e} (gap). "
            "Check that the problem is feasible, bounded and scaled to about 1."
        )


def _load(folder: Path, manifest: Manifest) -> ctypes.CDLL:
    # The stock back ends keep their state in globals, so their calls keep the interpreter's lock.
    loader = ctypes.CDLL if manifest.backend == "kernel" else ctypes.PyDLL
    try:
        library = loader(str((folder / LIBRARY).absolute()))
        if (abi := library.ew_abi()) != ABI:
            raise UnusableSolver(folder, f"its library has ABI {abi}, and this release loads {ABI}")
        for size in (library.ew_workspace_bytes, library.ew_parameter_count, library.ew_answer_count):
            size.restype = ctypes.c_size_t
    except (OSError, AttributeError) as error:
        raise UnusableSolver(folder, f"its library does not load: {error}") from None
    parameters, answer = (
        max(slot.span.stop for slot in slots.values()) for slots in (manifest.parameters, manifest.answer)
    )
    if parameters != library.ew_parameter_count() or answer > library.ew_answer_count():
        raise UnusableSolver(folder, "its library and its manifest are of different problems")
    return library
