"""Batteries absorb surplus and cover deficit, and loads run as soon as they can. Prices play no part."""

import numpy as np

from edge.arrays import Floats
from edge.devices import ThermostaticLoad
from edge.devices.fleet import BatteryRange, Fleet, PvRange
from edge.policies.plan import Plan, Situation
from edge.site.schema import Site


class SelfConsumption:
    """Its plan only shows what to expect: the controller applies the rule itself, each cycle."""

    def plan(self, site: Site, situation: Situation) -> Plan:
        steps = len(situation.load_kw)
        flexible_kw = _unmanaged_kw(site, situation)
        load_kw = sum(flexible_kw.values(), situation.load_kw)
        device_kw = {name: np.zeros(steps) for name in site.powered} | flexible_kw
        soc = {name: np.zeros(steps) for name in situation.batteries}
        now = {name: state.soc for name, state in situation.batteries.items()}
        for step, seconds in enumerate(situation.hours * 3600):
            batteries = {}
            for name, state in situation.batteries.items():
                battery = site.batteries[name]
                reserve = 0.0 if situation.islanded else max(battery.backup_soc - battery.soc_min, 0.0)
                batteries[name] = BatteryRange(
                    max(battery.soc_range_kw(now[name] - reserve, seconds)[0], -state.max_discharge_kw),
                    min(battery.soc_range_kw(now[name], seconds)[1], state.max_charge_kw),
                )
            pvs = {
                name: PvRange(situation.pv_kw[name][step], pv.curtailable) for name, pv in site.pvs.items()
            }
            fleet = Fleet(load_kw[step], batteries, pvs, site.shared_limits)
            lowest_kw = situation.lowest_grid_kw
            fleet.self_consume(site.grid.range_kw[0] if lowest_kw is None else lowest_kw[step])
            for name, kw in fleet.kw.items():
                device_kw[name][step] = kw
            for name in batteries:
                soc[name][step] = now[name] = site.batteries[name].soc_after(
                    now[name], fleet.kw[name], seconds
                )
        return Plan(situation, device_kw, soc)


def _unmanaged_kw(site: Site, situation: Situation) -> dict[str, Floats]:
    ends = situation.start + situation.step_s * np.arange(1, len(situation.load_kw) + 1)
    powers_kw = dict(situation.demand_kw)
    for name, needs in situation.needs.items():
        taken_kwh = np.zeros(len(ends))
        for need in needs:
            begins = max(need.start, situation.start + situation.elapsed_s)
            taken_kwh += np.clip((np.minimum(ends, need.end) - begins) / 3600 * need.max_kw, 0, need.kwh)
        powers_kw[name] = np.diff(taken_kwh, prepend=0.0) / situation.hours
    for name, room in situation.rooms.items():
        if isinstance(load := site.loads[name], ThermostaticLoad):
            lost_c_per_h = ((load.min_c + load.max_c) / 2 - room.ambient_c) * 3600 / load.time_constant
            powers_kw[name] = np.clip(lost_c_per_h / load.c_per_kwh, 0, load.rated_kw)
    return powers_kw
