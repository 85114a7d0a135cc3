"""What a data object's number means, from its point, its name and the units that the device states."""

from edge.adapters.scaling import Scaling
from edge.adapters.signals import FLAGS
from edge.devices import Battery, Device, Meter

WATT, VAR, AMPERE, SECOND = 38, 63, 5, 4  # the standard's SIUnit
MOD_ON, MOD_OFF = 1, 5

_UNSTATED = (0, 1)
# Each unit that fits, with what one of it is in ours. The first applies where the device states none.
_FITTING: dict[str, dict[int, float]] = {
    "an active power": {WATT: 1e-3, 62: 1e-3},
    "a reactive power": {VAR: 1e-3},
    "a current": {AMPERE: 1.0},
    "a time": {SECOND: 1.0, 85: 60.0, 84: 3600.0},
    "a percentage": {1: 0.01},
}
_SIGNED = ("kw", "kvar", "setpoint", "kvar_setpoint", "fallback")


def is_switch(role: str) -> bool:
    return role in FLAGS or role.endswith("enable")


def usual_unit(role: str) -> int:
    return next(iter(_FITTING[_quantity_of(role)]))


def scaling_of(role: str, reference: str, device: Device, unit: int = 0, multiplier: int = 0) -> Scaling:
    """Raises `ValueError` for a unit that does not fit. In IEC 61850-7-420, generation is positive."""
    if is_switch(role):
        span = MOD_ON - MOD_OFF
        return Scaling(1 / span, -MOD_OFF / span) if reference.endswith(".Mod") else Scaling()
    sign = -1 if role in _SIGNED and not isinstance(device, Meter) else 1
    if reference.endswith("Pct") and role != "soc" and not isinstance(device, Meter):
        return _of_rating(role, device, sign)
    fitting = _FITTING[quantity := _quantity_of(role)]
    if (unit not in _UNSTATED and unit not in fitting) or abs(multiplier) > 24:
        raise ValueError(f"is not {quantity}: its SIUnit is {unit}, with the multiplier {multiplier}")
    if role == "soc" and multiplier == -2:  # hundredths are one way to state a percentage
        multiplier = 0
    return Scaling(sign * fitting.get(unit, fitting[usual_unit(role)]) * 10.0**multiplier)


def _quantity_of(role: str) -> str:
    if role.endswith("timer"):
        return "a time"
    if role.startswith("kvar"):
        return "a reactive power"
    return "a percentage" if role == "soc" else "a current" if role.endswith("_a") else "an active power"


def _of_rating(role: str, device: Device, sign: int) -> Scaling:
    assert not isinstance(device, Meter)
    if role.startswith("kvar"):
        raise ValueError("is a percentage of a reactive power that the site file does not give")
    if not isinstance(device, Battery):
        return Scaling(sign * device.rated_kw / 100)
    taking, giving = (max(kw, 1e-9) / 100 for kw in (device.max_charge_kw, device.max_discharge_kw))
    return (
        Scaling(-taking, 0.0, -giving) if sign < 0 else Scaling(taking if role == "max_charge_kw" else giving)
    )
