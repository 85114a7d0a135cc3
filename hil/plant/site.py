"""A site's devices on one bus. Each cycle: `observe`, let the controller act, then `advance`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from edge.devices.base import PHASES
from edge.site.schema import Site
from hil.plant.consumers import (
    PlantCharger,
    PlantCurtailable,
    PlantDeferrable,
    PlantGenerator,
    PlantThermostatic,
)
from hil.plant.devices import PlantBattery, PlantDevice, PlantMeter, PlantPv, Traits

_KINDS: dict[str, type[PlantDevice]] = {
    "battery": PlantBattery,
    "pv": PlantPv,
    "wind": PlantPv,
    "charger": PlantCharger,
    "curtailable_load": PlantCurtailable,
    "deferrable_load": PlantDeferrable,
    "thermostatic_load": PlantThermostatic,
    "generator": PlantGenerator,
    "meter": PlantMeter,
}

Kind = TypeVar("Kind", bound=PlantDevice)


@dataclass
class Surroundings:
    """What acts on a site besides its load and its sun."""

    wind_kw: float = 0.0
    flexible_kw: float | None = None  # what the curtailable loads want together; else their ratings
    ambient_c: float | None = None
    load_kvar: float | None = None
    load_shares: tuple[float, ...] = (1 / 3, 1 / 3, 1 / 3)  # of the load, on each phase
    islanded: bool = False
    import_limit_kw: float | None = None  # the grid operator's dimming order


class Plant:
    """In an island the batteries form the grid: they take up any imbalance, as far as they can."""

    def __init__(self, site: Site, traits: Mapping[str, Traits] | None = None, seed: int = 0) -> None:
        self.site = site
        self.load_kw = 0.0
        self.surroundings = Surroundings()
        self.devices = {
            name: _KINDS[spec.kind](name, spec, (traits or {}).get(name) or Traits(), seed)
            for name, spec in site.devices.items()
        }
        self.batteries = self._of(PlantBattery)
        self.pvs = self._of(PlantPv)
        self.chargers = self._of(PlantCharger)
        self.curtailables = self._of(PlantCurtailable)
        self.rooms = self._of(PlantThermostatic)
        self.generators = self._of(PlantGenerator)
        (self.meter,) = self._of(PlantMeter).values()
        self._powered = [device for device in self.devices.values() if device is not self.meter]

    @property
    def grid_kw(self) -> float:
        """In an island, what is left here is load that nothing serves, or power that nothing takes."""
        return self.load_kw + sum(device.kw for device in self._powered)

    @property
    def grid_kvar(self) -> float:
        return (self.surroundings.load_kvar or 0.0) + sum(device.kvar for device in self._powered)

    def currents_a(self, panel: str | None = None) -> tuple[float, float, float]:
        """On each phase of a panel, or of the connection. Negative is toward the grid."""
        voltage_v, site = self.site.grid.voltage_v, self.site
        if panel is None:
            totals = [1000 * self.load_kw * share / voltage_v for share in self.surroundings.load_shares]
        else:
            totals = [site.panels[panel].other_current_a] * 3
        for device in self._powered:
            if panel in (None, site.powered[device.name].panel):
                for phase, per_kw in device.amps_per_kw(voltage_v).items():
                    totals[PHASES.index(phase)] += per_kw * device.kw
        return totals[0], totals[1], totals[2]

    def expose(self, load_kw: float, pv_kw: float) -> None:
        """Take the load, the available PV and the surroundings from now on."""
        self.load_kw, around = load_kw, self.surroundings
        for name, share in self.site.pv_shares.items():
            if not (pv := self.pvs[name]).real:
                pv.shine(share * (pv_kw if pv.spec.kind == "pv" else around.wind_kw))
        rated_kw = sum(load.spec.rated_kw for load in self.curtailables.values())
        for load in self.curtailables.values():
            if not load.real:
                load.want(
                    load.spec.rated_kw * (1 if around.flexible_kw is None else around.flexible_kw / rated_kw)
                )
        for room in self.rooms.values():
            room.ambient_c = room.spec.ambient_c if around.ambient_c is None else around.ambient_c
        self._clip_hybrids()

    def observe(self, time: float, load_kw: float, pv_kw: float) -> None:
        """`expose`, then run the timers and refresh every report."""
        self.expose(load_kw, pv_kw)
        self._form_grid(1.0)
        meter, around = self.meter, self.surroundings
        meter.kw = 0.0 if around.islanded else self.grid_kw
        meter.islanded, meter.import_limit_kw = around.islanded, around.import_limit_kw
        meter.grid_kvar = None if around.load_kvar is None else self.grid_kvar
        meter.currents_a = self.currents_a() if self.site.grid.max_current_a and not around.islanded else None
        for device in self.devices.values():
            device.run_timer(time)
            device.sense()

    def advance(self, seconds: float) -> None:
        """Follow the present orders for that long."""
        for device in self._powered:
            if not device.real:
                device.respond(seconds)
        self._clip_hybrids()
        self._form_grid(seconds)
        for device in self._powered:
            device.store(seconds)

    def _of(self, kind: type[Kind]) -> dict[str, Kind]:
        return {name: device for name, device in self.devices.items() if isinstance(device, kind)}

    def _form_grid(self, seconds: float) -> None:
        if self.surroundings.islanded:
            for battery in self.batteries.values():
                lowest_kw, highest_kw = battery.reach_kw(seconds)
                battery.kw = min(max(battery.kw - self.grid_kw, lowest_kw), highest_kw)
            for pv in self.pvs.values():  # a surplus raises the frequency, at which PV backs off
                pv.kw = min(pv.kw + max(-self.grid_kw, 0.0), 0.0)
            self._clip_hybrids()

    def _clip_hybrids(self) -> None:
        """A hybrid inverter keeps its own AC limit: it trims its battery first, then its PV."""
        for inverter in self.site.inverters.values():
            for group in (self.batteries, self.pvs):
                total_kw = sum(self.devices[name].kw for name in inverter.devices)
                pushing = [group[n] for n in inverter.devices if n in group and group[n].kw * total_kw > 0]
                excess_kw = abs(total_kw) - inverter.max_kw
                if excess_kw > 0 and pushing:
                    kept = max(1 - excess_kw / abs(sum(device.kw for device in pushing)), 0.0)
                    for device in pushing:
                        device.kw *= kept
