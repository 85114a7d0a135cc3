"""What a caller can ask for, as every interface takes it."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    WithJsonSchema,
    model_validator,
)

from edge.devices.charger import ChargeMode
from edge.errors import InputError
from edge.fields import FieldError, Fraction, Kw, Kwh, Name, Price, SignedKw, Spec, shown
from edge.series.series import parse_time
from edge.site.validation import validate
from edge.site.yaml_document import MAX_DEPTH, Document

LONGEST_MANUAL_S = 86400
MAX_INTERVALS = 2000  # of all demand-response events together

Model = TypeVar("Model", bound=BaseModel)


def _moment(value: Any) -> datetime:
    if not isinstance(value, str | datetime):
        raise ValueError(f"{shown(value)} is not a time. Write it as 2025-01-15T17:00:00+01:00")
    parse_time(str(value), None)
    return datetime.fromisoformat(str(value).strip())


Time = Annotated[
    datetime, BeforeValidator(_moment), WithJsonSchema({"type": "string", "format": "date-time"})
]


class Manual(Spec):
    """A power that holds for a while. The guard may still change it."""

    kw: SignedKw = Field(description="Positive takes from the site. For PV it is a cap, and negative.")
    duration_s: Annotated[float, Field(ge=1, le=LONGEST_MANUAL_S, strict=True)] = 900.0


class Charging(Spec):
    """What is left out falls back to the car's own word, or to the site file."""

    mode: ChargeMode | None = None
    energy_kwh: Kwh | None = Field(default=None, description="In all, since the car was plugged in.")
    departure: Time | None = None


class Reserve(Spec):
    """The state of charge that a battery keeps for an outage."""

    backup_soc: Fraction


class Assignment(Spec):
    """The policy that is to have a device."""

    policy: Name


class SafeState(Spec):
    """Whether every device is held in its safe state."""

    held: StrictBool


class Interval(Spec):
    """Limits narrow the site's own. Prices replace the tariff's."""

    start: Time
    end: Time
    import_limit_kw: Kw | None = None
    export_limit_kw: Kw | None = None
    import_price: Price | None = None
    export_price: Price | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.end <= self.start:
            raise FieldError("is not after start. Move it later", "end")
        if not (self.has_limit or self.has_price):
            raise FieldError("it asks for nothing. Add a limit, such as import_limit_kw, or a price")
        return self

    @property
    def has_limit(self) -> bool:
        return self.import_limit_kw is not None or self.export_limit_kw is not None

    @property
    def has_price(self) -> bool:
        return self.import_price is not None or self.export_price is not None


class DemandResponse(Spec):
    """A demand-response event."""

    intervals: Annotated[tuple[Interval, ...], Field(min_length=1, max_length=MAX_INTERVALS)]

    @property
    def ends_at(self) -> float:
        return max(each.end for each in self.intervals).timestamp()


class DeviceKeys(Spec):
    """A device as the site file has it. Its link may name no file and no variable of the gateway."""

    model_config = ConfigDict(extra="allow")

    kind: str
    link: dict[str, Any]

    @model_validator(mode="after")
    def _reads_no_secret(self) -> Self:
        """Else a token could have any of the gateway's files sent, as a password, to a host of its choice."""
        for key, value in self.link.items():
            is_path = key == "profile" and re.search("[/.]", str(value))
            if is_path or key.endswith(("_file", "_env", "certificate", "private_key")):
                raise FieldError("names a file or a variable. Add this device in the site file", "link", key)
        return self


def _depth(data: Any) -> int:
    depth, level = 0, [data]
    while level := [each for each in level if isinstance(each, dict | list)]:
        depth += 1
        level = [inner for each in level for inner in (each.values() if isinstance(each, dict) else each)]
    return depth


def parse(model: type[Model], data: Any, place: str = "the request") -> Model:
    """`InputError` names the key, cause and remedy of each fault."""
    if not isinstance(data, dict):
        raise InputError(
            f"{place}: is not an object. Send one with the keys {', '.join(model.model_fields)}."
        )
    if _depth(data) > MAX_DEPTH:
        raise InputError(f"{place}: is nested deeper than the limit of {MAX_DEPTH}. Flatten it.")
    try:
        return validate(Document(Path(place), data, {}), model)
    except InputError as error:
        raise InputError(str(error).replace(f"{place}:1: ", f"{place}: ")) from None
