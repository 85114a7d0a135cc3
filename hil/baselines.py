"""The bills that a controller is measured against."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge.policies import Mpc, Situation
from edge.policies.plan import bill
from edge.site.schema import DAY_S, Site
from edge.solvers.structure import SiteStructure
from hil.period import Period
from hil.plant import Plant

WINDOW_STEPS = 3400  # a month of quarter hours is solved whole
LOOK_AHEAD_S = 4 * DAY_S


def simple_bill(site: Site, period: Period, *, use_batteries: bool) -> float:
    """No control, or self-consumption. Both curtail PV only at the export limit."""
    plant, seconds, cost = Plant(site), period.row_s, 0.0
    curtailable = [pv for pv in plant.pvs.values() if pv.spec.curtailable]
    for row, (load_kw, pv_kw) in enumerate(zip(period.load_kw, period.pv_kw, strict=True)):
        plant.expose(load_kw, pv_kw)
        if use_batteries:
            _self_consume(plant, load_kw, seconds)
        plant.advance(seconds)
        curtailed_kw = min(site.grid.range_kw[0] - plant.grid_kw, -sum(pv.kw for pv in curtailable))
        cost += period.cost(row, plant.grid_kw + max(curtailed_kw, 0.0), seconds)
    return cost


def _self_consume(plant: Plant, load_kw: float, seconds: float) -> None:
    """A hybrid inverter's batteries first take what it would clip. Then all share the rest by their room."""
    reach = {n: b.reach_kw(seconds, b.spec.soc_min, b.spec.soc_max) for n, b in plant.batteries.items()}
    net_kw = load_kw - sum(pv.available_kw for pv in plant.pvs.values())
    for members, max_kw in plant.site.shared_limits:
        spare_kw = max_kw - sum(plant.pvs[name].available_kw for name in members if name in plant.pvs)
        for name in (name for name in members if name in reach):
            reach[name] = (min(max(reach[name][0], -spare_kw), reach[name][1]), reach[name][1])
            spare_kw += reach[name][0]
        net_kw += max(-spare_kw, 0.0)
    base_kw = {name: max(lowest_kw, 0.0) for name, (lowest_kw, _) in reach.items()}
    net_kw += sum(base_kw.values())
    room_kw = {name: reach[name][net_kw < 0] - base_kw[name] for name in reach}
    share = min(-net_kw / total_kw, 1.0) if (total_kw := sum(room_kw.values())) else 0.0
    for name, battery in plant.batteries.items():
        battery.command(base_kw[name] + share * room_kw[name])


def perfect_foresight_bill(
    site: Site, period: Period, progress: Callable[[float], None] = lambda _: None
) -> float:
    """The best plan that knows the whole period, and ends no emptier than it began.

    A long period is solved in windows, each of which sees four days beyond the part that is kept.
    """
    from codegen.problems.site import site_model
    from codegen.reference import ReferenceSolver

    truth = period.truth
    steps, overlap = len(truth.load_kw), math.ceil(LOOK_AHEAD_S / truth.step_s)
    window = max(WINDOW_STEPS, 3 * overlap)
    first, cost = 0, 0.0
    batteries = {name: replace(state, soc_final=state.soc) for name, state in truth.batteries.items()}
    while first < steps:
        last = min(first + window, steps)
        kept = last - first if last == steps else window - overlap
        part = replace(
            _part(truth, first, last),
            batteries=batteries,
            soc_final=max((b.soc for b in truth.batteries.values()), default=None),
        )
        solver = ReferenceSolver(site_model(SiteStructure.of(site, last - first)), "HIGHS", reuse=False)
        plan = Mpc(solver).plan(site, part)
        cost += bill((plan.grid_kw * part.hours)[:kept], part.import_price[:kept], part.export_price[:kept])
        batteries = {n: replace(each, soc=float(plan.soc[n][kept - 1])) for n, each in batteries.items()}
        first += kept
        progress(first / steps)
    return cost


def _part(whole: Situation, first: int, last: int) -> Situation:
    rows = np.s_[first:last]
    return replace(
        whole,
        start=whole.start + first * whole.step_s,
        load_kw=whole.load_kw[rows],
        pv_kw={name: kw[rows] for name, kw in whole.pv_kw.items()},
        import_price=whole.import_price[rows],
        export_price=whole.export_price[rows],
    )
