"""Model predictive control: the cheapest physical plan over the horizon."""

from edge.policies.physical import PhysicalSearch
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
        return parameters.plan(solution, tuple(search.solve_seconds))
