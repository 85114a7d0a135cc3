"""What a site did or will do, step by step, and the figures that sum it up."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from edge.arrays import Floats
from edge.policies import Plan
from edge.site.schema import Site


@dataclass(frozen=True)
class Course:
    site: Site
    start: float
    step_s: float
    load_kw: Floats
    device_kw: dict[str, Floats]
    soc: dict[str, Floats]  # at each step's end, as are temperatures
    temperature_c: dict[str, Floats]
    grid_kw: Floats
    import_price: Floats
    export_price: Floats

    @classmethod
    def of_plan(cls, site: Site, plan: Plan) -> "Course":
        ahead = plan.situation
        states = (plan.device_kw, plan.soc, plan.temperature_c, plan.grid_kw)
        return cls(
            site, ahead.start, ahead.step_s, ahead.load_kw, *states, ahead.import_price, ahead.export_price
        )

    @property
    def end(self) -> float:
        return self.start + len(self.grid_kw) * self.step_s

    def local(self, time: float) -> datetime:
        return datetime.fromtimestamp(time, self.site.zone)

    def part(self, first: int, last: int) -> "Course":
        def cut(by_name: dict[str, Floats]) -> dict[str, Floats]:
            return {name: values[first:last] for name, values in by_name.items()}

        return replace(
            self,
            start=self.start + first * self.step_s,
            load_kw=self.load_kw[first:last],
            device_kw=cut(self.device_kw),
            soc=cut(self.soc),
            temperature_c=cut(self.temperature_c),
            grid_kw=self.grid_kw[first:last],
            import_price=self.import_price[first:last],
            export_price=self.export_price[first:last],
        )

    def taken_kwh(self, kw: Floats) -> float:
        return float(np.maximum(kw, 0).sum()) * self.step_s / 3600

    def cycles(self, battery: str) -> float:
        """Full ones: the energy drawn from its cells, over its capacity."""
        spec = self.site.batteries[battery]
        return self.taken_kwh(-self.device_kw[battery]) / spec.discharge_efficiency / spec.capacity_kwh

    @property
    def peaks_kw(self) -> dict[str, float]:
        """The highest means over a step."""
        return {"import": max(float(self.grid_kw.max()), 0.0), "export": max(-float(self.grid_kw.min()), 0.0)}
