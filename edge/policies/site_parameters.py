"""Turns a site and a situation into the scaled parameters of `codegen.problems.site`, and back.

Power is in units of `unit_kw`, energy in `unit_kw` for one step, and prices in the horizon's largest.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from edge.arrays import Floats
from edge.devices import Battery
from edge.policies.leftover import leftover_worth
from edge.policies.plan import BatteryState, Plan, Situation
from edge.site.schema import Site
from edge.solvers.interface import Solution
from edge.solvers.structure import model_names

# The order of priority among soft limits, as multiples of the horizon's largest price.
GRID_PENALTY = 100.0
SOC_PENALTY = 30.0  # for a kWh that stays out of bounds for a day, or the whole horizon if that is shorter
FINAL_SOC_PENALTY = 10.0

TIE_BREAK = 1e-4  # of a typical price
TAPER_SOC = 0.15  # this near to its bound, a battery's live limit is put down to its SoC
TAPER_HOLD_S = 3600


class SiteParameters:
    def __init__(self, site: Site, situation: Situation) -> None:
        self.site = site
        self.situation = situation
        self.names = model_names(site)
        self.unit_kw = max(site.scale_kw, float(np.abs(situation.load_kw).max()) / 10)
        self._unit_kwh = self.unit_kw * situation.step_s / 3600
        self._lengths = situation.hours * (3600 / situation.step_s)
        self._lateness = _ramp(len(self._lengths))

        sizes = np.maximum(np.abs(situation.import_price), np.abs(situation.export_price))
        wear = max((battery.wear_cost_per_kwh for battery in site.batteries.values()), default=0.0)
        self._unit_price = max(float(sizes.max()), wear) or 1.0
        self._tie = TIE_BREAK * (float(sizes.mean()) / self._unit_price or 1.0)

        self.values: dict[str, Floats | float] = {"load": situation.load_kw / self.unit_kw}
        self._add_pv()
        # What the grid would carry with idle batteries and no curtailment.
        self._net = self.vector("load") - self._total(site.pvs, "available")
        for name, battery in site.batteries.items():
            self._add_battery(name, battery)
        self._add_grid()

    def vector(self, name: str) -> Floats:
        return np.asarray(self.values[name])

    def grid_reach(self) -> tuple[Floats, Floats]:
        """The most that the devices could make the site import, and export, at each step."""
        absorbed = self._total(self.site.batteries, "charge_max") + self._total(
            self.site.pvs, "curtailed_max"
        )
        return self._net + absorbed, self._total(self.site.batteries, "discharge_max") - self._net

    def plan(self, solution: Solution, solve_seconds: tuple[float, ...]) -> Plan:
        found, names = solution.values, self.names
        device_kw, soc, worth = {}, {}, {}
        for name, battery in self.site.batteries.items():
            key = names[name]
            device_kw[name] = (found[f"{key}_charge"] - found[f"{key}_discharge"]) * self.unit_kw
            if name in self.situation.batteries:
                energy = found[f"{key}_inside"] + found[f"{key}_outside"]
                soc[name] = energy * (self._unit_kwh / battery.capacity_kwh)
                worth[name] = found[f"{key}_worth"] * self._unit_price
        for name in self.site.pvs:
            key = names[name]
            device_kw[name] = (found[f"{key}_curtailed"] - self.vector(f"{key}_available")) * self.unit_kw
        return Plan(self.situation, device_kw, soc, worth, solve_seconds)

    def _total(self, devices: Iterable[str], suffix: str) -> Floats:
        return sum((self.vector(f"{self.names[name]}_{suffix}") for name in devices), 0 * self._lengths)

    def _add_pv(self) -> None:
        available = {name: self.situation.pv_kw[name] / self.unit_kw for name in self.site.pvs}
        # An inverter that draws a little at night has nothing to curtail.
        curtailable = {
            name: np.maximum(available[name], 0) * pv.curtailable for name, pv in self.site.pvs.items()
        }
        for index, (members, max_kw) in enumerate(self.site.shared_limits):
            limit = self.values[f"inverter{index}_max"] = max_kw / self.unit_kw
            # A hybrid inverter clips even PV that takes no orders.
            fixed = [name for name in members if name in available and not self.site.pvs[name].curtailable]
            total = sum(available[name] for name in fixed)
            for name in fixed:
                curtailable[name] = np.maximum(available[name], 0) * (1 - limit / np.maximum(total, limit))
        for name in self.site.pvs:
            key = self.names[name]
            self.values[f"{key}_available"] = available[name]
            self.values[f"{key}_curtailed_max"] = curtailable[name]
            self.values[f"{key}_curtailed_price"] = self._tie / 2 * self._lengths

    def _add_battery(self, name: str, battery: Battery) -> None:
        situation, lengths = self.situation, self._lengths
        steps = len(lengths)
        # One that is not to be used rests clear of its bounds, where it cannot make the problem degenerate.
        state = situation.batteries.get(name) or BatteryState(
            (battery.soc_min + battery.soc_max) / 2, 0.0, 0.0
        )
        capacity = battery.capacity_kwh / self._unit_kwh
        lowest, highest = battery.soc_min * capacity, battery.soc_max * capacity
        retention = battery.retention(situation.step_s)
        initial = state.soc * capacity * retention ** lengths[0]
        idle = initial * retention ** np.arange(steps)
        outside_price = SOC_PENALTY / min(steps, 86400 / situation.step_s)
        if initial > highest:
            # Self-discharge alone may later take it below its lower bound; that part is then free.
            outside_prices = np.where(idle > lowest, outside_price, 0.0)
        else:
            outside_prices = np.full(steps, -outside_price)

        nearly_full = state.soc > battery.soc_max - TAPER_SOC
        nearly_empty = state.soc < battery.soc_min + TAPER_SOC
        present = name in situation.batteries
        charge_max = self._power_limit(battery.max_charge_kw, state.max_charge_kw, nearly_full and present)
        discharge_max = self._power_limit(
            battery.max_discharge_kw, state.max_discharge_kw, nearly_empty and present
        )
        if not self.site.rules.charge_from_grid:
            charge_max = np.clip(-self._net, 0, charge_max)
        if not self.site.rules.export_from_battery:
            discharge_max = np.clip(self._net, 0, discharge_max)

        target = situation.soc_final
        wear = battery.wear_cost_per_kwh / self._unit_price
        values: dict[str, Floats | float] = {
            "initial": initial,
            "retention": retention,
            "gain": lengths * battery.charge_efficiency,
            "drain": lengths / battery.discharge_efficiency,
            "charge_max": charge_max,
            "discharge_max": discharge_max,
            "charge_price": self._tie * (1 + self._lateness) * lengths,  # store free energy early
            "discharge_price": wear * lengths,
            "inside_min": lowest,
            "inside_max": highest,
            "outside_min": np.minimum(idle - lowest, 0),
            "outside_max": np.maximum(idle - highest, 0),
            "outside_price": outside_prices,
            "final_min": -1.0 if target is None or not present else target * capacity,
            "final_worth": leftover_worth(battery, situation) / self._unit_price if target is None else 0.0,
            "shortfall_price": FINAL_SOC_PENALTY,
        }
        key = self.names[name]
        self.values |= {f"{key}_{suffix}": value for suffix, value in values.items()}

    def _power_limit(self, rated_kw: float, live_kw: float, tapering: bool) -> Floats:
        """A limit that comes from the SoC passes once the battery moves; any other is taken to last."""
        limit = np.full(len(self._lengths), max(live_kw, 0.0) / self.unit_kw)
        if tapering:
            limit[max(int(TAPER_HOLD_S // self.situation.step_s), 1) :] = rated_kw / self.unit_kw
        return limit

    def _add_grid(self) -> None:
        situation, lengths = self.situation, self._lengths
        lowest_kw, highest_kw = self.site.grid.range_kw
        most_import, most_export = self.grid_reach()
        # A breach later is better than one now: the forecast may be wrong.
        penalty = GRID_PENALTY * (1 - self._lateness / 10) * lengths
        buy_late = 3 * self._tie * (1 - self._lateness)
        self.values |= {
            # With no limit, a bound just out of reach keeps the problem bounded and well scaled.
            "import_max": np.minimum(np.maximum(most_import, 0) + 1, highest_kw / self.unit_kw),
            "export_max": np.minimum(np.maximum(most_export, 0) + 1, -lowest_kw / self.unit_kw),
            "import_price": (situation.import_price / self._unit_price + self._tie + buy_late) * lengths,
            "export_price": situation.export_price / -self._unit_price * lengths,
            "over_import_price": penalty,
            "over_export_price": penalty,
        }


@lru_cache(maxsize=4)
def _ramp(steps: int) -> Floats:
    return np.linspace(0.0, 1.0, steps)
