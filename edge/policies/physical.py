"""Finds the cheapest solution that real devices can carry out.

The convex problem may charge and discharge at once to burn energy, or import and export at once when
export pays more. Where it does, one flow's bound is closed and the problem is solved again. Where that
costs something, dynamic programming says which flow to close. It moves only batteries and PV, and takes
the other devices at their powers in the convex solution; the solver then moves them all again.
"""

from typing import NamedTuple

import numpy as np

from edge.arrays import Floats, Mask
from edge.policies.physical_costs import StepCosts
from edge.policies.physical_course import Storage, cheapest_course
from edge.policies.scale import Values
from edge.policies.site_parameters import SiteParameters
from edge.solvers.interface import Solution, Solver
from edge.solvers.structure import SiteStructure

FLOWING = 2e-5  # of the site's scale; less is the solver's rounding
NEGLIGIBLE = 2e-4  # of the cost of one step at the site's scale and the largest price
MAX_ROUNDS = 8  # after these, every step's direction is fixed at once
MAX_REVISED = 3  # of several batteries, this many get a course of their own


class Guide(NamedTuple):
    """Physical powers, whose directions a solution is to keep."""

    batteries: dict[str, Floats]
    grid: Floats


class PhysicalSearch:
    def __init__(self, solver: Solver, parameters: SiteParameters) -> None:
        self.solve_seconds: list[float] = []
        self._solver = solver
        self._parameters = parameters
        self._rules = parameters.site.rules
        situation = parameters.situation
        self._batteries = [
            parameters.names[name] for name in parameters.site.batteries if name in situation.batteries
        ]
        self._inverted = situation.export_price > situation.import_price
        if situation.islanded:
            self._inverted[:] = False
        self._flexible = np.zeros(len(self._inverted))

    def run(self) -> Solution:
        tried, relaxed = [], None
        if not self._inverted.any():
            relaxed = self._solve(self._parameters.values)
            settled = self._settle(dict(self._parameters.values), relaxed)
            if settled.objective - relaxed.objective < NEGLIGIBLE and not self._room_may_pay():
                return settled
            tried.append(settled)
        if not self._course_is_exact():
            relaxed = relaxed or self._solve_without_inversion()
            self._flexible = self._parameters.flexible_power(relaxed)
            tried.append(self._follow(self._directions(relaxed)))
        tried.append(self._follow(self._guide(self._batteries, {})))
        best = min(tried, key=lambda solution: solution.objective)
        if len(self._batteries) > 1:
            values = self._parameters.values
            by_size = sorted(self._batteries, key=lambda key: -float(values[f"{key}_inside_max"]))
            for key in by_size[:MAX_REVISED]:
                others = {other: _power(best, other) for other in self._batteries if other != key}
                revised = self._follow(self._guide([key], others))
                best = min(best, revised, key=lambda solution: solution.objective)
        return best

    def _course_is_exact(self) -> bool:
        """Whether dynamic programming knows all of this site's devices, costs and limits."""
        site = self._parameters.site
        if self._parameters.flexible or site.panels:
            return False
        return not SiteStructure.of(site).terms

    def _solve_without_inversion(self) -> Solution:
        """Export is paid no more than import costs, so nothing is gained by doing both."""
        values = self._parameters.values
        situation, scale = self._parameters.situation, self._parameters.scale
        paid = np.minimum(situation.export_price, situation.import_price)
        return self._solve(values | {"export_price": paid / -scale.price * scale.lengths})

    def _directions(self, solution: Solution) -> Guide:
        """A solution's own net flows. A battery that breaks a rule in it gives way."""
        found = solution.values
        grid = found["import"] + found["over_import"] - found["export"] - found["over_export"]
        batteries = {}
        for key in self._batteries:
            power = _power(solution, key)
            kept = power
            if not self._rules.charge_from_grid:
                kept = np.minimum(kept, np.maximum(power - grid, 0))
            if not self._rules.export_from_battery:
                kept = np.maximum(kept, np.minimum(power - grid, 0))
            batteries[key], grid = kept, grid + kept - power
        return Guide(batteries, grid)

    def _room_may_pay(self) -> bool:
        """A battery that may not export can still empty itself into the load, in place of PV.

        The convex problem is not offered that. It pays only before a negative import price.
        """
        if self._rules.export_from_battery or not self._batteries:
            return False
        return bool(self._parameters.situation.import_price.min() < 0)

    def _solve(self, values: Values) -> Solution:
        solution = self._solver.solve(values)
        self.solve_seconds.append(solution.seconds)
        return solution

    def _settle(self, values: Values, solution: Solution, guide: Guide | None = None) -> Solution:
        # The grid's bounds are soft, so a rule's conflict can outlast the round that fixes every direction.
        for round_ in range(MAX_ROUNDS + 1 + len(self._inverted)):
            if not self._close_conflicts(values, solution, guide, everywhere=round_ == MAX_ROUNDS):
                break
            solution = self._solve(values)
        return solution

    def _close_conflicts(
        self, values: Values, solution: Solution, guide: Guide | None, everywhere: bool
    ) -> bool:
        conflicts, parameters = False, self._parameters
        if parameters.allowance:
            given = sum((solution.values[f"{key}_discharge"] for key in self._batteries), 0 * self._flexible)
            conflicts = parameters.allowance.tighten(values, solution.values, given, FLOWING)
        for key in self._batteries:
            charge, discharge = solution.values[f"{key}_charge"], solution.values[f"{key}_discharge"]
            both = np.minimum(charge, discharge) > FLOWING
            if everywhere or both.any():
                conflicts |= bool(both.any())
                gaining = charge * values[f"{key}_gain"] >= discharge * values[f"{key}_drain"]
                if guide:
                    guided = guide.batteries[key]
                    gaining = np.where(np.abs(guided) > FLOWING, guided > 0, gaining)
                _close(values, f"{key}_discharge_max", (both | everywhere) & gaining)
                _close(values, f"{key}_charge_max", (both | everywhere) & ~gaining)
            if not self._rules.charge_from_grid:
                needed = np.asarray(parameters.flexible_takes) > 0
                conflicts |= _keep_apart(values, solution, f"{key}_charge", "import", everywhere, needed)
            if not self._rules.export_from_battery:
                conflicts |= _keep_apart(values, solution, f"{key}_discharge", "export", everywhere)
        return conflicts

    def _guide(self, moving: list[str], fixed: dict[str, Floats]) -> Guide:
        """The best course of the `moving` batteries as one, beside the others' `fixed` powers."""
        costs = StepCosts(self._parameters, moving, fixed, self._flexible)
        power = np.zeros(len(self._inverted))
        if moving:
            power = cheapest_course(Storage(self._parameters, moving, self._discharge_limits()), costs)
        return Guide(fixed | dict.fromkeys(moving, power), costs.grid(power))

    def _discharge_limits(self) -> dict[str, Floats]:
        """Without the cut that stands in for the rule against export.

        The cut stays where PV that takes no orders may be clipped, which the solver could count on wrongly.
        """
        parameters, names = self._parameters, self._parameters.names
        uncut = np.ones(len(self._inverted))
        for name, pv in parameters.site.pvs.items():
            if not pv.curtailable:
                uncut *= parameters.vector(f"{names[name]}_curtailed_max") == 0
        return {
            names[name]: np.maximum(
                parameters.vector(f"{names[name]}_discharge_max"),
                uncut * parameters.most_discharge(name, state.max_discharge_kw),
            )
            for name, state in parameters.situation.batteries.items()
        }

    def _follow(self, guide: Guide) -> Solution:
        """Only steps that invite a conflict are closed at once: elsewhere the solver may still do better."""
        values, situation = dict(self._parameters.values), self._parameters.situation
        importing, exporting = guide.grid > FLOWING, guide.grid < -FLOWING
        negative = np.minimum(situation.import_price, situation.export_price) < 0
        _close(values, "export_max", self._inverted & importing)
        _close(values, "import_max", self._inverted & ~importing)
        for key, limit in self._discharge_limits().items():
            charging, discharging = guide.batteries[key] > FLOWING, guide.batteries[key] < -FLOWING
            if not self._rules.export_from_battery:
                values[f"{key}_discharge_max"] = np.where(discharging, limit, values[f"{key}_discharge_max"])
                _close(values, "export_max", discharging)
                _close(values, f"{key}_discharge_max", exporting & self._inverted)
            if not self._rules.charge_from_grid:
                _close(values, "import_max", charging)
                _close(values, f"{key}_charge_max", importing)
            _close(values, f"{key}_discharge_max", negative & charging)
            _close(values, f"{key}_charge_max", negative & discharging)
        return self._settle(values, self._solve(values), guide)


def _keep_apart(
    values: Values,
    solution: Solution,
    flow: str,
    direction: str,
    everywhere: bool,
    needed: Mask | bool = False,
) -> bool:
    """Keep a rule against a battery's flow while the grid flows in `direction`.

    The larger flow stays, but the grid's does where other devices have `needed` it.
    """
    battery = solution.values[flow]
    grid = solution.values[direction] + solution.values[f"over_{direction}"]
    both = (battery > FLOWING) & (grid > FLOWING)
    # Once the grid's bound is closed, what still flows there cannot be helped, so the battery yields.
    battery_stays = (battery > grid) & ~(both & (np.asarray(values[f"{direction}_max"]) == 0))
    battery_stays &= ~(needed & (grid > FLOWING))
    _close(values, f"{direction}_max", (both | everywhere) & battery_stays)
    _close(values, f"{flow}_max", (both | everywhere) & ~battery_stays)
    return bool(both.any())


def _close(values: Values, bound: str, steps: Mask) -> None:
    values[bound] = np.where(steps, 0.0, values[bound])


def _power(solution: Solution, battery: str) -> Floats:
    return solution.values[f"{battery}_charge"] - solution.values[f"{battery}_discharge"]
