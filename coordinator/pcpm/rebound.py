"""The new peak that an event can leave behind it."""

from dataclasses import dataclass
from datetime import datetime, tzinfo

import numpy as np

from coordinator.networked.check import Check
from coordinator.networked.microgrid import Conditions, Microgrid


@dataclass(frozen=True)
class Rebound:
    event_end: float
    peak_time: float
    peak_kva: float
    lowest_pu: float
    until: float  # the end of the last step that the event's limits would not allow

    def warning(self, zone: tzinfo) -> str:
        ends, peak, until = (
            f"{datetime.fromtimestamp(time, zone):%H:%M}"
            for time in (self.event_end, self.peak_time, self.until)
        )
        return (
            f"Demand rebounds after the event that ends at {ends}: {self.peak_kva:,.4g} kVA at {peak}, and "
            f"down to {self.lowest_pu:.4f} pu. Extend the event to {until} or later."
        )


def rebounds(microgrid: Microgrid, conditions: Conditions, found: Check) -> list[Rebound]:
    """Where the steps soon after an event break its limits. Those of another event have their own."""
    window, within_s = conditions.window, microgrid.file.scheduling.rebound_within
    demand_kva, times, results = np.abs(found.grid_kva), window.starts.tolist(), []
    for event, _, closes in microgrid.events(window.start - within_s, window.end):
        after = (window.starts >= closes) & (window.starts < closes + within_s)
        too_much = (demand_kva > (event.limit_kva or np.inf)) & np.isinf(conditions.limit_kva)
        too_low = (found.lowest_pu < (event.min_pu or 0)) & (
            conditions.min_pu <= microgrid.file.voltage.min_pu
        )
        if (steps := np.flatnonzero(after & (too_much | too_low))).size:
            peak = steps[np.argmax(demand_kva[steps])]
            worst = float(demand_kva[peak]), float(found.lowest_pu[steps].min())
            results.append(Rebound(closes, times[peak], *worst, times[steps[-1]] + window.step_s))
    return results
