"""The parameters of `codegen.problems.order`. Units are `Scale`'s."""

import numpy as np

from edge.arrays import Floats
from edge.policies.order import Column
from edge.policies.penalties import Penalties
from edge.policies.plan import Situation
from edge.policies.scale import Scale, Values
from edge.site.schema import Site

# As parts of the penalty on the connection's own limits, which come first. Cars rank between the first two.
BOUNDS, BATTERY_POWER, TARGET, STORED = 0.5, 0.3, 0.2, 0.1
# The present bound is dearer by more than a battery's losses, or a plan would break it to make room.
BOUNDS_NOW = 0.85


def order_values(site: Site, situation: Situation, scale: Scale, penalties: Penalties) -> Values:
    def column(name: Column, unit: float) -> Floats:
        return situation.order.column(name) / unit if situation.order else np.full(scale.steps, np.nan)

    battery, target = column("battery_kw", scale.kw), column("target_kw", scale.kw)
    net = (situation.load_kw - sum(situation.pv_kw.values())) / scale.kw
    reach = 4 + float(np.abs(net).max())  # each of the four groups of devices is at most 1
    unusable = 0.0
    for name, each in site.batteries.items():
        floor = max(each.soc_min, each.backup_soc)
        resting = floor if name in situation.batteries else (floor + each.soc_max) / 2
        unusable += resting * each.capacity_kwh / scale.kwh
    return {
        "order_battery": np.nan_to_num(battery),
        "order_battery_price": scale.put_off(BATTERY_POWER * penalties.grid) * ~np.isnan(battery),
        "order_target_power": np.nan_to_num(target),
        "order_target_weight": TARGET * penalties.grid * scale.lengths * ~np.isnan(target),
        **_range("order_grid", column("lowest_kw", scale.kw), column("highest_kw", scale.kw), reach),
        "order_grid_price": scale.put_off(penalties.grid)
        * np.where(np.arange(scale.steps), BOUNDS, BOUNDS_NOW),
        **_range(
            "order_stored",
            column("least_kwh", scale.kwh) + unusable,
            column("most_kwh", scale.kwh) + unusable,
            1 + sum(each.capacity_kwh for each in site.batteries.values()) / scale.kwh,
        ),
        "order_stored_price": STORED * penalties.grid * scale.lengths,
    }


def _range(name: str, lowest: Floats, highest: Floats, reach: float) -> Values:
    """A missing bound lies just out of reach, which keeps the problem well scaled."""
    lowest, highest = np.nan_to_num(lowest, nan=-reach), np.nan_to_num(highest, nan=reach)
    ends = np.clip([lowest, highest], -reach, reach)
    return {f"{name}_min": ends.min(axis=0), f"{name}_max": ends.max(axis=0)}
