"""Model predictive control: the cheapest physical plan over the horizon."""

from edge.policies.physical import PhysicalSearch
from edge.policies.physical_clipping import correct_clipping
from edge.policies.plan import Plan, Situation
from edge.policies.site_parameters import SiteParameters
from edge.site.schema import Site
from edge.solvers.interface import Solver


class Mpc:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver

    def plan(self, site: Site, situation: Situation) -> Plan:
        parameters = SiteParameters(site, situation)
        search = PhysicalSearch(self._solver, parameters)
        solution = search.run()
        plan = parameters.plan(solution, tuple(search.solve_seconds))
        correct_clipping(site, plan)
        return plan
