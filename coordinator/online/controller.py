"""From what is seen now, and the queues, to each device's power."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from codegen.build import build_solver
from codegen.reference import ReferenceSolver
from coordinator.network.model import Complexes
from coordinator.networked.microgrid import Microgrid
from coordinator.online.problem import StepProblem
from coordinator.online.queues import Queues, greedy_terms
from coordinator.online.roster import Moment, Roster
from edge.arrays import Floats
from edge.errors import SolverError
from edge.solvers.generated import GeneratedSolver
from edge.solvers.interface import Solution

Rule = Literal["online", "greedy"]

TOLERANCE = 1e-7
QUICK_ITERATIONS = 30


class Controller:
    """Its only state is where the next solve starts, so one serves any number of runs."""

    def __init__(self, microgrid: Microgrid) -> None:
        self.roster = Roster(microgrid)
        self.problem = StepProblem(self.roster)
        models = self.problem.models
        self._quick = GeneratedSolver(
            build_solver(models.quick), tolerance=TOLERANCE, max_iterations=QUICK_ITERATIONS
        )
        self._whole = GeneratedSolver(build_solver(models.whole), tolerance=TOLERANCE)
        self.left_to_whole = self.left_to_clarabel = 0
        self._last: Solution | None = None
        self._greedy = greedy_terms(self.roster)

    def parameters(self, moment: Moment, queues: Queues, rule: Rule = "online") -> dict[str, Floats]:
        low, high = queues.price_range()
        terms = self._greedy if rule == "greedy" else queues.terms(moment)
        return self.problem.parameters(moment, terms, max(abs(low), abs(high)))

    def decide(self, moment: Moment, queues: Queues, rule: Rule = "online") -> Complexes:
        """Raises `SolverError` if neither solver finds an answer."""
        return self.problem.device_kva(moment, self.solve(self.parameters(moment, queues, rule)).values)

    def solve(self, parameters: Mapping[str, Floats]) -> Solution:
        with suppress(SolverError):  # its limits are hard, so it may have no answer
            start, self._last = self._last, None
            solution = self._last = self._quick.solve(parameters, start)
            if self.problem.models.keeps_the_rest(parameters, solution.values):
                return solution
        self.left_to_whole += 1
        try:
            return self._whole.solve(parameters)
        except SolverError:
            self.left_to_clarabel += 1
            if not all(np.isfinite(each).all() for each in parameters.values()):
                raise
            return self._clarabel.solve(parameters)

    @cached_property
    def _clarabel(self) -> ReferenceSolver:
        return ReferenceSolver(self.problem.models.whole)


class BlindController(Controller):
    """The same, with the network ignored: to it, everything stands at the substation."""

    def __init__(self, microgrid: Microgrid) -> None:
        network, self._root = microgrid.network, microgrid.radial.root
        bus = next(name for name in network.index if network.node(name) == self._root)
        moved = {name: each.model_copy(update={"bus": bus}) for name, each in microgrid.file.devices.items()}
        super().__init__(microgrid.changed(devices=moved))

    def decide(self, moment: Moment, queues: Queues, rule: Rule = "online") -> Complexes:
        fixed_kva = np.zeros_like(moment.conditions.fixed_kva)
        fixed_kva[:, self._root] = moment.conditions.fixed_kva.sum()
        # Only an island needs reactive power from its devices.
        max_kva = moment.max_kva * (not self.roster.microgrid.file.grid.connected)
        seen = replace(moment, conditions=replace(moment.conditions, fixed_kva=fixed_kva), max_kva=max_kva)
        return super().decide(seen, queues, rule)
