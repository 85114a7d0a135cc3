"""Solves a site's problem by exchange ADMM, in place of one central solver."""

from collections.abc import Callable, Mapping
from typing import Protocol, TypeVar

import numpy as np

from edge.arrays import Floats
from edge.exchange.participant import Participant, ProximalSolver, shifted
from edge.exchange.rounds import Agreement, Party, Signal, agree
from edge.policies.plan import Situation
from edge.policies.scale import Scale
from edge.site.schema import Site
from edge.solvers.agents import CONNECTION, AgentStructure, Group, split
from edge.solvers.interface import Parameters, Solution
from edge.solvers.structure import SiteStructure

CONNECTION_SHARE = 0.5  # its weight, in that of all others
WARM_PENALTY_RANGE = (0.1, 10.0)  # in the largest price: what suited the last plan's end suits no start

Value = TypeVar("Value")


class Others(Party, Protocol):
    """Agents that the site file does not list."""

    def gather(self, situation: Situation, signal: Signal) -> float:
        """Opens an agreement. Returns the mean total weight of those that take part."""

    def conclude(self) -> None:
        """Their last schedules are agreed."""


class ExchangeSolver:
    """Each agent gets its own parameters and its own workspace. A solve starts where the last one ended."""

    def __init__(self, load_solver: Callable[[AgentStructure], ProximalSolver], clock: Callable[[], float]):
        self._load_solver = load_solver
        self._clock = clock
        self._groups: Mapping[str, Group] = {}
        self._solvers: dict[str, ProximalSolver] = {}
        self._solutions: dict[str, Solution | None] = {}
        self._kw: dict[str, Floats] = {}
        self._signal: Signal | None = None
        self._start = 0.0
        self.rounds = 0  # since it was made

    def begin(self, site: Site, situation: Situation, deadline: float) -> None:
        """Before the solves for a situation. `deadline` is on its clock."""
        if (groups := split(SiteStructure.of(site))) != self._groups:
            self._solvers = {name: self._load_solver(group.structure) for name, group in groups.items()}
            self._groups, self._solutions, self._kw, self._signal = groups, {}, {}, None
        self._scale, self._situation = Scale(site, situation), situation
        self._deadline, self._max_rounds = deadline, site.admm.max_rounds
        if (signal := self._signal) and situation.start != self._start:
            price, penalty = (shifted(each, self._start, situation) for each in signal[:2])
            self._signal = None if price is None or penalty is None else Signal(price, penalty)
            moved = {name: shifted(kw, self._start, situation) for name, kw in self._kw.items()}
            self._kw = {name: kw for name, kw in moved.items() if kw is not None}
        self._start = situation.start

    def solve(self, parameters: Parameters) -> Solution:
        began, scale = self._clock(), self._scale
        participants, agreement = self._agree(parameters, None, 0.0)
        price = agreement.price * scale.lengths / scale.price
        # What is left of the imbalance counts at the agreed price.
        objective = float(price @ agreement.imbalance_kw) / scale.kw
        values: dict[str, Floats] = {}
        for name, group in self._groups.items():
            outcome = participants[name].outcome()
            objective += outcome.objective
            values |= renamed(outcome.values, {own: whole for whole, own in group.names.items()})
        return Solution(values | {"price": price}, objective, agreement.rounds, self._clock() - began)

    def negotiate(self, parameters: Parameters, others: Others) -> Agreement:
        """An agreement of the site's own devices with `others`, whose answer is the last."""
        weight_kw = others.gather(self._situation, self._first_signal())
        return self._agree(parameters, others, weight_kw)[1]

    def _first_signal(self) -> Signal:
        largest = self._scale.price
        if self._signal is None:
            return Signal(self._situation.import_price, np.full(self._scale.steps, largest))
        lowest, highest = (largest * end for end in WARM_PENALTY_RANGE)
        return Signal(self._signal.price, np.clip(self._signal.penalty, lowest, highest))

    def _agree(
        self, parameters: Parameters, others: Others | None, others_kw: float
    ) -> tuple[dict[str, Participant], Agreement]:
        scale = self._scale
        participants = {n: self._participant(n, parameters) for n in self._groups if n != CONNECTION}
        weight_kw = others_kw + sum(float(each.weight_kw.mean()) for each in participants.values())
        participants[CONNECTION] = self._participant(
            CONNECTION, parameters, CONNECTION_SHARE * (weight_kw or scale.kw)
        )
        # A failure leaves nothing behind: the next solve starts cold.
        first, self._signal, self._kw, self._solutions = self._first_signal(), None, {}, {}
        agreement = agree(
            [*participants.values(), *filter(None, [others])],
            np.asarray(parameters["load"]) * scale.kw,
            first,
            scale.price,
            self._max_rounds,
            lambda: self._clock() >= self._deadline,
        )
        self.rounds += agreement.rounds
        self._signal = Signal(agreement.price, agreement.penalty)
        self._kw = {name: each.kw for name, each in participants.items()}
        self._solutions = {name: each.solution for name, each in participants.items()}
        return participants, agreement

    def _participant(self, name: str, parameters: Parameters, weight_kw: float | None = None) -> Participant:
        structure, names = self._groups[name]
        return Participant(
            self._solvers[name],
            structure,
            renamed(parameters, names),
            self._scale,
            self._kw.get(name, np.zeros(self._scale.steps)),
            weight_kw=weight_kw,
            start=self._solutions.get(name),
        )


def renamed(values: Mapping[str, Value], names: Mapping[str, str]) -> dict[str, Value]:
    """The values of the devices in `names` under their new names, and those that belong to no device."""
    found = {}
    for key, value in values.items():
        owner, mark, rest = key.partition("_")
        if owner in names or not owner[-1].isdigit():
            found[names.get(owner, owner) + mark + rest] = value
    return found
