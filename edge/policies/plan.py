"""What a policy is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from edge.arrays import Floats
from edge.policies.needs import Need, Peak, Room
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
    needs: dict[str, tuple[Need, ...]] = field(
        default_factory=dict
    )  # by charger or deferrable load, in order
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

    def final_soc(self, battery: str) -> float | None:
        own = self.batteries[battery].soc_final if battery in self.batteries else None
        return self.soc_final if own is None else own

    @property
    def hours(self) -> Floats:
        """How much of each step lies ahead."""
        hours = np.full(len(self.load_kw), self.step_s / 3600)
        hours[0] -= self.elapsed_s / 3600
        return hours


@dataclass(frozen=True, slots=True)
class Plan:
    situation: Situation
    device_kw: dict[str, Floats]
    soc: dict[str, Floats]  # at each step's end
    worth: dict[str, Floats] = field(default_factory=dict)  # of one more stored kWh
    solve_seconds: tuple[float, ...] = ()
    device_kvar: dict[str, Floats] = field(default_factory=dict)
    temperature_c: dict[str, Floats] = field(default_factory=dict)  # at each step's end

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
        lowest, highest = site.grid.range_kw
        missed = {
            "import_limit": np.maximum(self.grid_kw - highest, 0) @ self.situation.hours,
            "export_limit": np.maximum(lowest - self.grid_kw, 0) @ self.situation.hours,
        }
        for name in self.situation.batteries:
            battery, soc = site.batteries[name], self.soc[name]
            missed[f"{name}.soc_min"] = (battery.soc_min - soc.min()) * battery.capacity_kwh
            missed[f"{name}.soc_max"] = (soc.max() - battery.soc_max) * battery.capacity_kwh
            if (target := self.situation.final_soc(name)) is not None:
                missed[f"{name}.soc_final"] = (target - soc[-1]) * battery.capacity_kwh
        return {name: float(kwh) for name, kwh in missed.items() if kwh > 1e-4 * site.scale_kw}


class Policy(Protocol):
    def plan(self, site: Site, situation: Situation) -> Plan: ...


def bill(grid_kwh: Floats, import_price: Floats, export_price: Floats) -> float:
    return float(np.where(grid_kwh > 0, import_price, export_price) @ grid_kwh)
