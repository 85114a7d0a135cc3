"""What stands at a microgrid's buses. Keys that the site file also has mean the same here."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from coordinator.feeder.settings import PowerFactor
from coordinator.networked.profiles import Profile
from edge.devices import generator, specs
from edge.devices.base import Powered
from edge.fields import Celsius, Cost, Duration, FieldError, Fraction, Kw, Kwh, Name, Rating, Spec, TimeOfDay

DAY_MINUTES = 24 * 60
MAX_APPLIANCES = 20


class Placed(Spec):
    bus: Name
    gateway: Name | None = None  # the `name` of the site that carries out its schedule

    @model_validator(mode="after")
    def _can_be_ordered(self) -> Self:
        if wiring := self.model_fields_set & {*Powered.model_fields, "backup_soc"}:
            raise FieldError("belongs in a site file. Name that site here, as `gateway`", min(wiring))
        if self.gateway and getattr(self, "max_kva", None):
            raise FieldError(
                "counts on reactive power, which a gateway's order does not carry. Remove it", "max_kva"
            )
        return self


class Generator(Placed, generator.Generator):
    initial_kw: Kw | None = None  # its output before the first step; with none, that step has no ramp

    @model_validator(mode="after")
    def _starts_within_its_rating(self) -> Self:
        if (self.initial_kw or 0) > min(self.rated_kw, self.max_kva or math.inf):
            raise FieldError("is above its rating. Lower it", "initial_kw")
        return self


class Battery(Placed, specs.Battery):
    soc_final: Fraction | None = None  # the least at a horizon's end; by default `soc_initial`


class Renewable(Placed):
    """PV or wind, at a power factor of 1."""

    kind: Literal["renewable"]
    rated_kw: Rating
    available_kw: Profile
    curtailable: bool = True


class Consumer(Spec):
    rated_kw: Rating
    power_factor: PowerFactor = 0.95

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))


class Interruptible(Consumer):
    """It takes its demand, or less down to `min_share` of that."""

    kind: Literal["lighting", "plug"]
    demand_kw: Profile
    min_share: Fraction = 1.0
    value_per_kwh: Cost = 0.0
    quadratic_cost: Cost = 0.0  # an hour, for each (kW shed)²

    @model_validator(mode="after")
    def _shedding_has_a_cost(self) -> Self:
        if self.min_share < 1 and not (self.value_per_kwh or self.quadratic_cost):
            raise FieldError("lets it be shed for nothing. Add value_per_kwh or quadratic_cost", "min_share")
        return self


class Daily(Spec):
    """Hours of each local day, which may span midnight."""

    earliest: TimeOfDay
    deadline: TimeOfDay

    @property
    def window_minutes(self) -> int:
        return (self.deadline - self.earliest) % DAY_MINUTES or DAY_MINUTES


class Deferrable(Consumer, Daily):
    """Each day it would run at its rating from `earliest` until it has `energy_kwh`."""

    kind: Literal["ev", "washer", "dryer"]
    energy_kwh: Annotated[Kwh, Field(gt=0)]
    min_kwh: Kwh | None = None  # by default all of it
    value_per_kwh: Cost = 0.0  # of what it goes without
    move_cost: Cost = 0.0  # for each kWh more or less in a step than it would take
    delay_cost: Cost = 0.0  # added to `move_cost` for each hour since `earliest`

    @property
    def least_kwh(self) -> float:
        return self.energy_kwh if self.min_kwh is None else self.min_kwh

    @model_validator(mode="after")
    def _has_time(self) -> Self:
        if self.least_kwh > self.energy_kwh:
            raise FieldError(f"is above energy_kwh ({self.energy_kwh:g}). Lower it", "min_kwh")
        if self.energy_kwh > (most_kwh := self.rated_kw * self.window_minutes / 60) * (1 + 1e-9):
            raise FieldError(
                f"its hours allow only {most_kwh:g} kWh. Lower this, or widen them", "energy_kwh"
            )
        return self


class Thermostatic(Consumer):
    """A room that drifts toward `ambient_c`, and gains `c_per_kwh` (negative when it cools)."""

    kind: Literal["air_conditioner"]
    ambient_c: Profile
    c_per_kwh: Annotated[float, Field(ge=-1000, le=1000, strict=True)]
    time_constant: Annotated[Duration, Field(ge=60)]
    min_c: Celsius
    comfort_c: Celsius
    max_c: Celsius
    discomfort_cost: Annotated[Cost, Field(gt=0)]  # an hour, for each (°C from comfort)²

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if not self.min_c <= self.comfort_c <= self.max_c or self.min_c == self.max_c:
            raise FieldError("is not within a band from min_c to max_c. Widen the band", "comfort_c")
        if not self.c_per_kwh:
            raise FieldError("is 0. Give the degrees that one kWh adds, or takes (negative)", "c_per_kwh")
        return self


class Load(Placed, Interruptible):
    kind: Literal["load"]  # type: ignore[assignment]


class DeferrableLoad(Placed, Deferrable):
    kind: Literal["deferrable_load"]  # type: ignore[assignment]


Appliance = Annotated[Interruptible | Deferrable | Thermostatic, Field(discriminator="kind")]


class Household(Placed):
    kind: Literal["household"]
    appliances: Annotated[dict[Name, Appliance], Field(min_length=1, max_length=MAX_APPLIANCES)]

    @property
    def rated_kw(self) -> float:
        return sum(each.rated_kw for each in self.appliances.values())


class Remote(Placed):
    """A device whose costs and limits only its own controller knows."""

    kind: Literal["remote"]
    rated_kw: Rating
    silent_kw: Profile  # what it takes with no schedule; negative if it gives
    power_factor: PowerFactor = 0.95


Device = Annotated[
    Generator | Battery | Renewable | Load | DeferrableLoad | Household | Remote, Field(discriminator="kind")
]
