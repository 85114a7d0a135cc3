"""A site's devices on one bus. Each cycle: `observe`, let the controller act, then `advance`."""

from collections.abc import Mapping

from edge.site.schema import Site
from hil.plant.devices import PlantBattery, PlantDevice, PlantMeter, PlantPv, Traits


class Plant:
    def __init__(self, site: Site, traits: Mapping[str, Traits] | None = None, seed: int = 0) -> None:
        def traits_of(name: str) -> Traits:
            return (traits or {}).get(name) or Traits()

        self.site = site
        self.load_kw = 0.0
        self.batteries = {n: PlantBattery(n, spec, traits_of(n), seed) for n, spec in site.batteries.items()}
        self.pvs = {name: PlantPv(name, spec, traits_of(name), seed) for name, spec in site.pvs.items()}
        meter_name, meter = site.meter
        self.meter = PlantMeter(meter_name, meter, traits_of(meter_name), seed)
        self._powered: list[PlantBattery | PlantPv] = [*self.batteries.values(), *self.pvs.values()]
        self.devices: dict[str, PlantDevice] = {each.name: each for each in (*self._powered, self.meter)}

    @property
    def grid_kw(self) -> float:
        return self.load_kw + sum(device.kw for device in self._powered)

    def expose(self, load_kw: float, pv_kw: float) -> None:
        """Take the load and the available PV from now on."""
        self.load_kw = load_kw
        for name, share in self.site.pv_shares.items():
            if not self.pvs[name].real:
                self.pvs[name].shine(pv_kw * share)
        self._clip_hybrids()

    def observe(self, time: float, load_kw: float, pv_kw: float) -> None:
        """`expose`, then run the timers and refresh every report."""
        self.expose(load_kw, pv_kw)
        self.meter.kw = self.grid_kw
        for device in self.devices.values():
            device.run_timer(time)
            device.sense()

    def advance(self, seconds: float) -> None:
        """Follow the present orders for that long."""
        for device in self._powered:
            if not device.real:
                device.respond(seconds)
        self._clip_hybrids()
        for battery in self.batteries.values():
            battery.store(seconds)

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
