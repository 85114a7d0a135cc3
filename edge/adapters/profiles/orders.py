"""Turns an order into the writes of a profile's sequence."""

from dataclasses import dataclass

from edge.adapters.base import Order
from edge.adapters.profiles.places import Raw, Step
from edge.adapters.profiles.schema import LEVELS, Role
from edge.devices import Battery, Charger, CurtailableLoad, Load, PoweredDevice, Pv, ThermostaticLoad

Write = tuple[Step, Raw]


@dataclass(frozen=True)
class Orders:
    role: Role
    device: PoweredDevice

    def misfit(self) -> str | None:
        """What the site file asks of the device that its profile cannot do, with the remedy."""
        device, quantities = self.device, self.role.quantities
        if not self.role.hold:
            if isinstance(device, Pv):
                return "cannot cap it. Set `curtailable: false`" if device.curtailable else None
            return "only reads it. Add `hold` and `release` to the profile"
        if isinstance(device, Load) and self.role.is_relay and device.steps != 1:
            return "can only switch it on or off. Set `steps: 1`"
        if isinstance(device, Charger) and device.switches_phases and "phases" not in quantities:
            return "cannot switch its phases. Remove switches_phases"
        if isinstance(device, Charger) and device.max_discharge_kw and "kw" not in quantities:
            return "cannot discharge a car. Remove max_discharge_kw"
        if getattr(device, "max_kva", None) and "kvar" not in quantities:
            return "sets no reactive power. Remove max_kva"
        return None

    def safe_level_kw(self, safe_kw: float | None) -> float:
        """A load with a switch or thermostat of its own is left with its supply on."""
        device = self.device
        if safe_kw is not None:
            return safe_kw
        if isinstance(device, Pv):
            return -device.rated_kw
        return device.rated_kw if isinstance(device, Charger | CurtailableLoad | ThermostaticLoad) else 0.0

    def reverts_to(self, safe_kw: float | None) -> bool:
        watchdog, level_kw = self.role.watchdog, abs(self.safe_level_kw(safe_kw))
        if watchdog is None or watchdog.then == "opposite":
            return watchdog is not None
        if watchdog.then == "zero":
            return not level_kw or isinstance(self.device, Pv | Charger)
        needs_cap = isinstance(self.device, Pv | Charger) and level_kw < self.device.rated_kw * (1 - 1e-9)
        return not needs_cap or any(name.startswith("safe_") for name in self.role.quantities)

    def resolution_kw(self) -> float:
        step = next((step for step in self.role.hold if step.source in LEVELS), None)
        if step is None or not step.is_whole:
            return 0.0
        return abs(step.scale * self.kw_per_unit(str(step.source)))

    def kw_per_unit(self, quantity: str, phases: int | None = None) -> float:
        """Of a level. A percentage is of the rating, and positive in the device's usual direction."""
        if quantity.endswith("current_a") and isinstance(self.device, Charger):
            return self.device.kw_at(1.0, phases)
        if quantity.endswith("percent"):
            takes = isinstance(self.device, Battery | Charger | Load)
            return (self.device.rated_kw or 1.0) / (100 if takes else -100)
        return 1.0

    def hold(self, order: Order) -> list[Write]:
        role, safe_level_kw = self.role, self.safe_level_kw(order.safe_kw)
        if role.watchdog and role.watchdog.then == "opposite" and bool(order.kw) == bool(safe_level_kw):
            return self.release(order.safe_kw)  # a timer would switch it away from its safe state
        special = role.hold_zero if not order.kw else role.hold_negative if order.kw < 0 else ()
        quantities = self._quantities(order.kw, order.phases, order.safe_kw)
        return _writes(special or role.hold, quantities | {"lease_s": order.lease_s, "kvar": order.kvar})

    def release(self, safe_kw: float | None) -> list[Write]:
        level_kw = self.safe_level_kw(safe_kw)
        steps = (not level_kw and self.role.release_zero) or self.role.release
        return _writes(steps, self._quantities(level_kw, None, safe_kw))

    def _quantities(self, kw: float, phases: int | None, safe_kw: float | None) -> dict[str, float | None]:
        device, safe_level_kw = self.device, self.safe_level_kw(safe_kw)
        quantities: dict[str, float | None] = {"kw": kw, "percent": kw / self.kw_per_unit("percent")}
        if isinstance(device, Pv | Charger):
            quantities["safe_kw"] = safe_level_kw
            quantities["safe_percent"] = safe_level_kw / self.kw_per_unit("percent")
        if isinstance(device, Charger):
            quantities["current_a"] = device.current_at(kw, phases)
            quantities["safe_current_a"] = device.current_at(safe_level_kw)
            quantities["phases"] = (phases or len(device.phases)) if device.switches_phases else None
        if isinstance(device, Battery):
            quantities |= {"max_charge_kw": device.max_charge_kw, "max_discharge_kw": device.max_discharge_kw}
        return quantities


def _writes(steps: tuple[Step, ...], quantities: dict[str, float | None]) -> list[Write]:
    writes = []
    for step in steps:
        if step.source is None:
            raw = step.value
        elif (quantity := quantities.get(step.source)) is None:
            raw = step.no_value
        else:
            raw = step.counts(quantity)
            if step.source == "lease_s":
                raw = raw or 1  # to most devices 0 means for ever
        if raw is not None:
            writes.append((step, raw))
    return writes
