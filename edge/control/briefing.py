"""Adds to a forecast all else that a policy must know: limits, needs, the peak and who owns what."""

import math
from dataclasses import fields, replace

import numpy as np

from edge.arrays import Floats
from edge.control.director import Director
from edge.control.view import View
from edge.policies import Situation
from edge.policies.directed import DirectedSituation, held_kw
from edge.site.connection import Grid
from edge.site.schema import Site

SPARE_LOAD, SURE_SUN = 1.05, 0.7
DIMMING_S = 2 * 3600.0  # a dimming order does not say when it ends; this is the plan's guess


def grid_ranges_kw(
    site: Site, start: float, step_s: float, steps: int, grid: Grid | None = None
) -> tuple[Floats, Floats]:
    """Each step's lowest and highest grid power, under timed limits and an evenly loaded current limit."""
    grid = grid or site.grid
    most_kw = _even_current_kw(site)
    lowest_kw, highest_kw = (
        np.full(steps, max(grid.range_kw[0], -most_kw)),
        np.full(steps, min(grid.range_kw[1], most_kw)),
    )
    starts = start + step_s * np.arange(steps)
    for limit in grid.limits:
        during = (limit.start < starts + step_s) & (starts < limit.end)
        if limit.import_limit_kw is not None:
            highest_kw[during] = np.minimum(highest_kw[during], limit.import_limit_kw)
        if limit.export_limit_kw is not None:
            lowest_kw[during] = np.maximum(lowest_kw[during], -limit.export_limit_kw)
    return lowest_kw, highest_kw


def present_ranges_kw(
    view: View, situation: Situation, grid: Grid
) -> tuple[Floats, Floats] | tuple[None, None]:
    """None where the site's own limits hold throughout. An island is planned as if it would last."""
    site, steps = view.site, len(situation.load_kw)
    if view.islanded:
        return np.zeros(steps), np.zeros(steps)
    if not (grid.limits or grid.max_current_a or view.dimmed_kw is not None):
        return None, None
    lowest_kw, highest_kw = grid_ranges_kw(site, situation.start, situation.step_s, steps, grid)
    if view.dimmed_kw is not None:
        dimmed = np.s_[: math.ceil(DIMMING_S / situation.step_s)]
        highest_kw[dimmed] = np.minimum(highest_kw[dimmed], view.dimmed_kw)
    return lowest_kw, highest_kw


def cautious(site: Site, situation: Situation) -> Situation:
    """A timed limit is not to be met only on average: for it, expect no less load than now, and less sun."""
    if situation.highest_grid_kw is None or situation.islanded:
        return situation
    narrowed = situation.highest_grid_kw < min(site.grid.range_kw[1], _even_current_kw(site))
    narrowed[0] = False
    load_kw = np.where(
        narrowed, SPARE_LOAD * np.maximum(situation.load_kw, situation.load_kw[0]), situation.load_kw
    )
    pv_kw = {name: np.where(narrowed, SURE_SUN * kw, kw) for name, kw in situation.pv_kw.items()}
    return replace(situation, load_kw=load_kw, pv_kw=pv_kw)


def _even_current_kw(site: Site) -> float:
    return 3 * site.grid.voltage_v * (site.grid.max_current_a or math.inf) / 1000


def directed(
    situation: Situation, view: View, director: Director, fixed_kw: dict[str, Floats]
) -> DirectedSituation:
    """A manual device that is not trusted counts as load, so it adds nothing."""
    for name in director.manual_kw.keys() & view.batteries.keys():
        fixed_kw[name] = held_kw(view.site, situation, name, director.manual_kw[name], director.left_s(name))
    for name in director.manual_kw.keys() - fixed_kw.keys() - view.site.pvs.keys():
        fixed_kw[name] = 0 * situation.hours
    values = {each.name: getattr(situation, each.name) for each in fields(Situation)}
    return DirectedSituation(
        **values, owners=director.owners, fixed_kw=fixed_kw, backup_soc=director.backup_soc
    )
