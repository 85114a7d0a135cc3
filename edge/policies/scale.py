"""The units of the problem, which bring its numbers near 1.

Power is in `kw`, energy in `kw` for one step, and prices in the horizon's largest.
"""

from functools import lru_cache

import numpy as np

from edge.arrays import Floats
from edge.policies.plan import Situation
from edge.site.schema import Site

TIE_BREAK = 1e-4  # of a typical price

Values = dict[str, Floats | float]


class Scale:
    def __init__(self, site: Site, situation: Situation) -> None:
        self.kw = max(site.scale_kw, float(np.abs(situation.load_kw).max()) / 10)
        self.kwh = self.kw * situation.step_s / 3600
        self.hours = situation.hours
        self.lengths = self.hours * (3600 / situation.step_s)
        self.steps = len(self.lengths)
        self.lateness = _ramp(self.steps)

        sizes = np.maximum(np.abs(situation.import_price), np.abs(situation.export_price))
        own = [battery.wear_cost_per_kwh for battery in site.batteries.values()]
        own += [generator.cost_per_kwh for generator in site.generators.values()]
        self.price = max([float(sizes.max()), *own]) or 1.0
        self.tie = TIE_BREAK * (float(sizes.mean()) / self.price or 1.0)

    def per_kw(self, cost: float, power: int = 1) -> float:
        """Scales a cost for each kW, or for each kW to that power."""
        return cost * self.kw**power / (self.price * self.kwh)

    def hourly_square(self, cost: float) -> Floats:
        """Scales a cost an hour for each kW²."""
        return self.per_kw(cost, 2) * self.hours

    def put_off(self, penalty: float) -> Floats:
        """A breach later is better than one now: the forecast may be wrong."""
        return penalty * (1 - self.lateness / 10) * self.lengths


@lru_cache(maxsize=4)
def _ramp(steps: int) -> Floats:
    return np.linspace(0.0, 1.0, steps)
