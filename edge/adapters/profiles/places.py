"""Where a value lives in a device, and how its raw form maps to ours."""

import math
import struct
from collections.abc import Hashable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edge.adapters.signals import as_number
from edge.devices.links import Text
from edge.fields import FieldError, Spec

Raw = float | bool | str
Quantity = Literal[
    "kw",
    "safe_kw",
    "percent",
    "safe_percent",
    "current_a",
    "safe_current_a",
    "phases",
    "kvar",
    "lease_s",
    "max_charge_kw",
    "max_discharge_kw",
]

_FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_FORMATS |= {"float32": "f", "float64": "d", "bool": "H"}
_LARGEST_FLOAT = 3e38


def _topic_part(text: str) -> str:
    if "+" in text or "#" in text or text.startswith(("/", "$")) or text.endswith("/"):
        raise ValueError(f"{text!r} holds a wildcard, or an outer slash. Write levels such as status/em:0")
    return text


def _not_zero(scale: float) -> float:
    if not 1e-12 <= abs(scale) <= 1e12:
        raise ValueError("is 0, or far from 1. Write what one count is worth, such as 0.001 for W")
    return scale


def _scalar(value: Any) -> Any:
    if not isinstance(value, int | float | str) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError("is not one value. Write a number, a text, true or false")
    return value


def _meaning(value: Any) -> Any:
    if not isinstance(value, bool) and as_number(value) is None:
        raise ValueError("is not what a signal can be. Write a number, true or false")
    return value


Number = Annotated[float, Field(strict=True)]
Scalar = Annotated[Any, BeforeValidator(_scalar)]
Meaning = Annotated[Any, BeforeValidator(_meaning)]
Address = Annotated[int, Field(ge=0, le=65535, strict=True)]
Scale = Annotated[Number, AfterValidator(_not_zero)]
TopicPart = Annotated[Text, AfterValidator(_topic_part)]


class Place(Spec):
    # Modbus
    address: Address | None = None
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    word_order: Literal["high_first", "low_first"] = "high_first"
    length: Annotated[int, Field(ge=1, le=60, strict=True)] = 1  # of a text, in registers
    unit: Annotated[int, Field(ge=1, le=255, strict=True)] | None = None
    # MQTT
    prefix: TopicPart | None = None
    topic: TopicPart | None = None
    path: Text | None = None
    # OPC UA
    node: Text | None = None

    type: (
        Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bool", "text"]
        | None
    ) = None
    scale: Scale = 1.0  # what one count is worth, in our unit and with our sign

    @property
    def key(self) -> Hashable:
        if self.address is not None:
            return self.unit, self.table, self.address
        return self.node or (self.prefix, self.topic, self.path)

    @property
    def label(self) -> str:
        if self.address is not None:
            return f"{self.table} register {self.address}"
        return self.node or " ".join(filter(None, (self.topic, self.path))) or "its topic"

    def topic_under(self, own_topic: str) -> str:
        return "/".join(filter(None, (self.prefix, own_topic, self.topic)))

    @property
    def size(self) -> int:
        return self.length if self.type == "text" else struct.calcsize(self._format) // 2

    @property
    def is_whole(self) -> bool:
        return "int" in (self.type or "")

    @property
    def _format(self) -> str:
        return ">" + _FORMATS[self.type or "uint16"]

    def unpack(self, words: Sequence[int]) -> Raw:
        if self.type == "text":
            data = struct.pack(f">{len(words)}H", *words)
            return data.partition(b"\0")[0].decode(errors="replace").strip()
        ordered = words[::-1] if self.word_order == "low_first" else words
        (number,) = struct.unpack(self._format, struct.pack(f">{len(words)}H", *ordered))
        return bool(number) if self.type == "bool" else number

    def pack(self, raw: Raw) -> tuple[int, ...]:
        if self.type == "text":
            return struct.unpack(
                f">{self.size}H", str(raw).encode().ljust(2 * self.size, b"\0")[: 2 * self.size]
            )
        number = float(raw) if "float" in (self.type or "") else int(raw)
        words = struct.unpack(f">{self.size}H", struct.pack(self._format, number))
        return words[::-1] if self.word_order == "low_first" else words

    def counts(self, value: float, *, nearest: bool = False) -> float:
        """Rounded toward zero and clamped, so that it never passes a limit or wraps to the other sign."""
        raw = value / self.scale
        if self.type == "bool":
            return bool(raw)
        if not self.is_whole:
            return min(max(float(f"{raw:.12g}"), -_LARGEST_FLOAT), _LARGEST_FLOAT) + 0.0
        count = 1 << 16 * self.size
        lowest, highest = (
            (0, count - 1) if self.type and self.type[0] == "u" else (-count // 2, count // 2 - 1)
        )
        return min(
            max(round(raw) if nearest else math.trunc(raw + math.copysign(1e-6, raw)), lowest), highest
        )


class Point(Place):
    """A value that is read."""

    scale_at: Address | None = None  # a register that holds a further power of ten
    no_value: tuple[Scalar, ...] = ()
    values: dict[str, Meaning] = Field(default_factory=dict)
    range: tuple[Number, Number] | None = None

    def meaning(self, raw: object, exponent: int = 0) -> float | bool | None:
        if raw is None or self._marks_no_value(raw):
            return None
        if self.values:
            return self.values.get(spelling(raw))
        if isinstance(raw, bool):
            return raw
        number = as_number(raw) if not isinstance(raw, str) else _parse_number(raw)
        if number is None or abs(exponent) > 10:
            return None
        return number * self.scale * 10.0**exponent + 0.0

    def _marks_no_value(self, raw: object) -> bool:
        """A marker may be written as the bits of a signed number, such as 0x8000."""
        if type(raw) is int and raw < 0 and raw + (1 << 16 * self.size) in self.no_value:
            return True
        return raw in self.no_value


class Step(Place):
    """A value that is written: a constant, or a quantity of the order."""

    value: Scalar = None
    source: Quantity | None = Field(None, alias="from")
    no_value: Scalar = None  # written where the order lacks the quantity; else the step is left out
    stored: bool = False  # it lives in flash, so it is written only if it differs

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if (self.value is None) == (self.source is None):
            raise FieldError("it needs either `value` or `from`. Give one of them")
        return self


class Requirement(Place):
    """A setting that only the owner should make, without which orders would be ignored."""

    value: Scalar
    remedy: Text


def spelling(raw: object) -> str:
    """A raw value as the key of a table."""
    if isinstance(raw, bool):
        return str(raw).lower()
    return str(int(raw)) if isinstance(raw, float) and raw.is_integer() else str(raw)


def _parse_number(text: str) -> float | None:
    try:
        return as_number(float(text))
    except ValueError:
        return None
