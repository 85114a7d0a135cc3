"""The parameters of the connection's optional terms, and of panels. Units are `Scale`'s."""

import math
from collections.abc import Mapping

import numpy as np

from edge.arrays import Floats
from edge.policies.needs import Peak
from edge.policies.plan import Situation
from edge.policies.scale import Scale, Values
from edge.site.connection import Smoothing
from edge.site.schema import Site
from edge.solvers.structure import feeders


def peak_values(site: Site, situation: Situation, scale: Scale) -> Values:
    """With no peak so far, all import raises it."""
    peak = situation.peak or Peak(0.0, math.inf)
    next_month = situation.start + situation.step_s * np.arange(scale.steps) >= peak.resets_at
    return {
        "peak_this_month": np.where(next_month, 0.0, 1.0),
        "peak_next_month": np.where(next_month, 1.0, 0.0),
        "peak_paid": np.maximum(np.where(next_month, peak.next_kw, peak.kw), 0) / scale.kw,
        "peak_rise_price": scale.per_kw(site.grid.demand_charge_per_kw),
    }


def smoothing_values(smoothing: Smoothing, situation: Situation, scale: Scale) -> Values:
    """Steps that the earlier plan does not reach, or has as NaN, are not damped."""
    earlier = np.full(scale.steps, np.nan)
    if situation.earlier_grid_kw is not None:
        earlier[: len(situation.earlier_grid_kw)] = situation.earlier_grid_kw[: scale.steps]
    return {
        "range_price": scale.per_kw(smoothing.range_cost),
        "slope_price": scale.per_kw(smoothing.slope_cost),
        "curvature_weight": scale.per_kw(smoothing.curvature_cost, 2),
        "damping_weight": scale.hourly_square(smoothing.damping_cost) * ~np.isnan(earlier),
        "damping_earlier": np.nan_to_num(earlier) / scale.kw,
    }


def feeder_values(site: Site, scale: Scale, penalty: float, fixed_kw: Mapping[str, Floats]) -> Values:
    """What else a panel feeds may be off, so it makes no room for current that flows back."""
    values: Values = {}
    for index, (name, members, kw_per_a) in enumerate(feeders(site)):
        panel = site.panels[name]
        taken_kw = sum(weight * fixed_kw[member] for member, weight in members if member in fixed_kw)
        room_a = max(panel.max_current_a - panel.other_current_a, 0.0)
        values[f"feeder{index}_min"] = (-panel.max_current_a * kw_per_a - taken_kw) / scale.kw
        values[f"feeder{index}_max"] = (room_a * kw_per_a - taken_kw) / scale.kw
        values[f"feeder{index}_price"] = scale.put_off(penalty)
    return values
