"""An edgewatt policy that needs no solver."""

import numpy as np

from edge.policies import Plan, Situation
from edge.site.schema import Site


class CheapHours:
    """Batteries charge in the cheapest quarter of the horizon, and cover the load at other times."""

    def plan(self, site: Site, situation: Situation) -> Plan:
        device_kw = {name: -kw for name, kw in situation.pv_kw.items()}
        is_cheap = situation.import_price <= np.percentile(situation.import_price, 25)
        soc = {}
        for name, state in situation.batteries.items():
            battery, net_kw = site.batteries[name], sum(device_kw.values(), situation.load_kw)
            wanted_kw = np.where(is_cheap, np.inf, -net_kw).clip(-state.max_discharge_kw, state.max_charge_kw)
            powers, socs = [], [state.soc]
            for kw, seconds in zip(wanted_kw, 3600 * situation.hours, strict=True):
                powers.append(float(np.clip(kw, *battery.soc_range_kw(socs[-1], seconds))))
                socs.append(battery.soc_after(socs[-1], powers[-1], seconds))
            device_kw[name], soc[name] = np.array(powers), np.array(socs[1:])
        return Plan(situation, device_kw, soc)
