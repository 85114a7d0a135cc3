"""Times routes side by side. Times are the processor's, so other work on the machine counts for little."""

import pickle
import subprocess
import sys
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.solver_peers import ACCURACY, Route
from edge.errors import SolverError

TURN = 24  # problems that one route solves before the next has its turn

# The peak is read from /proc, since getrusage's is inherited from the parent.
_MEMORY_PROBE = """
import pickle, sys
make, inputs = pickle.load(sys.stdin.buffer)
solver = make()
for each in inputs:
    try:
        solver.solve(each)
    except Exception as error:
        print(error, file=sys.stderr)
print(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1])
"""


@dataclass
class Timing:
    seconds: list[float] = field(default_factory=list)
    iterations: list[int] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)  # of the objective, relative
    unsolved: int = 0
    setup_seconds: float = 0.0

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))

    @property
    def p99(self) -> float:
        return float(np.percentile(self.seconds, 99))

    def add(self, solver: Any, given: Any, optimum: float) -> None:
        started = time.process_time()
        try:
            solution = solver.solve(given)
        except SolverError:
            solution = None
        self.seconds.append(time.process_time() - started)
        if solution is None:
            self.unsolved += 1
        else:
            self.iterations.append(solution.iterations)
            self.errors.append(relative_error(solution.objective, optimum))


def relative_error(objective: float, optimum: float) -> float:
    return abs(objective - optimum) / max(1.0, abs(optimum))


def race(routes: list[Route], optima: list[float], chosen: range | None = None) -> list[Timing]:
    """Each route solves the chosen problems in order, after a first solve that counts as its set-up."""
    chosen = chosen or range(len(optima))
    timings, solvers = [Timing() for _ in routes], []
    for route, timing in zip(routes, timings, strict=True):
        started = time.process_time()
        solvers.append(route.make())
        Timing().add(solvers[-1], route.inputs[0], optima[0])
        timing.setup_seconds = time.process_time() - started
    for first in range(0, len(chosen), TURN):
        for route, solver, timing in zip(routes, solvers, timings, strict=True):
            for index in chosen[first : first + TURN]:
                timing.add(solver, route.inputs[index], optima[index])
    return timings


def best(routes: list[Route], optima: list[float]) -> Route:
    """The fastest on a stretch of the sequence, among those that solve it."""
    timings = race(routes, optima, range(min(3 * TURN, len(optima))))
    ranks = [(each.unsolved, max(each.errors, default=1) > 100 * ACCURACY, each.median) for each in timings]
    return routes[ranks.index(min(ranks))]


def peak_mb(route: Route) -> float:
    """Of a new process that does nothing but take this route."""
    job = pickle.dumps((route.make, route.inputs[:3]))
    result = subprocess.run([sys.executable, "-c", _MEMORY_PROBE], input=job, capture_output=True, check=True)
    return int(result.stdout) / 1024
