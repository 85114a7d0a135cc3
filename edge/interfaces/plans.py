"""The present plan with its forecasts, as far as a caller may see it."""

import math

import numpy as np

from edge.arrays import Floats
from edge.interfaces.devices import moment
from edge.interfaces.documents import DevicePlan, PlanDocument
from edge.interfaces.rights import Caller
from edge.runtime.runtime import Runtime


def plan_document(runtime: Runtime, caller: Caller) -> PlanDocument | None:
    plan, site = runtime.controller.schedule.plan, runtime.site
    if plan is None or plan.step_at(runtime.snapshot.time) is None:
        return None
    ahead, whole, steps = plan.situation, caller.sees(None), len(plan.situation.load_kw)
    limits_kw = np.broadcast_to(ahead.grid_range_kw(site)[1], steps)
    return PlanDocument(
        time=[moment(runtime, ahead.start + step * ahead.step_s) for step in range(steps)],
        step_s=ahead.step_s,
        import_price=_listed(ahead.import_price, 5),
        export_price=_listed(ahead.export_price, 5),
        load_kw=_listed(ahead.load_kw) if whole else None,
        available_kw={name: _listed(kw) for name, kw in ahead.pv_kw.items() if caller.sees(name)},
        grid_kw=_listed(plan.grid_kw) if whole else None,
        import_limit_kw=[kw if math.isfinite(kw) else None for kw in _listed(limits_kw)] if whole else None,
        cost=round(plan.cost, 4) if whole else None,
        devices={
            name: DevicePlan(
                kw=_listed(plan.device_kw[name]),
                soc=_listed(plan.soc[name], 4) if name in plan.soc else None,
                worth=_listed(plan.worth[name], 5) if name in plan.worth else None,
            )
            for name in site.powered
            if name in plan.device_kw and caller.sees(name)
        },
    )


def _listed(values: Floats, digits: int = 3) -> list[float]:
    return list((np.round(values, digits) + 0.0).tolist())
