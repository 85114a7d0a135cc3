"""Turns a site and a situation into the scaled parameters of `codegen.problems.site`, and back."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from edge.arrays import Floats
from edge.devices import Battery, CurtailableLoad, DeferrableLoad, ThermostaticLoad
from edge.policies.battery_allowance import BatteryAllowance
from edge.policies.connection_parameters import feeder_values, peak_values, smoothing_values
from edge.policies.flexible import Flexible, FlexibleParameters, temperatures_c
from edge.policies.leftover import leftover_worth
from edge.policies.order_parameters import order_values
from edge.policies.penalties import SOC_PENALTY, Penalties
from edge.policies.plan import BatteryState, Plan, Situation
from edge.policies.scale import Scale, Values
from edge.site.schema import Site
from edge.solvers.interface import Solution
from edge.solvers.structure import bars_battery_from_cars, model_names, reactive_devices

TAPER_SOC = 0.15  # this near to its bound, a battery's live limit is put down to its SoC
TAPER_HOLD_S = 3600
CONE_ROOM = 1e-6  # of an inverter's rating, so that its cone has an interior at full power


class SiteParameters:
    """Loads in `fixed_kw` are held at those powers."""

    def __init__(
        self, site: Site, situation: Situation, fixed_kw: Mapping[str, Floats] | None = None
    ) -> None:
        self.site = site
        self.situation = situation
        self.names = model_names(site)
        self.scale = scale = Scale(site, situation)
        self.penalties = Penalties(site, scale)
        self._fixed_kw = fixed_kw or {}

        self.values: Values = {"load": sum(self._fixed_kw.values(), situation.load_kw) / scale.kw}
        self._add_pv()
        # What the grid would carry with no curtailment, and all other devices idle.
        self._net = self.vector("load") - self._total(site.pvs, "available")
        self.flexible = self._flexible() if site.chargers or site.loads or site.generators else {}
        for device in self.flexible.values():
            self._add(device.key, device.values)
        self.flexible_takes = sum(device.takes for device in self.flexible.values())
        self.flexible_gives = sum(device.gives for device in self.flexible.values())
        self.allowance = None
        if bars_battery_from_cars(site):
            self.allowance = BatteryAllowance(self._net, [self.flexible[name] for name in site.loads])
            self.values |= self.allowance.values()
        for name, battery in site.batteries.items():
            self._add_battery(name, battery)
        self._add_grid()
        self._reactive = reactive_devices(site)
        if self._reactive:
            self._add_reactive()

    def vector(self, name: str) -> Floats:
        return np.asarray(self.values[name])

    def grid_reach(self) -> tuple[Floats, Floats]:
        """The most that the devices could make the site import, and export, at each step."""
        rules, batteries = self.site.rules, self.site.batteries
        taken = self._total(self.site.pvs, "curtailed_max") + self._net + self.flexible_takes
        given = self.flexible_gives - self._net
        # With flexible devices a battery's own bounds cannot keep a rule, so the grid's bounds help.
        if rules.charge_from_grid or not self.flexible:
            taken = taken + self._total(batteries, "charge_max")
        if rules.export_from_battery or not self.flexible:
            given = given + self._total(batteries, "discharge_max")
        return taken, given

    def most_discharge(self, name: str, live_kw: float) -> Floats | float:
        """What a battery may give where nothing is exported."""
        most = min(live_kw, self.site.batteries[name].max_kva or math.inf) / self.scale.kw
        return np.minimum(most, self.allowance.most) if self.allowance else most

    def flexible_power(self, solution: Solution) -> Floats:
        return sum((device.power(solution.values) for device in self.flexible.values()), 0 * self._net)

    def plan(self, solution: Solution, solve_seconds: tuple[float, ...]) -> Plan:
        found, names, scale, situation = solution.values, self.names, self.scale, self.situation
        device_kw, soc, worth = {}, {}, {}
        for name, battery in self.site.batteries.items():
            key = names[name]
            device_kw[name] = (found[f"{key}_charge"] - found[f"{key}_discharge"]) * scale.kw
            if name in situation.batteries:
                energy = found[f"{key}_inside"] + found[f"{key}_outside"]
                soc[name] = energy * (scale.kwh / battery.capacity_kwh)
                worth[name] = found[f"{key}_worth"] * scale.price
        for name in self.site.pvs:
            key = names[name]
            device_kw[name] = (found[f"{key}_curtailed"] - self.vector(f"{key}_available")) * scale.kw
        device_kw |= {name: device.power(found) * scale.kw for name, device in self.flexible.items()}
        device_kw |= self._fixed_kw
        device_kvar = {
            name: found[f"{names[name]}_reactive"] * (self.values[f"{names[name]}_usable"] * scale.kw)
            for name in self._reactive
        }
        temperature_c = {
            name: temperatures_c(load, situation.rooms[name], situation, device_kw[name])
            for name, load in self.site.loads.items()
            if isinstance(load, ThermostaticLoad) and name in situation.rooms
        }
        price = found["price"] / scale.lengths * scale.price
        return Plan(situation, device_kw, soc, worth, solve_seconds, device_kvar, temperature_c, price)

    def _add(self, key: str, values: Values) -> None:
        self.values |= {f"{key}_{suffix}": value for suffix, value in values.items()}

    def _flexible(self) -> dict[str, Flexible]:
        ahead, names = self.situation, self.names
        build, found = FlexibleParameters(ahead, self.scale, self.penalties), {}
        for name, charger in self.site.chargers.items():
            found[name] = build.need(name, names[name], charger, ahead.needs.get(name, ()))
        for name, load in self.site.loads.items():
            key, free = names[name], name not in self._fixed_kw
            if isinstance(load, DeferrableLoad):
                found[name] = build.need(name, key, load, ahead.needs.get(name, ()) if free else ())
            elif isinstance(load, CurtailableLoad):
                found[name] = build.curtailable(name, key, load, ahead.demand_kw.get(name) if free else None)
            else:
                found[name] = build.room(name, key, load, ahead.rooms.get(name) if free else None)
        for name, generator in self.site.generators.items():
            found[name] = build.generator(names[name], generator, ahead.generating_kw.get(name))
        return found

    def _total(self, devices: Iterable[str], suffix: str) -> Floats:
        return sum((self.vector(f"{self.names[name]}_{suffix}") for name in devices), 0 * self.scale.lengths)

    def _add_pv(self) -> None:
        available = {
            name: available_kw(self.site, self.situation, name) / self.scale.kw for name in self.site.pvs
        }
        # An inverter that draws a little at night has nothing to curtail.
        curtailable = {
            name: np.maximum(available[name], 0) * pv.curtailable for name, pv in self.site.pvs.items()
        }
        for index, (members, max_kw) in enumerate(self.site.shared_limits):
            limit = self.values[f"inverter{index}_max"] = max_kw / self.scale.kw
            # A hybrid inverter clips even PV that takes no orders.
            fixed = [name for name in members if name in available and not self.site.pvs[name].curtailable]
            total = sum(available[name] for name in fixed)
            for name in fixed:
                curtailable[name] = np.maximum(available[name], 0) * (1 - limit / np.maximum(total, limit))
        for name, pv in self.site.pvs.items():
            key = self.names[name]
            self.values[f"{key}_available"] = available[name]
            self.values[f"{key}_curtailed_max"] = curtailable[name]
            self.values[f"{key}_curtailed_price"] = self.scale.tie / 2 * self.scale.lengths
            if pv.curtailment_cost:
                self.values[f"{key}_curtailed_weight"] = self.scale.hourly_square(pv.curtailment_cost)

    def _add_battery(self, name: str, battery: Battery) -> None:
        situation, scale = self.situation, self.scale
        steps, lengths = scale.steps, scale.lengths
        soc_min = battery.soc_min if situation.islanded else max(battery.soc_min, battery.backup_soc)
        # One that is not to be used rests clear of its bounds, where it cannot make the problem degenerate.
        state = situation.batteries.get(name) or BatteryState((soc_min + battery.soc_max) / 2, 0.0, 0.0)
        capacity = battery.capacity_kwh / scale.kwh
        lowest, highest = soc_min * capacity, battery.soc_max * capacity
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
        charge_max = self._power_limit(
            battery, battery.max_charge_kw, state.max_charge_kw, nearly_full and present
        )
        discharge_max = self._power_limit(
            battery, battery.max_discharge_kw, state.max_discharge_kw, nearly_empty and present
        )
        if not self.site.rules.charge_from_grid:
            charge_max = np.clip(self.flexible_gives - self._net, 0, charge_max)
        if not self.site.rules.export_from_battery:
            discharge_max = np.clip(self._net + self.flexible_takes, 0, discharge_max)
        if self.allowance:
            discharge_max = np.minimum(discharge_max, self.allowance.most)

        target = situation.final_soc(name)
        wear = battery.wear_cost_per_kwh / scale.price
        values: Values = {
            "initial": initial,
            "retention": retention,
            "gain": lengths * battery.charge_efficiency,
            "drain": lengths / battery.discharge_efficiency,
            "charge_max": charge_max,
            "discharge_max": discharge_max,
            "charge_price": scale.tie * (1 + scale.lateness) * lengths,  # store free energy early
            "discharge_price": wear * lengths,
            "inside_min": lowest,
            "inside_max": highest,
            "outside_min": np.minimum(idle - lowest, 0),
            "outside_max": np.maximum(idle - highest, 0),
            "outside_price": outside_prices,
            "final_min": -1.0 if target is None or not present else target * capacity,
            "final_worth": leftover_worth(battery, situation) / scale.price if target is None else 0.0,
            "shortfall_price": self.penalties.final_soc,
        }
        stress = battery.stress
        if stress.power_cost:
            values["charge_weight"] = values["discharge_weight"] = scale.hourly_square(stress.power_cost)
        if stress.swing_cost or stress.cycling_cost:
            values["swing_weight"] = scale.per_kw(stress.swing_cost, 2)
            values["cycling_price"] = scale.per_kw(stress.cycling_cost)
        if stress.depth_cost:
            values["depth_weight"] = stress.depth_cost * scale.kwh / scale.price * scale.hours
            values["deep"] = stress.deep_soc * capacity
        self._add(self.names[name], values)

    def _power_limit(self, battery: Battery, rated_kw: float, live_kw: float, tapering: bool) -> Floats:
        """A limit that comes from the SoC passes once the battery moves; any other is taken to last."""
        limit = np.full(self.scale.steps, max(live_kw, 0.0) / self.scale.kw)
        if tapering:
            limit[max(int(TAPER_HOLD_S // self.situation.step_s), 1) :] = rated_kw / self.scale.kw
        return np.minimum(limit, battery.max_kva / self.scale.kw) if battery.max_kva else limit

    def _add_grid(self) -> None:
        site, situation, scale = self.site, self.situation, self.scale
        lowest_kw, highest_kw = situation.grid_range_kw(site)
        most_import, most_export = self.grid_reach()
        # With no limit, a bound just out of reach keeps the problem bounded and well scaled.
        import_room = float(site.rules.charge_from_grid or not self.flexible)
        export_room = float(site.rules.export_from_battery or not self.flexible)
        penalty = scale.put_off(self.penalties.grid)
        buy_late = 3 * scale.tie * (1 - scale.lateness)
        self.values |= {
            "import_max": np.minimum(np.maximum(most_import, 0) + import_room, highest_kw / scale.kw),
            "export_max": np.minimum(np.maximum(most_export, 0) + export_room, -lowest_kw / scale.kw),
            "import_price": (situation.import_price / scale.price + scale.tie + buy_late) * scale.lengths,
            "export_price": situation.export_price / -scale.price * scale.lengths,
            "over_import_price": penalty,
            "over_export_price": penalty,
        }
        if site.grid.demand_charge_per_kw:
            self.values |= peak_values(site, situation, scale)
        if any(vars(site.grid.smoothing).values()):
            self.values |= smoothing_values(site.grid.smoothing, situation, scale)
        if site.coordinator:
            self.values |= order_values(site, situation, scale, self.penalties)
        if site.panels:
            self.values |= feeder_values(site, scale, self.penalties.panel, self._fixed_kw)

    def _add_reactive(self) -> None:
        ahead, scale = self.situation, self.scale
        usable = {*ahead.batteries, *ahead.pv_kw, *ahead.generating_kw}
        for name, max_kva in self._reactive.items():
            apparent = max_kva / scale.kw * (1 + CONE_ROOM)
            self._add(self.names[name], {"apparent": apparent, "usable": float(name in usable)})
        self.values["reactive_load"] = 0.0 if ahead.load_kvar is None else ahead.load_kvar / scale.kw
        self.values["reactive_price"] = self.site.grid.reactive_price_per_kvarh / scale.price * scale.lengths


def available_kw(site: Site, situation: Situation, name: str) -> Floats:
    """What a PV inverter or a turbine could give."""
    if name not in situation.pv_kw:
        return 0 * situation.load_kw
    max_kva = site.pvs[name].max_kva
    return np.clip(situation.pv_kw[name], -max_kva, max_kva) if max_kva else situation.pv_kw[name]
