"""The schema of a bench scenario: a site, a series, timed events and faults, and checks."""

from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from edge.fields import Duration, FieldError, Fraction, Kw, Kwh, Name, Price, SignedKw, Spec, format_duration
from edge.site.formats import Versioned
from hil.plant import Traits

MAX_DURATION_S = 400 * 86400
MAX_ITEMS = 2000
_FILE_KEYS = ("site", "series", "visits")

Protocol = Literal["sunspec", "modbus", "mqtt", "opcua", "ocpp", "iec61850", "bacnet", "direct", "real"]
WireFaultName = Literal["drop", "delay", "garble", "exception", "offline"]
DeviceFaultName = Literal["frozen", "deaf", "implausible", "restart"]
SiteFaultName = Literal["broker_down", "controller_crash", "controller_stop", "solver_fails", "no_prices"]
Count = Annotated[int, Field(ge=0, strict=True)]


class BenchDevice(Traits):
    """`direct` skips the wire. `real` leaves the device at the site file's link."""

    protocol: Protocol | None = None
    soc: Fraction | None = None  # at the start
    timeout: Annotated[Duration, Field(gt=0, le=30)] | None = None
    writes_per_day: Annotated[int, Field(ge=24, strict=True)] | None = None


class Arrival(Spec):
    """A car that is plugged in for as long as its event lasts."""

    energy_kwh: Kwh
    tells: bool = True  # the charger learns its energy and departure
    max_kw: Kw | None = None


class Event(Spec):
    """It lasts `for` that long, or to the end."""

    at: Duration = 0.0
    lasts: Annotated[Duration, Field(gt=0)] | None = Field(default=None, alias="for")
    device: Name | None = None
    fault: Literal[WireFaultName, DeviceFaultName, SiteFaultName] | None = None
    delay: Annotated[Duration, Field(le=60)] = 2.0  # of the fault `delay`
    load_kw: SignedKw | None = None
    pv_kw: Kw | None = None
    max_charge_kw: Kw | None = None  # the limits that a battery reports
    max_discharge_kw: Kw | None = None
    import_limit_kw: Kw | None = None  # as if the site file were changed and reloaded
    export_limit_kw: Kw | None = None
    clock_forward: Duration | None = None
    clock_back: Duration | None = None
    car: Arrival | None = None
    policy: Name | None = None  # the device's, for that time
    manual_kw: SignedKw | None = None
    islanded: bool | None = None
    dimmed_kw: Kw | None = None  # the grid operator's order, as the meter signals it
    load_shares: tuple[Fraction, Fraction, Fraction] | None = None  # of the load, on L1 to L3

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not self.model_dump(exclude={"at", "lasts", "device", "delay"}, exclude_none=True):
            raise FieldError("the event does nothing. Add a fault, or a value such as load_kw")
        on_device = (
            self.fault in (*get_args(WireFaultName), *get_args(DeviceFaultName)) or self.limits_battery
        )
        on_device |= bool(self.car or self.policy) or self.manual_kw is not None
        if self.load_shares and abs(sum(self.load_shares) - 1) > 0.011:
            raise FieldError("do not add up to 1. Write shares such as [0.6, 0.2, 0.2]", "load_shares")
        if on_device and self.device is None:
            raise FieldError("this happens to one device. Add `device: NAME`")
        if self.device is not None and not on_device:
            raise FieldError("this happens to the whole site. Remove the device", "device")
        if self.device is not None and self.fault in get_args(SiteFaultName):
            raise FieldError("this happens to the whole site. Give it an event of its own", "fault")
        return self

    @property
    def limits_battery(self) -> bool:
        return self.max_charge_kw is not None or self.max_discharge_kw is not None

    @property
    def end(self) -> float:
        return self.at + (self.lasts or float("inf"))


class Window(Spec):
    """A check looks at each cycle from `from` until `to`."""

    name: Name | None = None
    start: Duration = Field(default=0.0, alias="from")
    end: Duration | None = Field(default=None, alias="to")


class NoViolation(Window):
    check: Literal["no_violation"]


class Power(Window):
    """The meter's name stands for the grid connection."""

    check: Literal["power"]
    device: Name
    min_kw: SignedKw | None = None
    max_kw: SignedKw | None = None


class Soc(Window):
    check: Literal["soc"]
    device: Name
    min: Fraction | None = None
    max: Fraction | None = None


class SafeState(Window):
    check: Literal["safe_state"]
    device: Name | None = None  # else all of them


class ModeIs(Window):
    check: Literal["mode"]
    mode: Name


class Writes(Window):
    check: Literal["writes"]
    device: Name
    max: Count


class Reversals(Window):
    check: Literal["reversals"]
    device: Name
    max: Count


class Energy(Window):
    check: Literal["energy"]
    device: Name
    min_kwh: SignedKw | None = None
    max_kwh: SignedKw | None = None


class Starts(Window):
    check: Literal["starts"]
    device: Name
    max: Count


class Cost(Window):
    check: Literal["cost"]
    max: Price


Check = NoViolation | Power | Soc | SafeState | ModeIs | Writes | Reversals | Energy | Starts | Cost


class Scenario(Versioned):
    name: Name = "scenario"
    site: str  # paths are relative to the scenario's file
    series: str | None = None
    visits: str | None = None
    start: str | None = None
    duration: Annotated[Duration, Field(gt=0, le=MAX_DURATION_S)]
    cycle: Annotated[Duration, Field(ge=0.05, le=60)] | None = None
    clock: Literal["simulated", "real"] = "simulated"
    seed: Count = 0
    devices: dict[Name, BenchDevice] = Field(default_factory=dict)
    events: Annotated[tuple[Event, ...], Field(max_length=MAX_ITEMS)] = ()
    checks: Annotated[
        tuple[Annotated[Check, Field(discriminator="check")], ...], Field(min_length=1, max_length=MAX_ITEMS)
    ] = Field(default_factory=lambda: (NoViolation(check="no_violation"),))

    @model_validator(mode="after")
    def _everything_can_happen(self) -> Self:
        too_late = f"is not before the end at {format_duration(self.duration)}. Move it, or lengthen duration"
        for index, event in enumerate(self.events):
            if event.at >= self.duration:
                raise FieldError(too_late, "events", index, "at")
        for index, check in enumerate(self.checks):
            if check.start >= self.duration:
                raise FieldError(too_late, "checks", index, "from")
            if check.end is not None and check.end <= check.start:
                raise FieldError("is not after `from`. Move it later", "checks", index, "to")
            if isinstance(check, Power | Soc | Energy) and bounds_of(check) == (None, None):
                raise FieldError("the check cannot fail. Give it a least or a most value", "checks", index)
        return self

    def files(self, folder: Path) -> dict[str, Path]:
        """Those that it reads, by their keys."""
        return {key: folder / name for key in _FILE_KEYS if (name := getattr(self, key)) is not None}


def bounds_of(check: Power | Soc | Energy) -> tuple[float | None, float | None]:
    if isinstance(check, Energy):
        return check.min_kwh, check.max_kwh
    return (check.min_kw, check.max_kw) if isinstance(check, Power) else (check.min, check.max)
