"""Finds a solution that real devices can carry out.

The convex problem may charge and discharge at once to burn energy, or import and export at once when
export pays more. Where it does, one flow's bound is closed and the problem is solved again.
"""

from collections.abc import Iterator

import numpy as np

from edge.arrays import Floats, Mask
from edge.policies.site_parameters import SiteParameters
from edge.solvers.interface import Solution, Solver

FLOWING = 2e-5  # of the site's scale; less is the solver's rounding
MAX_ROUNDS = 8  # after these, every step's direction is fixed at once
TURNING_ROUNDS = 3

Values = dict[str, Floats | float]


class PhysicalSearch:
    def __init__(self, solver: Solver, parameters: SiteParameters) -> None:
        self.solve_seconds: list[float] = []
        self._solver = solver
        self._parameters = parameters
        self._batteries = [parameters.names[name] for name in parameters.site.batteries]

    def run(self) -> Solution:
        situation = self._parameters.situation
        inverted = situation.export_price > situation.import_price
        if not inverted.any():
            return self._settle(self._parameters.values)
        tried = [(self._with_directions(inverted, guess), guess) for guess in self._guesses(inverted)]
        best, importing = min(tried, key=lambda pair: pair[0].objective)
        for _ in range(TURNING_ROUNDS):
            # A step held at zero by its direction loses nothing by trying the other one.
            held = inverted & (np.abs(_grid(best)) < FLOWING)
            if not held.any():
                break
            turned = self._with_directions(inverted, importing ^ held)
            if turned.objective > best.objective - FLOWING:
                break
            best, importing = turned, importing ^ held
        return best

    def _solve(self, values: Values) -> Solution:
        solution = self._solver.solve(values)
        self.solve_seconds.append(solution.seconds)
        return solution

    def _settle(self, values: Values) -> Solution:
        values = dict(values)
        for round_ in range(MAX_ROUNDS + 1):
            solution = self._solve(values)
            if not self._close_conflicts(values, solution, everywhere=round_ == MAX_ROUNDS):
                return solution
        return self._solve(values)

    def _close_conflicts(self, values: Values, solution: Solution, everywhere: bool) -> bool:
        found, rules = solution.values, self._parameters.site.rules
        conflicts = False
        for key in self._batteries:
            charge, discharge = found[f"{key}_charge"], found[f"{key}_discharge"]
            charging, discharging = charge > FLOWING, discharge > FLOWING
            both = charging & discharging
            if everywhere or both.any():
                conflicts |= bool(both.any())
                gaining = charge * values[f"{key}_gain"] >= discharge * values[f"{key}_drain"]
                _close(values, f"{key}_discharge_max", (both | everywhere) & gaining)
                _close(values, f"{key}_charge_max", (both | everywhere) & ~gaining)
            if not rules.charge_from_grid:
                conflicts |= _keep_apart(values, solution, f"{key}_charge", "import", everywhere)
            if not rules.export_from_battery:
                conflicts |= _keep_apart(values, solution, f"{key}_discharge", "export", everywhere)
        return conflicts

    def _guesses(self, inverted: Mask) -> Iterator[Mask]:
        """Where to import, from the problem with the bill's concave kink replaced by its chord."""
        values = dict(self._parameters.values)
        reach = self._parameters.grid_reach()
        most_import = np.clip(reach[0], 0, values["import_max"])
        most_export = np.clip(reach[1], 0, values["export_max"])
        span = np.maximum(most_import + most_export, FLOWING)
        chord = (values["import_price"] * most_import - values["export_price"] * most_export) / span
        values["import_price"] = np.where(inverted, chord, values["import_price"])
        values["export_price"] = np.where(inverted, -chord, values["export_price"])
        grid = _grid(self._solve(values))
        yield grid > 0

        # The chord stands for importing in full for part of the time: spread that part over whole steps.
        share = np.where(inverted, np.clip((grid + most_export) / span, 0, 1), 0)
        alternating = np.diff(np.round(np.cumsum(share)), prepend=0) > 0
        if (alternating != (grid > 0))[inverted].any():
            yield alternating

    def _with_directions(self, inverted: Mask, importing: Mask) -> Solution:
        values = dict(self._parameters.values)
        _close(values, "export_max", inverted & importing)
        _close(values, "import_max", inverted & ~importing)
        return self._settle(values)


def _keep_apart(values: Values, solution: Solution, flow: str, direction: str, everywhere: bool) -> bool:
    """Keep a rule against a battery's flow while the grid flows in `direction`. The larger flow stays."""
    battery = solution.values[flow]
    grid = solution.values[direction] + solution.values[f"over_{direction}"]
    both = (battery > FLOWING) & (grid > FLOWING)
    # Once the grid's bound is closed, what still flows there cannot be helped, so the battery yields.
    battery_stays = (battery > grid) & ~(both & (np.asarray(values[f"{direction}_max"]) == 0))
    _close(values, f"{direction}_max", (both | everywhere) & battery_stays)
    _close(values, f"{flow}_max", (both | everywhere) & ~battery_stays)
    return bool(both.any())


def _close(values: Values, bound: str, steps: Mask) -> None:
    values[bound] = np.where(steps, 0.0, values[bound])


def _grid(solution: Solution) -> Floats:
    found = solution.values
    return found["import"] + found["over_import"] - found["export"] - found["over_export"]
