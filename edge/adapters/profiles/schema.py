"""The schema of a profile."""

import struct
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from edge.adapters.profiles.places import Number, Place, Point, Requirement, Scalar, Step
from edge.adapters.signals import PHASE_POWERS, ROLE_SIGNALS
from edge.fields import Duration, FieldError, Spec, shown

FORMAT_VERSION = 1
SEQUENCES = ("hold", "hold_zero", "hold_negative", "release", "release_zero")
LEVELS = ("kw", "percent", "current_a")
# What a profile may read besides the signals of a `Reading`.
EXTRA_SIGNALS = {"load": ("on", "percent"), "charger": ("fallback_a",), "meter": PHASE_POWERS}
ABOUT_SIGNALS = ("online", "has_timer", "resolution_kw")

_PLACE_KEYS = {
    "modbus": {"address", "table", "word_order", "length", "unit", "scale_at"},
    "mqtt": {"prefix", "topic", "path"},
    "opcua": {"node"},
}
_REQUIRED_KEYS = {"modbus": ("address", "type"), "opcua": ("node",)}
# A profile may come from anyone, so it cannot name a host, a login or a file.
_LINK_KEYS = (
    *("port", "unit", "baud", "parity", "stop_bits", "framing", "timeout", "max_age", "writes_per_day"),
    *("invert_power", "invert_setpoint", "control_model", "use_timer", "base", "part"),
)


def _one_line(text: Any) -> Any:
    """People paste these from manuals, over several lines and with special spaces."""
    if type(text) not in (str, int):
        return text
    return "".join(filter(str.isprintable, " ".join(str(text).split())))


Prose = Annotated[str, Field(min_length=1, max_length=2000), BeforeValidator(_one_line)]
KeyPath = tuple[str | int, ...]
Steps = Annotated[tuple[Step, ...], Field(max_length=32)]
Sum = Annotated[
    tuple[Point, ...],
    Field(min_length=1, max_length=16),
    BeforeValidator(lambda points: [points] if isinstance(points, dict) else points),
]


class Watchdog(Spec):
    """With no `after`, a step writes the lease."""

    then: Literal["safe", "zero", "opposite"]
    after: Annotated[Duration, Field(gt=0)] | None = None


class Sample(Spec):
    raw: dict[str, Any]
    reads: Annotated[dict[str, Scalar | None], Field(min_length=1)]


class Role(Spec):
    """One kind of device, as this product plays it."""

    link: dict[str, Scalar] = Field(default_factory=dict)
    read: dict[str, Sum] = Field(default_factory=dict)
    poll: Steps = ()
    recognise: Annotated[tuple[Point, ...], Field(max_length=16)] = ()
    requires: Annotated[tuple[Requirement, ...], Field(max_length=16)] = ()
    hold: Steps = ()
    hold_zero: Steps = ()
    hold_negative: Steps = ()
    release: Steps = ()
    release_zero: Steps = ()
    watchdog: Watchdog | None = None
    samples: Annotated[tuple[Sample, ...], Field(min_length=1, max_length=100)]

    @property
    def points(self) -> list[Point]:
        return [point for points in self.read.values() for point in points]

    @property
    def quantities(self) -> set[str]:
        return {step.source for name in SEQUENCES for step in getattr(self, name) if step.source}

    @property
    def is_relay(self) -> bool:
        return bool(self.hold) and self.quantities.isdisjoint(LEVELS)

    def places(self) -> Iterator[tuple[KeyPath, Place]]:
        for signal, points in self.read.items():
            yield from ((("read", signal), point) for point in points)
        for section in ("poll", "recognise", "requires", *SEQUENCES):
            yield from (((section, index), each) for index, each in enumerate(getattr(self, section)))

    @model_validator(mode="after")
    def _can_be_left_safely(self) -> Self:
        if any(getattr(self, name) for name in SEQUENCES) and not (self.hold and self.release):
            raise FieldError(
                "a device that takes orders needs both `hold` and `release`. Add what is missing"
            )
        if self.is_relay and not (self.hold_zero and self.release_zero):
            raise FieldError(
                "no step writes a power, so it is a relay. Add hold_zero and release_zero", "hold"
            )
        for name in SEQUENCES[:3]:
            sources = [step.source for step in getattr(self, name)]
            if sources and self.watchdog and not self.watchdog.after and "lease_s" not in sources:
                raise FieldError(
                    "does not arm the watchdog. Add a step `from: lease_s`, or its `after`", name
                )
            first_level = next((n for n, source in enumerate(sources) if source in LEVELS), len(sources))
            if "lease_s" in sources[first_level:]:
                raise FieldError("sets the power before its lease. Move `from: lease_s` up", name)
        if "lease_s" in self.quantities and not self.watchdog:
            raise FieldError("a step writes the lease. Add `watchdog`, to say what follows it")
        return self


