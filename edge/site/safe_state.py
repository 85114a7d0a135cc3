"""The currents that chargers fall back to with no controller."""

import math
from collections.abc import Mapping
from itertools import product

from edge.devices import Charger
from edge.devices.base import PHASES
from edge.site.connection import Grid, Panel

OTHER_LOAD = 0.5  # of the connection is left for what is not controlled
_ROUNDING = 1e-9


def safe_charger_kw(
    chargers: Mapping[str, Charger], grid: Grid, panels: Mapping[str, Panel]
) -> dict[str, float]:
    """Stated currents stand. The rest rise together while they fit; one that cannot start gets none."""
    room_a: dict[str | None, float] = {
        n: each.max_current_a - each.other_current_a for n, each in panels.items()
    }
    room_a[None] = (grid.max_current_a or math.inf) * (1 - OTHER_LOAD)
    free_a = {(panel, phase): room + _ROUNDING for panel, room in room_a.items() for phase in PHASES}
    free_kw = grid.range_kw[1] * (1 - OTHER_LOAD) + _ROUNDING
    circuits = {name: set(product((None, each.panel), each.phases)) for name, each in chargers.items()}
    currents_a = dict.fromkeys(chargers, 0.0)

    def raise_to(name: str, current_a: float) -> None:
        nonlocal free_kw
        more_a, currents_a[name] = current_a - currents_a[name], current_a
        free_kw -= chargers[name].kw_at(more_a)
        for circuit in circuits[name]:
            free_a[circuit] -= more_a

    for name, charger in chargers.items():
        raise_to(name, charger.safe_current_a or 0.0)
    is_overloaded = any(free_a[circuit] < 0 for each in circuits.values() for circuit in each)
    rising = [name for name, each in chargers.items() if each.safe_current_a is None and not is_overloaded]
    while rising:
        for name in list(rising):
            charger = chargers[name]
            current_a = min(max(currents_a[name] + 1, charger.min_current_a), charger.max_current_a)
            more_a = current_a - currents_a[name]
            if (
                0 < more_a <= min(free_a[each] for each in circuits[name])
                and charger.kw_at(more_a) <= free_kw
            ):
                raise_to(name, current_a)
            else:
                rising.remove(name)
    return {name: charger.kw_at(currents_a[name]) for name, charger in chargers.items()}
