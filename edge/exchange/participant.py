"""An agent's side of exchange ADMM: its own parameters, its solver, and its last schedule."""

from typing import Protocol

import numpy as np

from edge.arrays import Floats
from edge.exchange.rounds import Signal, Sums, carried_on
from edge.policies.physical import FLOWING
from edge.policies.plan import Situation
from edge.policies.scale import Scale, Values
from edge.solvers.agents import AgentStructure
from edge.solvers.interface import Parameters, Solution

LEAST_SHARE = 0.01  # of an agent's largest weight; less would cost its solver accuracy
LEAST_WEIGHT = 1e-4  # of the site's scale
GENTLE_CLOSINGS = 3  # after these, every step's direction is fixed at once

_FLOWS = ("charge", "discharge", "take", "give", "curtailed", "shed", "cut", "output")


class ProximalSolver(Protocol):
    def solve(self, parameters: Parameters, start: Solution | None = None) -> Solution: ...


class Participant:
    """Its weight is by default how far its power can move at each step: it then takes a fair share of each
    imbalance. One that `keeps_physical` closes a battery's conflicting flows by itself.
    """

    def __init__(
        self,
        solver: ProximalSolver,
        structure: AgentStructure,
        values: Values,
        scale: Scale,
        kw: Floats,
        *,
        weight_kw: float | None = None,
        start: Solution | None = None,
        keeps_physical: bool = False,
    ) -> None:
        self.kw = self._from_kw = self._origin_kw = kw
        self.solution = start
        self._solver = solver
        self._values = values = dict(values)
        self._scale_kw = scale.kw
        self._per_price = scale.lengths / scale.price
        self._batteries = structure.battery_names if keeps_physical else []
        self._closings = 0
        self._fixed: Sums | None = None
        bounds = (values.get(f"{device}_{flow}_max", 0.0) for device in structure.devices for flow in _FLOWS)
        reach = np.asarray(sum(bounds, np.zeros(scale.steps)))
        self._is_idle = bool(structure.devices) and not reach.any()
        if weight_kw is not None:
            reach = np.full(scale.steps, weight_kw / scale.kw)
        weight = np.maximum(reach, max(LEAST_SHARE * reach.max(), LEAST_WEIGHT))
        self.weight_kw: Floats = weight * (reach > 0) * scale.kw
        self._per_penalty = self._per_price / (2 * weight)

    def answer(self, signal: Signal) -> Sums:
        if self._fixed:
            return self._fixed
        if signal.closings > self._closings:
            self._closings = signal.closings
            self._close_conflicts()
        values = self._values
        values["pull_price"] = signal.price * self._per_price
        values["pull_weight"] = signal.penalty * self._per_penalty
        if signal.age:
            self._from_kw = carried_on(self._from_kw, self.kw, self._origin_kw, signal.age)
        else:
            self._from_kw = self._origin_kw = self.kw
        values["load"] = self._from_kw / -self._scale_kw
        self.solution = self._solver.solve(values, self.solution)
        move_kw = self.solution.values["move"] * self._scale_kw
        self.kw = self._from_kw + move_kw
        if self._is_idle:
            self._fixed = Sums.of(self.kw, self.weight_kw, 0 * move_kw)
        conflicts = any((np.minimum(*self._flows(name)) > FLOWING).any() for name in self._batteries)
        return Sums.of(self.kw, self.weight_kw, move_kw, conflicts)

    def outcome(self) -> Solution:
        """Its last answer. The objective is its own cost alone."""
        assert self.solution
        found, values = self.solution.values, self._values
        pull = (values["pull_price"] + values["pull_weight"] * found["move"]) @ found["move"]
        return Solution(found, self.solution.objective - float(pull), self.solution.iterations, 0.0)

    def _flows(self, battery: str) -> tuple[Floats, Floats]:
        assert self.solution
        return self.solution.values[f"{battery}_charge"], self.solution.values[f"{battery}_discharge"]

    def _close_conflicts(self) -> None:
        values = self._values
        for name in self._batteries if self.solution else ():
            charge, discharge = self._flows(name)
            closing = (np.minimum(charge, discharge) > FLOWING) | (self._closings > GENTLE_CLOSINGS)
            gaining = charge * values[f"{name}_gain"] >= discharge * values[f"{name}_drain"]
            for bound, closed in ((f"{name}_discharge_max", gaining), (f"{name}_charge_max", ~gaining)):
                values[bound] = np.where(closing & closed, 0.0, values[bound])


def shifted(values: Floats, earlier_start: float, situation: Situation) -> Floats | None:
    """An earlier plan's values, for the steps of `situation`. What has passed stands in for the new end."""
    steps = (situation.start - earlier_start) / situation.step_s
    fits = len(values) == len(situation.load_kw) and 0 <= steps < len(values)
    return np.roll(values, -round(steps)) if fits else None
