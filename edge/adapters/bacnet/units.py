"""What an object's present value means, from its point, its type and the units that it states."""

from edge.adapters.scaling import Scaling
from edge.adapters.signals import FLAGS
from edge.devices import Device, Load

WATTS, KILOWATTS, PERCENT, CELSIUS, FAHRENHEIT = 47, 48, 98, 62, 64  # the standard's engineering units

# Each unit that fits, our own first. BTU/h and tons are heat, not what the device draws.
_FITTING = {
    "an electrical power": {KILOWATTS: Scaling(), WATTS: Scaling(1e-3), 49: Scaling(1e3), 132: Scaling(1e-6)},
    "a reactive power": {12: Scaling(), 11: Scaling(1e-3), 13: Scaling(1e3)},
    "a current": {3: Scaling(), 2: Scaling(1e-3)},
    "a temperature": {CELSIUS: Scaling(), 63: Scaling(1, -273.15), FAHRENHEIT: Scaling(5 / 9, -160 / 9)},
}


def usual_unit(role: str) -> int:
    return next(iter(_FITTING[_quantity_of(role)]))


def scaling_of(role: str, kind: str, device: Device, unit: int | None) -> Scaling:
    """Raises `ValueError` for an object that does not fit. A load's state or percentage is of its rating."""
    quantity = _quantity_of(role)
    load = device if isinstance(device, Load) and quantity == "an electrical power" else None
    if role in FLAGS:
        if kind.startswith("binary"):
            return Scaling()
        raise ValueError("is not binary")
    if kind.startswith("analog"):
        if load and unit == PERCENT:
            return Scaling(load.rated_kw / 100)
        if unit in _FITTING[quantity]:
            return _FITTING[quantity][unit]
    elif load and kind.startswith("binary"):
        return Scaling(load.rated_kw)
    elif load and load.steps:  # its first state is off
        return Scaling(load.rated_kw / load.steps, -load.rated_kw / load.steps)
    raise ValueError(f"is not {quantity}")


def _quantity_of(role: str) -> str:
    if role.endswith("_c"):
        return "a temperature"
    if role == "kvar":
        return "a reactive power"
    return "a current" if role.endswith("_a") else "an electrical power"
