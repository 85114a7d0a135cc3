"""What a scenario's events add up to at one time. Where two set the same thing, the later one wins."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import cast, get_args

from edge.series.series import Series
from hil.emulators.base import WireFault
from hil.plant import Car, Plant
from hil.plant.site import Surroundings
from hil.scenario import Event, WireFaultName

IMPLAUSIBLE_SCALE = 1000.0  # W read as kW


@dataclass
class Conditions:
    load_kw: float | None = None
    pv_kw: float | None = None
    clock_offset_s: float = 0.0
    islanded: bool = False
    dimmed_kw: float | None = None
    load_shares: tuple[float, ...] = Surroundings.load_shares
    cars: dict[str, Event] = field(default_factory=dict)
    assigned: dict[str, tuple[str, float]] = field(default_factory=dict)  # each device's policy and power
    grid: dict[str, float] = field(default_factory=dict)
    battery_limits: dict[tuple[str | None, str], float] = field(default_factory=dict)
    wire_faults: dict[str, WireFault] = field(default_factory=dict)
    faults: set[tuple[str | None, str]] = field(default_factory=set)  # by device; None is the site

    @classmethod
    def of(cls, active: Iterable[Event]) -> "Conditions":
        now = cls()
        for event in sorted(active, key=lambda event: event.at):
            now.load_kw = now.load_kw if event.load_kw is None else event.load_kw
            now.pv_kw = now.pv_kw if event.pv_kw is None else event.pv_kw
            now.clock_offset_s += (event.clock_forward or 0.0) - (event.clock_back or 0.0)
            now.grid |= _given(event, "import_limit_kw", "export_limit_kw")
            for key, kw in _given(event, "max_charge_kw", "max_discharge_kw").items():
                now.battery_limits[event.device, key] = kw
            now.islanded = now.islanded if event.islanded is None else event.islanded
            now.dimmed_kw = now.dimmed_kw if event.dimmed_kw is None else event.dimmed_kw
            now.load_shares = event.load_shares or now.load_shares
            if event.device and event.car:
                now.cars[event.device] = event
            if event.device and (event.policy or event.manual_kw is not None):
                now.assigned[event.device] = (event.policy or "manual", event.manual_kw or 0.0)
            if event.fault:
                now.faults.add((event.device, event.fault))
            if event.device and event.fault in get_args(WireFaultName):
                now.wire_faults[event.device] = WireFault(cast(WireFaultName, event.fault), event.delay)
            elif event.device and event.fault == "restart":
                now.wire_faults[event.device] = WireFault("offline")
        return now

    def has(self, fault: str) -> bool:
        return (None, fault) in self.faults

    @property
    def controller_is_down(self) -> bool:
        return self.has("controller_crash") or self.has("controller_stop")

    def prices(self, series: Series) -> Series:
        """What the controller gets of the series to take its prices from."""
        if not self.has("no_prices"):
            return series
        return replace(series, columns={n: each for n, each in series.columns.items() if "price" not in n})

    def apply(self, plant: Plant, before: "Conditions", start: float) -> None:
        around = plant.surroundings
        around.islanded, around.import_limit_kw, around.load_shares = (
            self.islanded,
            self.dimmed_kw,
            self.load_shares,
        )
        for name, charger in plant.chargers.items():
            if (event := self.cars.get(name)) is not before.cars.get(name):
                charger.unplug()
                if event and (car := event.car):
                    told = (
                        (car.energy_kwh, start + event.end if event.lasts else None)
                        if car.tells
                        else (None, None)
                    )
                    charger.car = Car(car.energy_kwh, math.inf, told[0], told[1], car.max_kw or math.inf)
        for name, device in plant.devices.items():
            device.frozen = (name, "frozen") in self.faults
            device.deaf = (name, "deaf") in self.faults
            device.scale_error = IMPLAUSIBLE_SCALE if (name, "implausible") in self.faults else 1.0
            if (name, "restart") in self.faults - before.faults:
                device.power_cycle()
        for name, battery in plant.batteries.items():
            for key in ("max_charge_kw", "max_discharge_kw"):
                rated_kw = getattr(battery.spec, key)
                setattr(battery, key, min(self.battery_limits.get((name, key), rated_kw), rated_kw))


def _given(event: Event, *keys: str) -> dict[str, float]:
    return {key: value for key in keys if (value := getattr(event, key)) is not None}
