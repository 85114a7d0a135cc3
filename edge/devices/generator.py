"""A generator that runs on demand. Like PV, its power is negative. Its safe state is its own mode."""

from typing import Literal

from edge.devices.base import Inverting
from edge.fields import Cost, Rating


class Generator(Inverting):
    kind: Literal["generator"]
    rated_kw: Rating
    ramp_kw_per_min: Rating | None = None
    cost_per_kwh: Cost
    quadratic_cost: Cost = 0.0  # an hour, for each kW²

    @property
    def most_kw(self) -> float:
        return min(self.rated_kw, self.max_kva or self.rated_kw)

    def ramp_kw(self, seconds: float) -> float:
        return min((self.ramp_kw_per_min or float("inf")) * seconds / 60, self.rated_kw)

    def hourly_cost(self, output_kw: float) -> float:
        return output_kw * (self.cost_per_kwh + self.quadratic_cost * output_kw)
