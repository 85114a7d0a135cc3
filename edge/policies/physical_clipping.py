"""PV that takes no orders is clipped by its hybrid inverter only while that is at its limit.

The convex problem cannot say "only", and may also clip it to dodge a price or an export limit.
"""

from collections.abc import Iterable

import numpy as np

from edge.arrays import Floats
from edge.policies.plan import Plan
from edge.policies.site_parameters import available_kw
from edge.site.schema import Site


def correct_clipping(site: Site, plan: Plan) -> None:
    """Give such PV its true power. Where other PV can be curtailed instead, the grid's power stays."""
    kw = plan.device_kw
    hybrid = {name for members, _ in site.shared_limits for name in members}
    for members, max_kw in site.shared_limits:
        fixed = [name for name in members if name in site.pvs and not site.pvs[name].curtailable]
        if not fixed:
            continue
        available = {name: available_kw(site, plan.situation, name) for name in fixed}
        obedient = [name for name, pv in site.pvs.items() if pv.curtailable]
        clipped = np.maximum(sum(available[name] + kw[name] for name in fixed), 0)
        restored = _curtail(kw, (name for name in obedient if name in members), clipped)
        beside = np.clip(max_kw + sum(kw[name] for name in members) - restored, 0, clipped - restored)
        _curtail(kw, (name for name in obedient if name not in hybrid), beside)
        total = sum(available[name] for name in fixed)
        for name in fixed:
            kw[name] = available[name] * ((clipped - restored - beside) / np.maximum(total, 1e-9) - 1)


def _curtail(kw: dict[str, Floats], names: Iterable[str], wanted_kw: Floats) -> Floats:
    """Returns what was done."""
    left = wanted_kw
    for name in names:
        cut = np.clip(-kw[name], 0, left)
        kw[name], left = kw[name] + cut, left - cut
    return wanted_kw - left
