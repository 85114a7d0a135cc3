"""The plan of `mpc`, found with no central model: each device solves its own problem, until all balance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge.exchange.participant import ProximalSolver
from edge.exchange.solver import ExchangeSolver, Others
from edge.policies.mpc import Mpc
from edge.policies.plan import Plan, Situation
from edge.policies.scale import Values
from edge.policies.site_parameters import SiteParameters
from edge.site.schema import Site
from edge.solvers.agents import AgentStructure

DEADLINE_SHARE = 0.8  # of the planner's, so that it can still say why it has no plan
FAR = 1e6  # of the site's scale: a connection with no limit


class Admm:
    """It gives a plan that balances, or raises `SolverError`. The plan's load includes that of `others`."""

    def __init__(
        self,
        load_solver: Callable[[AgentStructure], ProximalSolver],
        clock: Callable[[], float],
        others: Others | None = None,
    ) -> None:
        self.solver = ExchangeSolver(load_solver, clock)
        self._clock = clock
        self._others = others

    def plan(self, site: Site, situation: Situation) -> Plan:
        deadline = self._clock() + DEADLINE_SHARE * site.control.solve_deadline
        self.solver.begin(site, situation, deadline)
        if self._others is None:
            return Mpc(self.solver).plan(site, situation)
        agreement = self.solver.negotiate(_shared_with_others(site, situation), self._others)
        # With the others fixed, its own devices are made physical. They must not chase the imbalance that
        # was tolerated, for at a limit that would drive the price to a penalty's.
        load_kw = situation.load_kw + agreement.answers[-1].kw
        balanced = replace(situation, load_kw=load_kw - agreement.imbalance_kw)
        self.solver.begin(site, balanced, deadline)
        plan = Mpc(self.solver).plan(site, balanced)
        self._others.conclude()
        return replace(plan, situation=replace(situation, load_kw=load_kw))


def _shared_with_others(site: Site, situation: Situation) -> Values:
    """The connection's bounds are its limits alone, and export earns no more than import costs."""
    parameters = SiteParameters(site, situation)
    scale, (lowest_kw, highest_kw) = parameters.scale, situation.grid_range_kw(site)
    paid = np.minimum(situation.export_price, situation.import_price)
    return parameters.values | {
        "import_max": np.minimum(highest_kw / scale.kw, FAR),
        "export_max": np.minimum(-lowest_kw / scale.kw, FAR),
        "export_price": paid / -scale.price * scale.lengths,
    }
