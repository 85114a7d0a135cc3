"""An EV charger. Its setpoint is the most that the car may take."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from edge.devices.base import Powered
from edge.fields import Amperes, Cost, Duration, FieldError, Kw, Kwh, TimeOfDay, Volts

ChargeMode = Literal["cheapest", "solar", "now", "off"]


class Charger(Powered):
    kind: Literal["charger"]
    max_current_a: Annotated[Amperes, Field(gt=0)] = 16.0
    min_current_a: Amperes = 6.0
    safe_current_a: Amperes | None = None  # with no controller; by default a share of the connection
    voltage_v: Volts = 230.0  # across what one phase's current flows through
    switches_phases: bool = False  # it can fall back to its first phase alone
    max_discharge_kw: Kw = 0.0
    discharge_cost_per_kwh: Cost = 0.05  # wear and losses
    max_lent_kwh: Kwh = 10.0  # how far a car may be taken below what it came with
    mode: ChargeMode = "cheapest"
    energy_kwh: Kwh | None = None  # what a car wants and when it leaves, where it does not say; else learnt
    departure: TimeOfDay | None = None
    min_run: Annotated[Duration, Field(le=4 * 3600)] = 600.0

    @model_validator(mode="after")
    def _currents_fit(self) -> Self:
        if self.min_current_a > self.max_current_a:
            problem = f"the least current ({self.min_current_a:g} A) is above the most. Raise max_current_a"
            raise FieldError(problem, "max_current_a")
        if self.safe_current_a and not self.min_current_a <= self.safe_current_a <= self.max_current_a:
            allowed = f"{self.min_current_a:g} to {self.max_current_a:g}"
            raise FieldError(f"no car can charge at that. Write 0, or {allowed}", "safe_current_a")
        if self.switches_phases and len(self.phases) == 1:
            raise FieldError("it has only one phase. Remove this", "switches_phases")
        return self

    @model_validator(mode="after")
    def _link_can_discharge(self) -> Self:
        if self.max_discharge_kw and self.link and self.link.protocol == "ocpp":
            problem = "OCPP 1.6 and 2.0.1 cannot discharge a car. Remove this, or use another protocol"
            raise FieldError(problem, "max_discharge_kw")
        return self

    @property
    def rated_kw(self) -> float:
        return self.kw_at(self.max_current_a)

    def kw_at(self, current_a: float, phases: int | None = None) -> float:
        return current_a * self.voltage_v * (phases or len(self.phases)) / 1000

    def current_at(self, kw: float, phases: int | None = None) -> float:
        """What to command for a power: rounded down to 0.1 A, and 0 if that is under the least current."""
        current_a = min(math.floor(10 * kw / self.kw_at(1.0, phases) + 1e-6) / 10, self.max_current_a)
        return current_a if current_a >= self.min_current_a - 1e-9 else 0.0
