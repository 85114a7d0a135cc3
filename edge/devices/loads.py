"""Loads that take orders. In their safe state they follow their own switch or thermostat."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from edge.devices.base import Powered
from edge.devices.links_points import BacnetLink
from edge.fields import Celsius, Cost, Duration, FieldError, Fraction, Kwh, Rating, TimeOfDay


class Load(Powered):
    rated_kw: Rating
    steps: Annotated[int, Field(ge=1, le=100, strict=True)] | None = None  # equal ones; 1 is on or off
    priority: Annotated[int, Field(ge=1, le=100, strict=True)] = 1  # the lowest is shed first
    min_run: Annotated[Duration, Field(le=4 * 3600)] = 0.0  # once on, and once off

    @model_validator(mode="after")
    def _link_can_set_its_steps(self) -> Self:
        if isinstance(self.link, BacnetLink):
            self.link.check_steps(self.steps)
        return self

    def level_kw(self, kw: float, *, nearest: bool = False) -> float:
        """The highest power that it can hold at or below `kw`, or the nearest one."""
        kw = min(max(kw, 0.0), self.rated_kw)
        if self.steps is None:
            return kw
        step_kw = self.rated_kw / self.steps
        return math.floor(kw / step_kw + (0.5 if nearest else 1e-6)) * step_kw


class CurtailableLoad(Load):
    """It takes what it wants, up to its setpoint. What is shed is not made up for."""

    kind: Literal["curtailable_load"]
    min_share: Fraction = 0.0  # of what it wants: only a limit of the connection takes it lower
    value_per_kwh: Cost | None = None  # shed when power costs more; with none, only to keep a limit
    quadratic_cost: Cost = 0.0  # an hour, for each (kW shed)²


class DeferrableLoad(Load):
    """Each day it needs `energy_kwh` between two local times."""

    kind: Literal["deferrable_load"]
    energy_kwh: Annotated[Kwh, Field(gt=0)]
    earliest: TimeOfDay = 0
    deadline: TimeOfDay = 24 * 60

    @property
    def window_minutes(self) -> int:
        return (self.deadline - self.earliest) % (24 * 60) or 24 * 60

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if self.energy_kwh > (most_kwh := self.rated_kw * self.window_minutes / 60) * (1 + 1e-9):
            raise FieldError(
                f"its hours allow only {most_kwh:g} kWh. Lower this, or widen them", "energy_kwh"
            )
        return self


class ThermostaticLoad(Load):
    """A room or tank that drifts toward `ambient_c`, and gains `c_per_kwh` (negative when it cools)."""

    kind: Literal["thermostatic_load"]
    min_c: Celsius
    max_c: Celsius
    initial_c: Celsius | None = None  # where no device reports it
    ambient_c: Celsius = 15.0  # where no series gives it
    c_per_kwh: Annotated[float, Field(ge=-1000, le=1000, strict=True)]
    time_constant: Annotated[Duration, Field(ge=60)]

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_c >= self.max_c:
            raise FieldError(f"is not above min_c ({self.min_c:g}). Widen the band", "max_c")
        if not self.c_per_kwh:
            raise FieldError("is 0. Give the degrees that one kWh adds, or takes (negative)", "c_per_kwh")
        return self

    @property
    def start_c(self) -> float:
        return (self.min_c + self.max_c) / 2 if self.initial_c is None else self.initial_c

    def drift(self, seconds: float) -> tuple[float, float]:
        """Over that time: the part of its lead on the ambient that stays, and the degrees that 1 kW adds."""
        kept = math.exp(-seconds / self.time_constant)
        return kept, (1 - kept) * self.c_per_kwh * self.time_constant / 3600
