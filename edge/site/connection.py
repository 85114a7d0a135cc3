"""The grid connection and the panels behind it, as the site file describes them."""

import math
from datetime import datetime
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from edge.fields import Amperes, Cost, Duration, FieldError, Kw, Spec, Volts, shown


def _instant(value: Any) -> float:
    try:
        if (moment := datetime.fromisoformat(str(value))).tzinfo is not None:
            return moment.timestamp()
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{shown(value)} is not a time with an offset. Write it as 2025-01-15T17:00:00+01:00")


Instant = Annotated[float, BeforeValidator(_instant)]


class TimedLimit(Spec):
    """A demand-response event, or a grid operator's order."""

    start: Instant = Field(alias="from")
    end: Instant = Field(alias="to")
    import_limit_kw: Kw | None = None
    export_limit_kw: Kw | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.end <= self.start:
            raise FieldError("is not after `from`. Move it later", "to")
        if self.import_limit_kw is None and self.export_limit_kw is None:
            raise FieldError("it limits nothing. Add import_limit_kw or export_limit_kw")
        return self


class Smoothing(Spec):
    """What an uneven grid power costs a plan, in the site's currency."""

    range_cost: Cost = 0.0  # for each kW between the horizon's highest and lowest
    slope_cost: Cost = 0.0  # for each kW of change from step to step
    curvature_cost: Cost = 0.0  # for each (kW of change in that change)²
    damping_cost: Cost = 0.0  # an hour, for each (kW away from the last plan)²


class Panel(Spec):
    """A sub-panel. It has no meter, so what else it feeds is stated."""

    max_current_a: Annotated[Amperes, Field(gt=0)]
    other_current_a: Amperes = 0.0


class Grid(Spec):
    """A limit that is left out does not bind."""

    import_limit_kw: Kw | None = None
    export_limit_kw: Kw | None = None
    max_current_a: Annotated[Amperes, Field(gt=0)] | None = None  # on each phase
    voltage_v: Volts = 230.0  # from phase to neutral
    limits: Annotated[tuple[TimedLimit, ...], Field(max_length=1000)] = ()
    demand_charge_per_kw: Cost = 0.0  # on each month's highest mean import
    demand_interval: Annotated[Duration, Field(ge=60, le=3600)] = 900.0
    reactive_price_per_kvarh: Cost = 0.0
    smoothing: Smoothing = Field(default_factory=Smoothing)

    @cached_property
    def range_kw(self) -> tuple[float, float]:
        """The lowest and highest `grid_kw` that is ever allowed."""
        return _range_kw(self)

    def replace(self, **changes: Any) -> "Grid":
        """A copy with other values, unchecked. `model_copy` would carry the cached range along."""
        return Grid.model_construct(**{key: getattr(self, key) for key in Grid.model_fields} | changes)

    def range_during_kw(self, start: float, end: float) -> tuple[float, float]:
        """The same, under every timed limit that touches the time from `start` up to `end`."""
        ranges = [_range_kw(limit) for limit in self.limits if limit.start < end and start < limit.end]
        lowest, highest = zip(self.range_kw, *ranges, strict=True)
        return max(lowest), min(highest)


def _range_kw(limits: Grid | TimedLimit) -> tuple[float, float]:
    return (
        -math.inf if limits.export_limit_kw is None else -limits.export_limit_kw,
        math.inf if limits.import_limit_kw is None else limits.import_limit_kw,
    )
