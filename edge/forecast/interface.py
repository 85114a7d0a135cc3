"""What a forecaster is. Plug-ins are written against this file."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal, Protocol

from edge.arrays import Floats

DAY_S = 86400

Kind = Literal["load", "pv", "wind"]


@dataclass(frozen=True, slots=True)
class Subject:
    """What is forecast: a load, or the power that one PV inverter or wind turbine has available."""

    kind: Kind
    step_s: float  # divides a day
    zone: tzinfo
    rated_kw: float = 0.0  # a load has none

    @property
    def steps_a_day(self) -> int:
        return round(DAY_S / self.step_s)

    def steps_in(self, seconds: float) -> int:
        """At least one."""
        return max(round(seconds / self.step_s), 1)


class Forecaster(Protocol):
    def predict(self, past_kw: Floats, start: float, steps: int) -> Floats:
        """The mean power of `steps` steps, of which the first begins at `start`, in UTC seconds.

        `past_kw` holds eight weeks of steps and ends with the present one, which begins at `start`.
        That last value is always known; any other may be NaN. Generation is positive.
        """


ForecasterFactory = Callable[[Subject], Forecaster]
