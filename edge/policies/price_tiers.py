"""Demand response by price tiers: the dearer the power, the less the curtailable loads get."""

import numpy as np

from edge.arrays import Floats
from edge.devices import CurtailableLoad
from edge.policies.plan import Plan, Situation
from edge.site.schema import Site


class PriceTiers:
    """It needs no solver. Loads that a tier turns off get nothing, and the rest get its share together.

    They divide it so as to minimise `sum(priority * shed²)`, each keeping its `min_share`.
    """

    def plan(self, site: Site, situation: Situation) -> Plan:
        device_kw = {name: np.zeros(len(situation.load_kw)) for name in site.powered}
        device_kw |= {name: -kw for name, kw in situation.pv_kw.items()}
        loads = {
            name: load
            for name, load in site.loads.items()
            if isinstance(load, CurtailableLoad) and name in situation.demand_kw
        }
        tiers = sorted(site.price_tiers, key=lambda tier: -tier.above)
        for step, price in enumerate(situation.import_price):
            tier = next((tier for tier in tiers if price >= tier.above), None)
            running = {name: load for name, load in loads.items() if not tier or name not in tier.off}
            demand_kw = {name: max(float(situation.demand_kw[name][step]), 0.0) for name in running}
            for name, kw in _divide(running, demand_kw, tier.share if tier else 1.0).items():
                device_kw[name][step] = kw
        return Plan(situation, device_kw, {})


def _divide(loads: dict[str, CurtailableLoad], demand_kw: dict[str, float], share: float) -> dict[str, float]:
    """Stepped loads go to their nearest level, lowest priority first, and the others make up for that."""
    budget_kw, free, given = share * sum(demand_kw.values()), dict(loads), {}
    stepped = sorted((name for name, load in loads.items() if load.steps), key=lambda n: loads[n].priority)
    for name in stepped:
        load, wanted_kw = loads[name], demand_kw[name]
        kw = _continuous(free, demand_kw, budget_kw)[name]
        del free[name]
        step_kw = load.rated_kw / (load.steps or 1)
        lower = load.level_kw(kw)
        upper = min(lower + step_kw, wanted_kw)
        others_kw = sum(other.min_share * demand_kw[each] for each, other in free.items())
        nearer_and_fits = upper - kw <= kw - lower and upper + others_kw <= budget_kw + 1e-9
        given[name] = upper if nearer_and_fits or lower < load.min_share * wanted_kw - 1e-9 else lower
        budget_kw -= given[name]
    return given | _continuous(free, demand_kw, budget_kw)


def _continuous(
    loads: dict[str, CurtailableLoad], demand_kw: dict[str, float], budget_kw: float
) -> dict[str, float]:
    """Each sheds `level / priority`, down to its least share. The level makes the total fit."""
    demand: Floats = np.array([demand_kw[name] for name in loads])
    priority = np.array([load.priority for load in loads.values()])
    most = demand * [1 - load.min_share for load in loads.values()]
    levels = np.unique(np.append(most * priority, 0.0))
    totals = np.minimum(levels[:, None] / priority, most).sum(axis=1)
    level = np.interp(demand.sum() - budget_kw, totals, levels)
    return dict(zip(loads, (demand - np.minimum(level / priority, most)).tolist(), strict=True))
