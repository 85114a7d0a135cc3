"""What a policy is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from edge.arrays import Floats
from edge.devices import CurtailableLoad, ThermostaticLoad
from edge.policies.need_windows import windows
from edge.policies.needs import Need, Peak, Room
from edge.policies.order import Order
from edge.site.schema import Site


@dataclass(frozen=True, slots=True)
class BatteryState:
    soc: float
    max_charge_kw: float
    max_discharge_kw: float
    soc_final: float | None = None  # as the situation's, for this battery alone


@dataclass(frozen=True, slots=True)
class Situation:
    """The present state and the forecasts. A device that is left out is not to be used."""

    start: float  # of the first step
    step_s: float
    load_kw: Floats
    pv_kw: dict[str, Floats]  # available, positive
    import_price: Floats
    export_price: Floats
    batteries: dict[str, BatteryState]
    elapsed_s: float = 0.0  # of the first step
    soc_final: float | None = None  # end at this or more, in place of a worth for what is left
    needs: dict[str, tuple[Need, ...]] = field(default_factory=dict)  # by charger or deferrable load
    demand_kw: dict[str, Floats] = field(default_factory=dict)  # what each curtailable load would take
    rooms: dict[str, Room] = field(default_factory=dict)
    generating_kw: dict[str, float] = field(default_factory=dict)  # each generator's output now, positive
    # Each step's limits, where timed ones, a phase or an island narrow the site's own.
    lowest_grid_kw: Floats | None = None
    highest_grid_kw: Floats | None = None
    islanded: bool = False  # the backup reserve is free to use
    peak: Peak | None = None
    load_kvar: Floats | None = None
    earlier_grid_kw: Floats | None = None  # what the last plan had for these steps
    order: Order | None = None  # the feeder coordinator's, on these steps
    surprises_kw: Floats | None = None  # scenarios of load less sun, one a row, each less their mean

    def final_soc(self, battery: str) -> float | None:
        own = self.batteries[battery].soc_final if battery in self.batteries else None
        return self.soc_final if own is None else own

    @property
    def hours(self) -> Floats:
        """How much of each step lies ahead."""
        hours = np.full(len(self.load_kw), self.step_s / 3600)
        hours[0] -= self.elapsed_s / 3600
        return hours

    @property
    def edges(self) -> Floats:
        """The present, and then each step's end."""
        edges = self.start + self.step_s * np.arange(len(self.load_kw) + 1, dtype=float)
        edges[0] += self.elapsed_s
        return edges

    def grid_range_kw(self, site: Site) -> tuple[Floats | float, Floats | float]:
        """The lowest and highest `grid_kw` that each step allows. Zero is always between them."""
        lowest, highest = (0.0, 0.0) if self.islanded else site.grid.range_kw
        return (
            lowest if self.lowest_grid_kw is None else np.clip(self.lowest_grid_kw, lowest, 0),
            highest if self.highest_grid_kw is None else np.clip(self.highest_grid_kw, 0, highest),
        )


@dataclass(frozen=True, slots=True)
class Plan:
    situation: Situation
    device_kw: dict[str, Floats]
    soc: dict[str, Floats]  # at each step's end
    worth: dict[str, Floats] = field(default_factory=dict)  # of one more stored kWh
    solve_seconds: tuple[float, ...] = ()
    device_kvar: dict[str, Floats] = field(default_factory=dict)
    temperature_c: dict[str, Floats] = field(default_factory=dict)  # at each step's end
    price: Floats | None = None  # of one more kWh of load at each step, penalties included

    @property
    def grid_kw(self) -> Floats:
        return sum(self.device_kw.values(), self.situation.load_kw)

    @property
    def cost(self) -> float:
        """The bill alone: no wear, penalty or worth of what is left."""
        ahead = self.situation
        return bill(self.grid_kw * ahead.hours, ahead.import_price, ahead.export_price)

    def step_at(self, time: float) -> int | None:
        index = int((time - self.situation.start) // self.situation.step_s)
        return index if 0 <= index < len(self.situation.load_kw) else None

    def shortfalls_kwh(self, site: Site) -> dict[str, float]:
        """The energy by which the plan misses each soft limit. Limits that it keeps are left out."""
        lowest, highest = self.situation.grid_range_kw(site)
        missed: dict[str, Floats | float] = {
            "import_limit": np.maximum(self.grid_kw - highest, 0) @ self.situation.hours,
            "export_limit": np.maximum(lowest - self.grid_kw, 0) @ self.situation.hours,
        }
        for name in filter(self.soc.__contains__, self.situation.batteries):  # a plug-in may give none
            battery, soc = site.batteries[name], self.soc[name]
            missed[f"{name}.soc_min"] = (battery.soc_min - soc.min()) * battery.capacity_kwh
            missed[f"{name}.soc_max"] = (soc.max() - battery.soc_max) * battery.capacity_kwh
            if (target := self.situation.final_soc(name)) is not None:
                missed[f"{name}.soc_final"] = (target - soc[-1]) * battery.capacity_kwh
            if battery.backup_soc > battery.soc_min and not self.situation.islanded:
                missed[f"{name}.backup_soc"] = (battery.backup_soc - soc.min()) * battery.capacity_kwh
        missed |= self._unserved_kwh(site)
        return {name: float(kwh) for name, kwh in missed.items() if kwh > 1e-4 * site.scale_kw}

    def _unserved_kwh(self, site: Site) -> dict[str, float]:
        """An expected car misses nothing, and nor does a load that is shed for its price."""
        ahead, missed = self.situation, {}
        hours, edges = ahead.hours, ahead.edges
        for name, needs in ahead.needs.items():
            kwh = self.device_kw.get(name, 0.0) * hours
            missed[f"{name}.energy"] = sum(
                max(window.need.kwh - window.need.max_kw * window.later_hours - kwh[window.steps].sum(), 0.0)
                for window in windows(needs, edges)
                if not window.need.expected
            )
        for name, load in site.loads.items():
            if isinstance(load, CurtailableLoad) and name in ahead.demand_kw:
                due_kw = ahead.demand_kw[name] * (1.0 if load.value_per_kwh is None else load.min_share)
                missed[f"{name}.demand"] = np.maximum(due_kw - self.device_kw.get(name, 0.0), 0) @ hours
            if isinstance(load, ThermostaticLoad) and name in self.temperature_c:
                course = self.temperature_c[name]
                worst_c = max(load.min_c - course.min(), course.max() - load.max_c)
                missed[f"{name}.comfort"] = worst_c / abs(load.c_per_kwh)
        return missed


class Policy(Protocol):
    def plan(self, site: Site, situation: Situation) -> Plan: ...


def bill(grid_kwh: Floats, import_price: Floats, export_price: Floats) -> float:
    return float(np.where(grid_kwh > 0, import_price, export_price) @ grid_kwh)
