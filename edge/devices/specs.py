"""Each kind of device as the site file describes it, with the limits that follow from its ratings."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from edge.devices.base import Inverting
from edge.devices.charger import Charger
from edge.devices.generator import Generator
from edge.devices.links import Link
from edge.devices.loads import CurtailableLoad, DeferrableLoad, ThermostaticLoad
from edge.devices.signals import Reading
from edge.fields import Cost, Duration, FieldError, Fraction, Kw, Kwh, Rating, Spec

Efficiency = Annotated[Fraction, Field(ge=0.3)]


class Stress(Spec):
    """What hard use costs a battery, beyond its wear for each kWh."""

    power_cost: Cost = 0.0  # an hour, for each kW²
    swing_cost: Cost = 0.0  # for each (kW of change from step to step)²
    cycling_cost: Cost = 0.0  # for each kW of change from step to step
    depth_cost: Cost = 0.0  # an hour, for each (kWh below `deep_soc`)²
    deep_soc: Fraction = 0.2


class Battery(Inverting):
    """Power is at the AC side, positive when charging."""

    kind: Literal["battery"]
    capacity_kwh: Annotated[Kwh, Field(ge=0.001)]
    max_charge_kw: Kw
    max_discharge_kw: Kw
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    self_discharge_per_day: Annotated[Fraction, Field(lt=1)] = 0.0
    soc_min: Fraction = 0.1
    soc_max: Fraction = 0.9
    soc_initial: Fraction = 0.5
    backup_soc: Fraction = 0.0  # it goes below this only in an island
    wear_cost_per_kwh: Cost = 0.0
    stress: Stress = Field(default_factory=Stress)

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise FieldError(
                f"soc_min ({self.soc_min:g}) is not below soc_max ({self.soc_max:g}). "
                "Lower soc_min or raise soc_max",
                "soc_min" if "soc_min" in self.model_fields_set else "soc_max",
            )
        if self.backup_soc > self.soc_max:
            raise FieldError(f"is above soc_max ({self.soc_max:g}). Lower it", "backup_soc")
        return self

    @property
    def rated_kw(self) -> float:
        return max(self.max_charge_kw, self.max_discharge_kw)

    def power_limits_kw(self, reading: Reading) -> tuple[float, float]:
        """The most it may charge and discharge, both positive: its rating, or less if it says so."""
        most_kw = self.max_kva or self.rated_kw
        charge, discharge = min(self.max_charge_kw, most_kw), min(self.max_discharge_kw, most_kw)
        if reading.max_charge_kw is not None:
            charge = min(charge, max(reading.max_charge_kw, 0.0))
        if reading.max_discharge_kw is not None:
            discharge = min(discharge, max(reading.max_discharge_kw, 0.0))
        return charge, discharge

    def retention(self, seconds: float) -> float:
        """The part of its energy that it keeps over that time."""
        return float((1 - self.self_discharge_per_day) ** (seconds / 86400))

    def soc_after(self, soc: float, kw: float, seconds: float) -> float:
        stored_kw = kw * self.charge_efficiency if kw > 0 else kw / self.discharge_efficiency
        return soc * self.retention(seconds) + stored_kw * seconds / 3600 / self.capacity_kwh

    def soc_range_kw(self, soc: float, seconds: float) -> tuple[float, float]:
        """The powers that, held that long, take the SoC no further out of its bounds. Zero always does."""
        soc *= self.retention(seconds)
        kw_per_soc = self.capacity_kwh * 3600 / seconds
        return (
            -max(soc - self.soc_min, 0.0) * kw_per_soc * self.discharge_efficiency,
            max(self.soc_max - soc, 0.0) * kw_per_soc / self.charge_efficiency,
        )


class Pv(Inverting):
    column: ClassVar[str] = "pv_kw"  # of a series

    kind: Literal["pv"]
    rated_kw: Rating
    curtailable: bool = True
    curtailment_cost: Cost = 0.0  # an hour, for each (kW curtailed)²


class Wind(Pv):
    """It is capped and planned as PV is."""

    column: ClassVar[str] = "wind_kw"

    kind: Literal["wind"]  # type: ignore[assignment]


class Meter(Spec):
    """The meter at the grid connection."""

    kind: Literal["meter"]
    max_lag: Annotated[Duration, Field(le=30)] = 5.0
    frozen_after: Annotated[Duration, Field(gt=0)] = 10.0
    link: Link | None = None


FlexibleLoad = CurtailableLoad | DeferrableLoad | ThermostaticLoad
PoweredDevice = Battery | Pv | Wind | Charger | FlexibleLoad | Generator
Device = Annotated[PoweredDevice | Meter, Field(discriminator="kind")]
