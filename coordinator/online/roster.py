"""A microgrid's devices as arrays in the file's order, and what the controller sees of them in one step."""

from dataclasses import dataclass

import numpy as np

from coordinator.network.model import Complexes, Indices
from coordinator.networked.devices import Battery, Generator, Load, Renewable
from coordinator.networked.microgrid import Conditions, Microgrid
from edge.arrays import Floats
from edge.errors import InputError


@dataclass(frozen=True)
class Moment:
    """A device that takes no orders now has a range of zero, and its power is among the fixed loads."""

    conditions: Conditions  # of one step
    lowest_kw: Floats  # of a renewable: minus what is available
    highest_kw: Floats  # of a load: its demand
    soc: Floats  # by battery
    max_kva: Floats  # 0 where reactive power cannot be set
    doubt_kva: Complexes | None = None  # by node: how much lighter the fixed loads may be


class Roster:
    def __init__(self, microgrid: Microgrid) -> None:
        self.microgrid = microgrid
        devices = microgrid.file.devices
        modelled = Battery | Generator | Load | Renewable
        self.uncontrolled = [name for name, each in devices.items() if not isinstance(each, modelled)]
        if len(self.uncontrolled) == len(devices):
            raise InputError(
                f"{microgrid.path}: devices: the online controller can set none of them. "
                "Add a battery, generator, load or renewable, or use `edgewatt schedule`."
            )
        self.names = list(devices)
        self.batteries, self.generators = microgrid.devices(Battery), microgrid.devices(Generator)
        self.loads, self.renewables = microgrid.devices(Load), microgrid.devices(Renewable)
        self.at_batteries, self.at_generators, self.at_loads, self.at_renewables = (
            self._places(list(kind))
            for kind in (self.batteries, self.generators, self.loads, self.renewables)
        )
        self.max_kva = self._column("max_kva")
        self.inverters = np.flatnonzero(self.max_kva)
        self.kvar_per_kw = self._column("kvar_per_kw")
        settings = microgrid.file.online
        if unknown := sorted(settings.shedding_bounds.keys() - self.loads.keys()):
            raise InputError(
                f"{microgrid.path}: online.shedding_bounds: there is no load {unknown[0]!r}. "
                "Name devices of the kind `load`."
            )
        self.bounds = np.array([settings.shedding_bounds.get(n, settings.shedding_bound) for n in self.loads])
        # Each costs `linear * kw + quadratic * kw²` an hour, for the kW that it gives or goes without.
        self.linear = sum(
            map(self._column, ("cost_per_kwh", "value_per_kwh", "wear_cost_per_kwh")), np.zeros(1)
        )
        self.quadratic = self._column("quadratic_cost")
        self.quadratic[self.at_batteries] = [each.stress.power_cost for each in self.batteries.values()]
        is_island = not microgrid.file.grid.connected
        self.soc_floor = np.array(
            [max(each.soc_min, 0.0 if is_island else each.backup_soc) for each in self.batteries.values()]
        )

    def device_cost(self, kw: Floats, demand_kw: Floats) -> Floats:
        """An hour's, of all devices on the last axis. `demand_kw` is by load."""
        given_kw = -kw
        given_kw[..., self.at_loads] += demand_kw
        return np.asarray(np.maximum(given_kw, 0) @ self.linear + given_kw**2 @ self.quadratic)

    def _places(self, names: list[str]) -> Indices:
        return np.array([self.names.index(name) for name in names], np.intp)

    def _column(self, key: str) -> Floats:
        return np.array([getattr(each, key, None) or 0.0 for each in self.microgrid.file.devices.values()])


def shed_share(kw: Floats, least_kw: Floats, demand_kw: Floats) -> Floats:
    """Of what may be shed. It is 0 where nothing may."""
    sheddable_kw = demand_kw - least_kw
    return np.asarray(((demand_kw - kw) / np.where(sheddable_kw > 1e-9, sheddable_kw, np.inf)).clip(0, 1))


def battery_range_kw(battery: Battery, soc: tuple[float, float, float], step_s: float) -> tuple[float, float]:
    """What keeps its ratings, and for a step its least and most SoC, which lie around the present one."""
    least, now, most = soc
    now *= battery.retention(step_s)
    kw_per_soc, most_kw = battery.capacity_kwh * 3600 / step_s, battery.max_kva or battery.rated_kw
    giving_kw = max(now - least, 0.0) * kw_per_soc * battery.discharge_efficiency
    taking_kw = max(most - now, 0.0) * kw_per_soc / battery.charge_efficiency
    return -min(giving_kw, battery.max_discharge_kw, most_kw), min(taking_kw, battery.max_charge_kw, most_kw)


def generator_range_kw(generator: Generator, kw: float | None, step_s: float) -> tuple[float, float]:
    """What its ramp reaches from `kw`, which is negative. With none, all of its range."""
    most_kw = min(generator.rated_kw, generator.max_kva or generator.rated_kw)
    if kw is None:
        return -most_kw, 0.0
    kw, ramp_kw = min(max(kw, -most_kw), 0.0), generator.ramp_kw(step_s)
    return max(kw - ramp_kw, -most_kw), min(kw + ramp_kw, 0.0)
