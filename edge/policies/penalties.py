"""The order of priority among soft limits, as prices in the horizon's largest."""

import math

from edge.devices import CurtailableLoad, ThermostaticLoad
from edge.policies.scale import Scale
from edge.site.schema import Site

FINAL_SOC_PENALTY = 10.0
EXPECTED_CAR_PENALTY = 15.0
SOC_PENALTY = 30.0  # for a kWh that stays out of bounds for a day, or the whole horizon if that is shorter
CAR_PENALTY = 40.0
GRID_PENALTY = 100.0
COMFORT_PENALTY = 5.0  # at least, for a kWh that a room lacks for one step

SPREAD = 0.15  # of a rank's price, from the first kWh that is missed to the last
RANK_MARGIN = 1.35  # covers the spread, and the discount on a later breach
MAX_LADDER = 1e3  # from the cars to the grid; more would cost the solver its accuracy


class Penalties:
    """Each priority of load is a rank between the cars and the grid.

    Ranks lie so far apart that a higher one wins even hours later, through a battery's losses.
    """

    def __init__(self, site: Site, scale: Scale) -> None:
        firmness = 1 + _dearest_other_cost(site, scale) / COMFORT_PENALTY
        self.final_soc = FINAL_SOC_PENALTY * firmness
        self.expected_car = EXPECTED_CAR_PENALTY * firmness
        self.car = CAR_PENALTY * firmness
        self.grid = GRID_PENALTY * firmness
        self.spread = SPREAD
        self.load: dict[str, float] = {}
        if site.loads or site.chargers:
            self._rank_loads(site, scale, firmness)
        self.panel = 2 * self.grid

    def _rank_loads(self, site: Site, scale: Scale, firmness: float) -> None:
        priorities = sorted({load.priority for load in site.loads.values()})
        round_trips = [
            battery.charge_efficiency * battery.discharge_efficiency * battery.retention(site.horizon.length)
            for battery in site.batteries.values()
        ]
        widest = MAX_LADDER ** (1 / (len(priorities) + 1))
        ratio = RANK_MARGIN / max(min(round_trips, default=1.0), RANK_MARGIN / widest)
        self.spread = min(SPREAD, (ratio - 1) / 2)
        rooms = [load for load in site.loads.values() if isinstance(load, ThermostaticLoad)]
        comfort = [COMFORT_PENALTY * firmness * lasting_steps(room, scale) for room in rooms]
        lowest = max([self.car * ratio, *comfort])
        self.load = {n: lowest * ratio ** priorities.index(load.priority) for n, load in site.loads.items()}
        self.grid = max(self.grid, lowest * ratio ** len(priorities))


def lasting_steps(room: ThermostaticLoad, scale: Scale) -> float:
    """For how many steps of the horizon a kWh of heat counts, as it fades."""
    fading = 3600 * scale.kwh / scale.kw / room.time_constant
    return math.expm1(-fading * scale.steps) / math.expm1(-fading)


def _dearest_other_cost(site: Site, scale: Scale) -> float:
    """A bound on what one more kWh can cost beyond the tariff. Every penalty must exceed it."""
    step_h, smoothing = scale.kwh / scale.kw, site.grid.smoothing
    per_kw = site.grid.demand_charge_per_kw + smoothing.range_cost + 2 * smoothing.slope_cost
    per_kw += 12 * smoothing.curvature_cost * scale.kw
    per_kwh = [0.0]
    for battery in site.batteries.values():
        stress, kw = battery.stress, battery.rated_kw
        changing = (2 * stress.cycling_cost + 4 * stress.swing_cost * kw) / step_h
        deep_kwh = max(stress.deep_soc - battery.soc_min, 0.0) * battery.capacity_kwh
        hours = min(scale.steps * step_h, 24)
        per_kwh.append(2 * stress.power_cost * kw + changing + 2 * stress.depth_cost * deep_kwh * hours)
    per_kwh += [2 * pv.curtailment_cost * pv.rated_kw for pv in site.pvs.values()]
    per_kwh += [2 * each.quadratic_cost * each.rated_kw for each in site.generators.values()]
    per_kwh += [each.discharge_cost_per_kwh for each in site.chargers.values() if each.max_discharge_kw]
    per_kwh += [
        (load.value_per_kwh or 0.0) + 2 * load.quadratic_cost * load.rated_kw
        for load in site.loads.values()
        if isinstance(load, CurtailableLoad)
    ]
    damping = 2 * smoothing.damping_cost * scale.kw
    return (per_kw / step_h + damping + site.grid.reactive_price_per_kvarh + max(per_kwh)) / scale.price
