"""What a feeder's coordinator asks of one site."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from edge.arrays import Floats
from edge.series.series import Series

Scheme = Literal["direct", "following", "slack", "shared", "services"]
Column = Literal[
    "battery_kw",  # the batteries' power together
    "target_kw",  # the grid power to follow
    "lowest_kw",  # bounds on the grid power, which need not include zero
    "highest_kw",
    "least_kwh",  # bounds on what the batteries hold above their reserve, at each step's end
    "most_kwh",
]

_NARROWEST = {"lowest_kw": np.fmax, "least_kwh": np.fmax, "highest_kw": np.fmin, "most_kwh": np.fmin}


@dataclass(frozen=True, eq=False)
class Order:
    """A step that is NaN asks for nothing."""

    scheme: Scheme
    start: float
    step_s: float
    columns: Mapping[Column, Floats]
    expires: float = math.inf
    sequence: int = 0
    device_kva: Mapping[str, complex] = field(default_factory=dict)  # setpoints, for as long as it holds

    @property
    def steps(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def end(self) -> float:
        return self.start + self.steps * self.step_s

    def holds_at(self, time: float) -> bool:
        return self.start <= time < min(self.expires, self.end)

    def column(self, name: Column) -> Floats:
        return self.columns[name] if name in self.columns else np.full(self.steps, np.nan)

    def at(self, name: Column, time: float) -> float | None:
        step = math.floor((time - self.start) / self.step_s)
        value = float(self.column(name)[step]) if 0 <= step < self.steps else math.nan
        return None if math.isnan(value) else value

    def over(self, start: float, step_s: float, steps: int) -> "Order":
        """On other steps. A power is the mean, and a bound the narrowest that a step touches."""
        edges = np.round((start - self.start + step_s * np.arange(steps + 1)) / self.step_s, 9)
        first, last = np.floor(edges[:-1]).astype(int), np.ceil(edges[1:]).astype(int) - 1
        touched = np.minimum(first + np.arange((last - first).max() + 1)[:, None], last)
        columns: dict[Column, Floats] = {}
        for name, values in self.columns.items():
            if name in _NARROWEST:
                padded = np.r_[np.nan, values, np.nan]
                columns[name] = _NARROWEST[name].reduce(padded.take(touched + 1, mode="clip"))
            else:
                series = Series(self.start, self.step_s, {name: values})
                columns[name] = series.sample(name, start, step_s, steps)
        return replace(self, start=start, step_s=step_s, columns=columns)
