"""A local controller's answer to prices. Its device's costs and limits never leave it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache

import cvxpy as cp
import numpy as np

from codegen.build import build_solver
from codegen.model import Model
from coordinator.network.model import Complexes
from coordinator.networked.devices import Device, Household, Remote
from coordinator.networked.profiles import Window
from coordinator.pcpm.parts import Structure, local, priced
from coordinator.pcpm.pieces import Frame, piece
from edge.arrays import Floats
from edge.messages.pcpm import Prices, Schedule
from edge.solvers.generated import GeneratedSolver

OWN = ""  # the part's name in a device that is one part


@dataclass(frozen=True)
class Answer:
    kva: Complexes
    cost: float  # its own, with no price
    parts_kw: dict[str, Floats]


class LocalProblem:
    """One device over one horizon. `before` holds its parts' states at the start, where they are known."""

    def __init__(
        self, device: Device, window: Window, zone: tzinfo, before: Mapping[str, float] | None = None
    ) -> None:
        self.window = window
        self.unit_kw = unit_kw = device.rated_kw or 1.0
        specs: Mapping[str, object] = device.appliances if isinstance(device, Household) else {OWN: device}
        pieces = {
            name: piece(each, Frame(window, zone, unit_kw, (before or {}).get(name)))
            for name, each in specs.items()
        }
        # In the order of their shapes, so that like households share a solver.
        self.pieces = dict(sorted(pieces.items(), key=lambda item: item[1].shape))
        max_kva = getattr(device, "max_kva", None)
        shapes = tuple(each.shape for each in self.pieces.values())
        self.structure = Structure(window.steps, shapes, max_kva is not None)
        self._facts: dict[str, Floats | float] = {"apparent": (max_kva or 0) / unit_kw}
        self._costs: dict[str, Floats | float] = {}
        for at, each in enumerate(self.pieces.values()):
            self._facts |= {f"part{at}_{key}": value for key, value in each.facts.items()}
            self._facts[f"part{at}_kvar"] = each.kvar_per_kw
            self._costs |= {f"part{at}_{key}": value for key, value in each.costs.items()}
        self._dearest = max(float(np.max(value)) for value in self._costs.values())

    @property
    def unscheduled_kva(self) -> Complexes:
        return np.asarray(
            np.sum(
                [each.unscheduled_kw * (1 + 1j * each.kvar_per_kw) for each in self.pieces.values()], axis=0
            )
        )

    def parameters(self, unit_price: float) -> dict[str, Floats | float]:
        return self._facts | {name: value / unit_price for name, value in self._costs.items()}

    def answer(self, prices: Prices) -> Answer:
        active, reactive = np.array(prices.active), np.array(prices.reactive)
        slope = prices.slope * self.unit_kw
        unit = max(abs(active).max(), abs(reactive).max(), slope, self._dearest / 100)
        given = {"active": active / unit, "reactive": reactive / unit, "half_slope": slope / unit / 2}
        solution = solver(self.structure).solve(self.parameters(unit) | given)
        p, q = solution.values["p"], solution.values["q"]
        charged = active @ p + reactive @ q + slope / 2 * (p @ p + q @ q)
        return self.read(solution.values, solution.objective * unit - charged)

    def read(self, values: Mapping[str, Floats], cost: float) -> Answer:
        """From the solver's units."""
        parts_kw = {name: values[f"part{at}"] * self.unit_kw for at, name in enumerate(self.pieces)}
        kva = np.asarray(values["p"] + 1j * values["q"], complex) * self.unit_kw
        return Answer(kva, cost * self.unit_kw * self.window.hours, parts_kw)

    def states(self, answer: Answer) -> dict[str, Floats]:
        """Each part's, at each step's end."""
        return {name: each.states(answer.parts_kw[name]) for name, each in self.pieces.items()}


@cache
def solver(structure: Structure) -> GeneratedSolver:
    """One for all like devices of a process, which answer in turn."""
    p, q, cost, constraints = local(structure)
    return GeneratedSolver(build_solver(Model(cp.Problem(cp.Minimize(cost + priced(p, q)), constraints))))


def unscheduled_kva(device: Device, window: Window, zone: tzinfo) -> Complexes:
    """What a device takes with no controller: loads run as they prefer, and batteries and generators rest."""
    if not isinstance(device, Remote):
        return LocalProblem(device, window, zone).unscheduled_kva
    kw = device.silent_kw.over(window, zone, "load_kw")
    return np.asarray(kw + 1j * np.maximum(kw, 0) * np.tan(np.arccos(device.power_factor)), complex)


def reply(prices: Prices, answer: Answer) -> Schedule:
    return Schedule(
        run=prices.run,
        round=prices.round,
        start=prices.start,
        step_s=prices.step_s,
        kw=tuple(answer.kva.real.tolist()),
        kvar=tuple(answer.kva.imag.tolist()),
        agreed=prices.agreed_until > 0,
    )
