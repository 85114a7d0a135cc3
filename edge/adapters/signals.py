"""A `Reading` as the flat named values that conventions and profiles carry."""

from collections.abc import Mapping
from typing import Any

from edge.devices import Reading

CURRENTS = ("l1_a", "l2_a", "l3_a")
PHASE_POWERS = ("l1_kw", "l2_kw", "l3_kw")  # they give the currents their direction
FLAGS = ("asleep", "islanded", "plugged")
_SIGNED = ("kw", "kvar", *CURRENTS)
NUMBERS = (
    *_SIGNED,
    *("soc", "max_charge_kw", "max_discharge_kw", "available_kw", "import_limit_kw"),
    *("wanted_kwh", "departure", "temperature_c"),
)
SIGNALS = (*NUMBERS, *FLAGS)
POINTS = (*SIGNALS, *PHASE_POWERS)

# Kinds that are read and ordered alike share a role.
ROLE_SIGNALS = {
    "meter": ("kw", "kvar", *CURRENTS, "islanded", "import_limit_kw"),
    "battery": ("kw", "kvar", "soc", "max_charge_kw", "max_discharge_kw"),
    "pv": ("kw", "kvar", "available_kw", "asleep"),
    "generator": ("kw", "kvar"),
    "charger": ("kw", "plugged", "wanted_kwh", "departure", "soc"),
    "load": ("kw", "available_kw", "temperature_c"),
}


def role_of(kind: str) -> str:
    return "load" if kind.endswith("_load") else "pv" if kind == "wind" else kind


def as_number(value: object) -> float | None:
    """None for anything but a finite number."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return None
    return float(value)


def to_reading(values: Mapping[str, object], invert_power: bool = False, age_s: float = 0.0) -> Reading:
    """A value of the wrong type is missing."""
    fields: dict[str, Any] = {name: as_number(values.get(name)) for name in NUMBERS}
    if invert_power:
        fields |= {name: 0.0 - fields[name] for name in _SIGNED if fields[name] is not None}
    currents = tuple(fields.pop(name) for name in CURRENTS)
    fields["currents_a"] = None if None in currents else currents
    fields |= {name: values[name] for name in FLAGS if isinstance(values.get(name), bool)}
    if fields["kw"] is None and fields.get("asleep"):
        fields["kw"] = 0.0
    return Reading(**fields, age_s=age_s)


def from_points(numbers: Mapping[str, float | None], invert_power: bool, age_s: float = 0.0) -> Reading:
    """For protocols whose flags are numbers, whose limits may have a sign, and whose currents have none."""
    values: dict[str, object] = {}
    for name, number in numbers.items():
        if number is not None:
            is_size = name.startswith(("max_", "available_"))
            values[name] = number >= 0.5 if name in FLAGS else abs(number) if is_size else number
    for name, power in zip(CURRENTS, PHASE_POWERS, strict=True):
        if (amperes := numbers.get(name)) and (numbers.get(power, numbers.get("kw")) or 0.0) < 0:
            values[name] = -abs(amperes)
    return to_reading(values, invert_power, age_s)


def to_signals(reading: Reading, kind: str) -> dict[str, float | bool | None]:
    currents = dict(zip(CURRENTS, reading.currents_a or (None,) * 3, strict=True))
    return {
        name: currents[name] if name in currents else getattr(reading, name)
        for name in ROLE_SIGNALS[role_of(kind)]
    }
