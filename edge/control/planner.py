"""How the controller asks for a plan without waiting for it."""

from typing import Protocol

import numpy as np

from edge.errors import SolverError, describe
from edge.policies import Plan, Policy, Situation
from edge.site.schema import Site


class Planner(Protocol):
    def submit(self, situation: Situation) -> None:
        """Start on a plan. The answer to an earlier request is no longer wanted."""

    def poll(self) -> Plan | str | None:
        """The plan, or why there is none; None while it is being made. An answer must come in the end."""


class InlinePlanner:
    """Plans at once, in this process."""

    def __init__(self, site: Site, policy: Policy) -> None:
        self._site = site
        self._policy = policy
        self._answer: Plan | str | None = None

    def submit(self, situation: Situation) -> None:
        try:
            self._answer = _checked(self._site, situation, self._policy.plan(self._site, situation))
        except Exception as error:  # whatever a policy does, control goes on
            self._answer = describe(error)

    def poll(self) -> Plan | str | None:
        answer, self._answer = self._answer, None
        return answer


def _checked(site: Site, situation: Situation, plan: Plan) -> Plan:
    if not isinstance(plan, Plan):
        raise SolverError("the policy's answer is not a Plan")
    if lacking := [name for name in (*situation.batteries, *site.pvs) if name not in plan.device_kw]:
        raise SolverError(f"the policy's plan has no power for {lacking[0]!r}")
    columns = [*plan.device_kw.values(), *plan.soc.values(), *plan.worth.values()]
    if not all(np.shape(each) == situation.load_kw.shape and np.isfinite(each).all() for each in columns):
        raise SolverError("the policy's plan has the wrong length, or values that are not numbers")
    return plan
