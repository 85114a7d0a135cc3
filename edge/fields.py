"""Building blocks for the schemas of users' files: a strict base class, and values with units."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

_SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION_PART = r"(\d+(?:\.\d+)?)\s*(ms|s|min|h|d)\s*"
DURATION_PATTERN = f"(?:{_DURATION_PART})+"


class Spec(BaseModel):
    """A section of a user's file: frozen, with no unknown key and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class FieldError(ValueError):
    """Raised by a section's own checks, to point at the key below it that is at fault."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, dict | list):
        return "a section" if isinstance(value, dict) else "a list"
    text = "null" if value is None else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def parse_duration(value: Any) -> float:
    """Seconds in a text such as `15min` or `1h 30min`."""
    if not isinstance(value, str) or len(value) > 40 or not re.fullmatch(DURATION_PATTERN, value):
        raise ValueError(f"{shown(value)} is not a duration. Write a number and ms, s, min, h or d: 15min")
    return round(sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_DURATION_PART, value)), 6)


def format_duration(seconds: float) -> str:
    for unit in ("h", "min"):
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{seconds / _SECONDS[unit]:g}{unit}"
    return f"{seconds:g}s"


def _number(unit: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return value
        raise ValueError(f"{shown(value)} is not a plain number. {_number_remedy(str(value)[:60], unit)}")

    return BeforeValidator(check)


def _number_remedy(text: str, unit: str) -> str:
    if re.fullmatch(r"-?\d+,\d+", text):
        return "Use a point as the decimal mark, and no thousands separator"
    factors = {
        "kW": {"w": 1e-3, "wp": 1e-3, "kw": 1.0, "kwp": 1.0, "mw": 1e3, "mwp": 1e3},
        "kWh": {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3},
        "parts of 1": {"%": 0.01},
    }.get(unit, {})
    match = re.fullmatch(r"(-?\d+(?:\.\d+)?)\s*([^\s\d.]+)", text)
    if match and match[2].lower() in factors:
        return f"The unit is {unit}: write {float(match[1]) * factors[match[2].lower()]:g}"
    return f"Write the value in {unit}, with no unit, quotes, separators or leading zeros"


def _not_percent(value: float) -> float:
    if value > 1:
        hint = f"For {value:g}%, write {value / 100:g}" if value <= 100 else "Write 0.9 for 90%"
        raise ValueError(f"{value:g} is above 1: this is a fraction from 0 to 1. {hint}")
    return value


def beside_its_file(path: str, info: ValidationInfo) -> str:
    """A relative path starts at the file that names it."""
    folder = (info.context or {}).get("folder")
    return str((folder / path).absolute()) if folder else path


def _printable(value: str) -> str:
    # Joiners are invisible, but Persian, Indic scripts and emoji are spelt with them.
    letters = value.replace("\u200c", "").replace("\u200d", "").replace("\u00a0", " ")
    if not letters.strip() or not letters.isprintable():
        raise ValueError(f"{shown(value)} is empty or holds control characters. Use printable text")
    return value


def _minute_of_day(value: Any) -> int:
    match = re.fullmatch(r"(\d\d?):([0-5]\d)", str(value))
    if not match or (minute := int(match[1]) * 60 + int(match[2])) > 24 * 60:
        raise ValueError(f"{shown(value)} is not a time of day. Write it as 06:30")
    return minute


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Duration = Annotated[float, BeforeValidator(parse_duration)]
Kw = Annotated[float, Field(ge=0, le=1e6), _number("kW")]
SignedKw = Annotated[float, Field(ge=-1e6, le=1e6), _number("kW")]
Rating = Annotated[Kw, Field(ge=0.001)]
Kwh = Annotated[float, Field(ge=0, le=1e7), _number("kWh")]
Price = Annotated[float, Field(ge=-1e6, le=1e6), _number("the site's currency per kWh")]
Cost = Annotated[Price, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0), _number("parts of 1"), AfterValidator(_not_percent)]
Name = Annotated[str, Field(max_length=64), BeforeValidator(_as_text), AfterValidator(_printable)]
Amperes = Annotated[float, Field(ge=0, le=1e5), _number("A")]
Volts = Annotated[float, Field(ge=50, le=1e5), _number("V")]
Celsius = Annotated[float, Field(ge=-100, le=1000), _number("°C")]
TimeOfDay = Annotated[int, BeforeValidator(_minute_of_day)]  # minutes after local midnight
Port = Annotated[int, Field(ge=1, le=65535, strict=True)]
