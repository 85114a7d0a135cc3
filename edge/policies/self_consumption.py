"""Batteries absorb surplus and cover deficit. Prices play no part."""

import numpy as np

from edge.devices.fleet import BatteryRange, Fleet, PvRange
from edge.policies.plan import Plan, Situation
from edge.site.schema import Site


class SelfConsumption:
    """Its plan shows what to expect. With no worth of energy in it, the follower aims at zero grid power."""

    def plan(self, site: Site, situation: Situation) -> Plan:
        steps = len(situation.load_kw)
        device_kw = {name: np.zeros(steps) for name in (*site.batteries, *site.pvs)}
        soc = {name: np.zeros(steps) for name in situation.batteries}
        now = {name: state.soc for name, state in situation.batteries.items()}
        for step, seconds in enumerate(situation.hours * 3600):
            batteries = {}
            for name, state in situation.batteries.items():
                low, high = site.batteries[name].soc_range_kw(now[name], seconds)
                batteries[name] = BatteryRange(
                    max(low, -state.max_discharge_kw), min(high, state.max_charge_kw)
                )
            pvs = {
                name: PvRange(situation.pv_kw[name][step], pv.curtailable) for name, pv in site.pvs.items()
            }
            fleet = Fleet(situation.load_kw[step], batteries, pvs, site.shared_limits)
            fleet.self_consume(site.grid.range_kw[0])
            for name, kw in fleet.kw.items():
                device_kw[name][step] = kw
            for name in batteries:
                soc[name][step] = now[name] = site.batteries[name].soc_after(
                    now[name], fleet.kw[name], seconds
                )
        return Plan(situation, device_kw, soc)
