"""What every interface shows. Power is in kW, and positive when it is taken from the site or imported."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from edge.devices.charger import ChargeMode
from edge.interfaces.requests import Charging
from edge.interfaces.standing import DemandEvent

Severity = Literal["warning", "critical"]
# Already text: writing thousands of datetimes in one call would hold up a cycle.
IsoTime = Annotated[str, WithJsonSchema({"type": "string", "format": "date-time"})]


class Shown(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Alarm(Shown):
    key: str = Field(description="The same each time that this goes wrong, such as device/battery.")
    severity: Severity
    text: str
    device: str | None = None
    since: datetime


class Measurement(Shown):
    """A device's last reading. What it does not give is null."""

    kw: float | None
    age_s: float
    soc: float | None
    available_kw: float | None
    kvar: float | None
    currents_a: list[float | None] | None
    temperature_c: float | None
    plugged: bool | None


class Order(Shown):
    kw: float | None = Field(description="Null is the safe state. For PV and chargers it is a cap.")
    why: str
    limit: str | None = Field(description="The limit by which the guard changed it.")


class Car(Shown):
    taken_kwh: float
    missing_kwh: float
    departure: datetime | None


class Control(Shown):
    """Who has a device that takes orders, and what it was told."""

    setpoint: Order | None
    policy: str
    min_kw: float
    max_kw: float
    manual_kw: float | None
    manual_until: datetime | None
    backup_soc: float | None = Field(description="A battery's.")
    mode: ChargeMode | None = Field(description="A charger's, as are car and asked.")
    car: Car | None
    asked: Charging | None
    has_timer: bool | None = Field(description="Whether it goes to its safe state with no controller.")


class DeviceState(Shown):
    name: str
    kind: str
    protocol: str | None
    identity: str | None
    health: Literal["ok", "starting", "faulty", "offline"]
    problem: str | None
    measurement: Measurement | None
    control: Control | None


class Flows(Shown):
    """`load_kw` is what the meter shows beyond the devices that are trusted."""

    grid_kw: float | None
    load_kw: float | None
    import_limit_kw: float | None = Field(description="In force now, as is the export limit.")
    export_limit_kw: float | None
    islanded: bool


class Bill(Shown):
    cost: float
    self_consumption_cost: float
    saved: float


class Savings(Shown):
    """The energy bill, against batteries that only self-consume."""

    today: Bill
    month: Bill
    total: Bill
    since: datetime | None
    stored_kwh: float = Field(description="How much more the batteries hold than they would.")


class State(Shown):
    """For a caller with only some devices, what belongs to the whole site is null or empty."""

    site: str
    timezone: str
    currency: str
    time: datetime
    mode: str = Field(description="A policy's name, last_plan, self_consumption, safe_state or starting.")
    cause: str | None = Field(description="Why the mode is not the site's policy.")
    held_safe: bool
    dry_run: bool
    import_price: float | None
    export_price: float | None
    flows: Flows | None
    savings: Savings | None
    devices: list[DeviceState]
    policies: list[str] = Field(description="Those to which a device can be given.")
    alarms: list[Alarm]
    demand_response: list[DemandEvent]
    plans: int = Field(description="How many were made since the start.")
    events: int = Field(description="How many were logged since the start.")


class Forecast(Shown):
    """Each list has a value for each step, whose start is in `time`."""

    time: list[datetime]
    step_s: float
    import_price: list[float]
    export_price: list[float]
    load_kw: list[float] | None
    available_kw: dict[str, list[float]] = Field(description="What PV and wind could give, positive.")


class DevicePlan(Shown):
    kw: list[float]
    soc: list[float] | None = Field(description="At each step's end.")
    worth: list[float] | None = Field(description="Of one more stored kWh.")


class PlanDocument(Forecast):
    grid_kw: list[float] | None
    import_limit_kw: list[float | None] | None
    cost: float | None
    devices: dict[str, DevicePlan]


class DeviceHistory(Shown):
    kw: list[float | None] = Field(description="The mean.")
    soc: list[float | None] | None = Field(description="The mean of each stored interval's last.")


class History(Shown):
    """Intervals with no reading at all are left out."""

    time: list[IsoTime]
    step_s: int
    devices: dict[str, DeviceHistory]


class Event(Shown):
    time: datetime
    level: str
    text: str


class AuditEntry(Shown):
    time: datetime
    caller: str
    via: str
    action: str
    target: str | None
    request: str | None = Field(description="As JSON, cut at 2,000 characters. Null clears or cancels.")
    refusal: str | None = Field(description="Null if it was carried out.")