class Profile(Spec):
    version: int
    manufacturer: Prose
    model: Prose
    protocol: Literal["modbus", "mqtt", "opcua", "sunspec"]
    source: Prose
    tried: Prose
    link: dict[str, Scalar] = Field(default_factory=dict)
    max_read: Annotated[int, Field(ge=1, le=125, strict=True)] = 125
    max_gap: Annotated[int, Field(ge=0, le=125, strict=True)] = 40
    write_function: Literal[6, 16] = 16
    merge_writes: bool = False
    poll_every: Duration = 0.0
    tolerance: Annotated[Number, Field(gt=0)] = 0.001  # of the samples
    meter: Role | None = None
    battery: Role | None = None
    pv: Role | None = None
    generator: Role | None = None
    charger: Role | None = None
    load: Role | None = None

    @property
    def roles(self) -> dict[str, Role]:
        return {name: role for name in ROLE_SIGNALS if (role := getattr(self, name))}

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        version = data.get("version") if isinstance(data, dict) else FORMAT_VERSION
        if type(version) is int and version > FORMAT_VERSION:
            raise FieldError(f"this release reads version {FORMAT_VERSION}. Upgrade edgewatt", "version")
        if type(version) is not int or version != FORMAT_VERSION:
            raise FieldError(
                f"is missing or wrong. Write `version: {FORMAT_VERSION}`, with no quotes", "version"
            )
        return data

    @model_validator(mode="after")
    def _roles_fit(self) -> Self:
        if not self.roles:
            raise FieldError(f"it describes no device. Add one of {', '.join(ROLE_SIGNALS)}")
        _check_link_keys(self.link)
        for name, role in self.roles.items():
            _check_link_keys(role.link, name)
            self._check_signals(name, role)
            for keys, place in role.places():
                self._check_place(place, name, *keys)
        return self

    def _check_signals(self, name: str, role: Role) -> None:
        known = (*ROLE_SIGNALS[name], *EXTRA_SIGNALS.get(name, ()), *ABOUT_SIGNALS)
        for signal in role.read.keys() - set(known):
            raise FieldError(
                f"is not read from a {name}. Use one of {', '.join(known)}", name, "read", signal
            )
        if self.protocol != "sunspec" and role.read.keys().isdisjoint(("kw", "on")):
            raise FieldError("its power is not read. Add `kw` under `read`", name, "read")
        if role.hold and (name == "meter" or (role.is_relay and name != "load")):
            raise FieldError(f"a {name} takes no such order. Remove it, or write a power", name, "hold")
        if name != "charger" and (wrong := role.quantities & {"current_a", "safe_current_a"}):
            raise FieldError(f"only a charger has {min(wrong)}. Use kw or percent", name, "hold")
        for section, protocols in {"poll": "mqtt", "recognise": "modbus", "requires": "modbus opcua"}.items():
            if getattr(role, section) and self.protocol not in protocols:
                raise FieldError(f"has no effect on {self.protocol}. Remove it", name, section)
        if not all(point.range for point in role.recognise):
            raise FieldError("each of these needs a `range`. Add it", name, "recognise")
        if any(step.source for step in role.poll):
            raise FieldError("a poll sends constants. Use `value`", name, "poll")

    def _check_place(self, place: Place, *keys: str | int) -> None:
        if self.protocol == "sunspec":
            raise FieldError("SunSpec's models say where values are. Keep only link and samples", *keys)
        foreign = set().union(*_PLACE_KEYS.values()) - _PLACE_KEYS[self.protocol]
        for key in sorted(foreign & place.model_fields_set):
            raise FieldError(f"is not a key of {self.protocol}. Remove it", *keys, key)
        for key in _REQUIRED_KEYS.get(self.protocol, ()):
            if getattr(place, key) is None:
                raise FieldError(f"{key} is missing. Add it", *keys)
        if place.address is None:
            return
        start, end = span_of(place)
        if end > 0x10000 or end - start > self.max_read:
            raise FieldError("does not fit in one request. Check its address, scale_at and max_read", *keys)
        if place.table in ("coil", "discrete") and place.type != "bool":
            raise FieldError(f"a {place.table} is one bit. Write `type: bool`", *keys)
        if isinstance(place, Step):
            if place.table in ("input", "discrete") or (place.source and place.type == "text"):
                raise FieldError("cannot be written. Use a number in the holding or coil table", *keys)
            for raw in filter(None, (place.value, place.no_value)):
                _check_constant(place, raw, *keys)


def span_of(place: Place) -> tuple[int, int]:
    """The registers of a value and of its scale factor, which one request must read together."""
    start, scale_at = place.address or 0, getattr(place, "scale_at", None)
    end = start + place.size
    return (start, end) if scale_at is None else (min(start, scale_at), max(end, scale_at + 1))


def _check_constant(step: Step, raw: Any, *keys: str | int) -> None:
    try:
        step.pack(raw)
        if not step.is_whole or raw == int(raw):
            return
    except (ValueError, OverflowError, struct.error):
        pass
    raise FieldError(f"{shown(raw)} does not fit in {step.type}. Check the value and the type", *keys)


def _check_link_keys(link: dict[str, Any], *keys: str) -> None:
    for key in link.keys() - set(_LINK_KEYS):
        raise FieldError(
            f"is not for a profile to set. Use one of {', '.join(_LINK_KEYS)}", *keys, "link", key
        )
