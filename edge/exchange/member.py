"""An agent that has a site of its own, all of whose devices it plans as one."""

from dataclasses import replace

import numpy as np

from edge.exchange.participant import Participant, ProximalSolver, shifted
from edge.exchange.rounds import Signal, Sums
from edge.policies.physical_clipping import correct_clipping
from edge.policies.plan import Plan, Situation
from edge.policies.site_parameters import SiteParameters
from edge.site.schema import Site
from edge.solvers.agents import AgentStructure, group_of
from edge.solvers.structure import SiteStructure


def member_structure(site: Site) -> AgentStructure:
    return group_of(SiteStructure.of(site)).structure


class Member:
    """Its part in one agreement. Its schedule includes its situation's load."""

    def __init__(
        self,
        site: Site,
        situation: Situation,
        solver: ProximalSolver,
        earlier: "Member | None" = None,
        weight_kw: float | None = None,
    ) -> None:
        parameters = SiteParameters(site, situation)
        self._parameters: SiteParameters = parameters
        kw = start = None
        if earlier:
            kw = shifted(earlier._participant.kw, earlier._parameters.situation.start, situation)
            start = earlier._participant.solution
        self._participant: Participant = Participant(
            solver,
            member_structure(site),
            parameters.values,
            parameters.scale,
            np.zeros(parameters.scale.steps) if kw is None else kw,
            weight_kw=weight_kw,
            start=start,
            keeps_physical=True,
        )
        self._price = situation.import_price
        self.weight_kw = self._participant.weight_kw

    def answer(self, signal: Signal) -> Sums:
        sums, self._price = self._participant.answer(signal), signal.price
        return sums._replace(kw=sums.kw + self._parameters.situation.load_kw)

    def plan(self) -> Plan:
        """Its last answer. It has no worth of energy, so its batteries are kept to what was agreed."""
        parameters, outcome = self._parameters, self._participant.outcome()
        price = self._price * parameters.scale.lengths / parameters.scale.price
        plan = parameters.plan(replace(outcome, values={**outcome.values, "price": price}), ())
        correct_clipping(parameters.site, plan)
        return replace(plan, worth={})
