"""The microgrid file."""

import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from coordinator.feeder.settings import NetworkFile, PerUnit, Voltage
from coordinator.networked.devices import DAY_MINUTES, Device
from coordinator.networked.profiles import Profile
from coordinator.online.settings import Online
from edge.devices.links import MqttLink, Text
from edge.fields import Cost, Duration, FieldError, Kw, Name, Rating, Spec, TimeOfDay
from edge.messages.iec61850.settings import Iec61850Schedules
from edge.messages.pcpm import MAX_STEPS
from edge.site.formats import Versioned, ZoneName
from edge.site.schema import Horizon
from edge.site.validation import validate
from edge.site.yaml_document import Document, read_yaml

MAX_DEVICES = 300
MAX_NODES = 200

Ohms = Annotated[float, Field(ge=-1e4, le=1e4, strict=True)]


class Line(Spec):
    from_bus: Name
    to_bus: Name
    r_ohm: Annotated[Ohms, Field(ge=0)]
    x_ohm: Ohms
    max_kva: Rating | None = None


class NetworkSection(NetworkFile):
    """A network's file, or its lines. Then the substation is by default the first line's start."""

    file: Text | None = None  # type: ignore[assignment]
    lines: Annotated[tuple[Line, ...], Field(min_length=1, max_length=MAX_NODES)] | None = None
    load_share: Annotated[float, Field(ge=0, le=10, strict=True)] = 1.0  # of the file's own loads

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is None) == (self.lines is None):
            raise FieldError("needs one source. Give either `file` or `lines`")
        if self.lines and not 0.05 <= (self.base_kv or 0) <= 1200:
            raise FieldError("is needed with `lines`. Give the kV between phases, such as 0.4", "base_kv")
        return self


class Grid(Spec):
    connected: bool = True
    import_price: Profile = Field(default_factory=lambda: Profile.of(0.0))
    export_price: Profile | None = None  # by default the same
    import_limit_kw: Kw | None = None
    export_limit_kw: Kw | None = None


class Event(Spec):
    """Demand response: on `date` or else each day, a limit at the substation and a floor for the voltage."""

    start: TimeOfDay = Field(alias="from")
    end: TimeOfDay = Field(alias="to")
    date: Annotated[Text, Field(pattern=r"^\d{4}-\d\d-\d\d$")] | None = None  # on which it starts
    limit_kva: Rating | None = None
    min_pu: PerUnit | None = None

    @property
    def minutes(self) -> int:
        return (self.end - self.start) % DAY_MINUTES or DAY_MINUTES

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if self.limit_kva is None and self.min_pu is None:
            raise FieldError("asks for nothing. Add limit_kva or min_pu")
        try:
            datetime.date.fromisoformat(self.date or "2000-01-01")
        except ValueError:
            raise FieldError("is no day of the calendar. Write it as 2025-07-31", "date") from None
        return self


class Scheduling(Spec):
    """For `edgewatt schedule`."""

    tolerance: Annotated[float, Field(ge=1e-7, le=1e-2, strict=True)] = 1e-4
    max_rounds: Annotated[int, Field(ge=1, le=100_000, strict=True)] = 5000
    every: Annotated[Duration, Field(ge=60, le=86400)] | None = None  # by default each step
    orders_last: Annotated[Duration, Field(ge=60)] | None = None  # by default three times `every`
    silent_after: Annotated[Duration, Field(ge=0.1, le=600)] = 10.0
    rebound_within: Annotated[Duration, Field(le=86400)] = 3 * 3600.0


class MicrogridFile(Versioned):
    name: Name
    timezone: ZoneName = "UTC"
    network: NetworkSection | None = None  # a local controller needs none
    voltage: Voltage = Field(default_factory=Voltage)
    grid: Grid = Field(default_factory=Grid)
    horizon: Horizon = Field(default_factory=lambda: Horizon.model_validate({"step": "1h"}))
    loss_cost: Cost = 0.0  # for each kWh lost in the lines, beyond its price
    typical_price: Annotated[Cost, Field(gt=0)] | None = None  # of a kWh; it scales the problems
    events: Annotated[tuple[Event, ...], Field(max_length=100)] = ()
    broker: MqttLink | None = None
    iec61850: Iec61850Schedules | None = None  # carries prices and schedules in the broker's place
    scheduling: Scheduling = Field(default_factory=Scheduling)
    online: Online = Field(default_factory=Online)
    devices: Annotated[dict[Name, Device], Field(min_length=1, max_length=MAX_DEVICES)]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.horizon.steps > MAX_STEPS:
            raise FieldError(f"makes over {MAX_STEPS} steps. Change length or step", "horizon", "length")
        if self.every_s % self.horizon.step or self.every_s >= self.horizon.length:
            raise FieldError("must be whole steps, and within the horizon. Change it", "scheduling", "every")
        if not self.every_s < self.orders_last_s <= self.horizon.length:
            problem = "must be above `every`, and within the horizon. Change it"
            raise FieldError(problem, "scheduling", "orders_last")
        for at, event in enumerate(self.events):
            if (event.min_pu or 0) + 2 * self.voltage.margin_pu >= self.voltage.max_pu:
                raise FieldError("leaves no room below voltage.max_pu. Lower it", "events", at, "min_pu")
        owners: dict[str, str] = {}
        for name, device in self.devices.items():
            if device.gateway and owners.setdefault(device.gateway, name) != name:
                problem = f"already takes the orders of {owners[device.gateway]}. Give each its own site"
                raise FieldError(problem, "devices", name, "gateway")
        return self

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def every_s(self) -> float:
        return self.scheduling.every or self.horizon.step

    @property
    def orders_last_s(self) -> float:
        return self.scheduling.orders_last or min(3 * self.every_s, self.horizon.length)


def read_file(path: Path) -> tuple[MicrogridFile, Document]:
    document = read_yaml(path)
    return validate(document, MicrogridFile), document
