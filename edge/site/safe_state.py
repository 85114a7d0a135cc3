"""The currents that chargers fall back to with no controller."""

import math
from collections.abc import Mapping

from edge.devices import Charger
from edge.site.connection import Grid, Panel

OTHER_LOAD = 0.5  # of the connection is left for what is not controlled


def safe_charger_kw(
    chargers: Mapping[str, Charger], grid: Grid, panels: Mapping[str, Panel]
) -> dict[str, float]:
    """Stated currents stand. The rest rise together while they fit; one that cannot start gets none."""
    currents_a = {name: charger.safe_current_a or 0.0 for name, charger in chargers.items()}

    def fits() -> bool:
        phase_a: dict[tuple[str | None, str], float] = {}
        for name, charger in chargers.items():
            for key in {(panel, phase) for panel in (None, charger.panel) for phase in charger.phases}:
                phase_a[key] = phase_a.get(key, 0.0) + currents_a[name]
        room_a = {name: panel.max_current_a - panel.other_current_a for name, panel in panels.items()}
        main_a = (grid.max_current_a or math.inf) * (1 - OTHER_LOAD)
        total_kw = sum(charger.kw_at(currents_a[name]) for name, charger in chargers.items())
        return total_kw <= grid.range_kw[1] * (1 - OTHER_LOAD) and all(
            current_a <= (room_a[panel] if panel else main_a) for (panel, _), current_a in phase_a.items()
        )

    rising = [name for name, charger in chargers.items() if charger.safe_current_a is None]
    while rising:
        for name in list(rising):
            before_a, charger = currents_a[name], chargers[name]
            currents_a[name] = min(max(before_a + 1, charger.min_current_a), charger.max_current_a)
            if currents_a[name] == before_a or not fits():
                currents_a[name] = before_a
                rising.remove(name)
    return {name: charger.kw_at(currents_a[name]) for name, charger in chargers.items()}
