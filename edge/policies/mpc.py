"""Model predictive control: the cheapest physical plan over the horizon."""

from edge.policies.physical import PhysicalSearch
from edge.policies.physical_clipping import correct_clipping
from edge.policies.plan import Plan, Situation
from edge.policies.rounding import Rounding
from edge.policies.site_parameters import SiteParameters
from edge.site.schema import Site
from edge.solvers.interface import Solver

MAX_ROUNDINGS = 4  # the last counts power as scarce at every step


class Mpc:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver

    def plan(self, site: Site, situation: Situation) -> Plan:
        parameters = SiteParameters(site, situation)
        plan = self._physical(parameters, ())
        if any(load.steps for load in site.loads.values()):
            rounding = Rounding(parameters, plan)
            for attempts_left in reversed(range(MAX_ROUNDINGS if rounding.loads else 0)):
                plan = self._physical(
                    SiteParameters(site, situation, rounding.levels_kw()), plan.solve_seconds
                )
                if not rounding.learn(plan, everywhere=attempts_left == 1):
                    break
        return plan

    def _physical(self, parameters: SiteParameters, solve_seconds: tuple[float, ...]) -> Plan:
        search = PhysicalSearch(self._solver, parameters)
        solution = search.run()
        plan = parameters.plan(solution, (*solve_seconds, *search.solve_seconds))
        correct_clipping(parameters.site, plan)
        return plan
