"""The best that a controller could do if it knew the whole period."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edge.control.peak import PeakKeeper
from edge.policies import Mpc, Plan, Situation
from edge.policies.needs import Need, Room
from edge.site.schema import DAY_S, Site
from edge.solvers.structure import SiteStructure
from hil.bill import Bill
from hil.period import Period

WINDOW_STEPS = 3400  # a month of quarter hours is solved whole
LOOK_AHEAD_S = 4 * DAY_S


def perfect_foresight(
    site: Site, period: Period, progress: Callable[[float], None] = lambda _: None
) -> tuple[float, dict[str, float]]:
    """Its bill, and the kWh that each device takes. Batteries end no emptier than they began.

    A long period is solved in windows, each of which sees four days beyond the part that is kept.
    """
    from codegen.problems.site import site_model
    from codegen.reference import best_reference

    truth = period.truth
    rest = replace(
        truth, batteries={name: replace(each, soc_final=each.soc) for name, each in truth.batteries.items()}
    )
    bill, taken_kwh = Bill(site, period), dict.fromkeys(site.powered, 0.0)
    while steps := len(rest.load_kw):
        kept, seen = _window(site, rest)
        solver = best_reference(site_model(SiteStructure.of(site, seen)))
        plan = Mpc(solver).plan(site, _rows(rest, 0, seen))
        kvar = sum(
            plan.device_kvar.values(), np.zeros(seen) if rest.load_kvar is None else rest.load_kvar[:seen]
        )
        for row, grid_kw in enumerate(plan.grid_kw[:kept].tolist()):
            bill.add(rest.start + row * rest.step_s, rest.step_s, grid_kw, float(kvar[row]))
        for name, kw in plan.device_kw.items():
            taken_kwh[name] += float(kw[:kept].sum()) * rest.step_s / 3600
            if generator := site.generators.get(name):
                bill.fuel += sum(map(generator.hourly_cost, (-kw[:kept]).tolist())) * rest.step_s / 3600
        rest = _after(site, _rows(rest, kept, steps), plan, kept)
        progress(1 - len(rest.load_kw) / len(truth.load_kw))
    return bill.total, taken_kwh


def _window(site: Site, rest: Situation) -> tuple[int, int]:
    """The steps to keep, and to look at. A month with a demand charge is never split."""
    steps, overlap = len(rest.load_kw), math.ceil(LOOK_AHEAD_S / rest.step_s)
    if rest.peak:
        kept = math.ceil((rest.peak.resets_at - rest.start) / rest.step_s)
        return min(kept, steps), min(kept + overlap, steps)
    seen = max(WINDOW_STEPS, 3 * overlap)
    return (steps, steps) if steps <= seen else (seen - overlap, seen)


def _rows(whole: Situation, first: int, last: int) -> Situation:
    rows = np.s_[first:last]
    start, end = (whole.start + row * whole.step_s for row in (first, last))
    columns = ("load_kw", "import_price", "export_price", "lowest_grid_kw", "highest_grid_kw", "load_kvar")
    return replace(
        whole,
        start=start,
        pv_kw={name: kw[rows] for name, kw in whole.pv_kw.items()},
        demand_kw={name: kw[rows] for name, kw in whole.demand_kw.items()},
        rooms={name: Room(room.temperature_c, room.ambient_c[rows]) for name, room in whole.rooms.items()},
        needs={
            n: tuple(x for x in each if x.start < end and start < x.end) for n, each in whole.needs.items()
        },
        **{name: getattr(whole, name)[rows] for name in columns if getattr(whole, name) is not None},
    )


def _after(site: Site, rest: Situation, plan: Plan, kept: int) -> Situation:
    """The rest of the period, from the state in which the plan's kept steps leave the site."""

    def unmet(name: str, need: Need) -> Need:
        first = max(math.floor((need.start - plan.situation.start) / rest.step_s), 0)
        met_kwh = float(plan.device_kw[name][first:kept].sum()) * rest.step_s / 3600
        return replace(need, kwh=max(need.kwh - met_kwh, 0.0))

    last = kept - 1
    return replace(
        rest,
        batteries={
            name: replace(each, soc=float(plan.soc[name][last])) for name, each in rest.batteries.items()
        },
        rooms={n: Room(float(plan.temperature_c[n][last]), room.ambient_c) for n, room in rest.rooms.items()},
        generating_kw={name: -float(plan.device_kw[name][last]) for name in rest.generating_kw},
        needs={name: tuple(unmet(name, need) for need in needs) for name, needs in rest.needs.items()},
        peak=PeakKeeper(site, rest.step_s).peak(rest.start) if rest.peak else None,
    )
