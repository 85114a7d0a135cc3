"""Lays a device's needs over the steps of a horizon."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.policies.needs import Need


@dataclass(slots=True)
class Window:
    """The steps that belong to one need."""

    need: Need
    first: int
    hours: Floats  # of each of those steps, during which it is there
    later_hours: float  # beyond the horizon

    @property
    def steps(self) -> slice:
        return slice(self.first, self.first + len(self.hours))

    @property
    def due_kwh(self) -> float:
        """What cannot wait until after the horizon."""
        return max(self.need.kwh - self.need.max_kw * self.later_hours, 0.0)

    @property
    def slack_kwh(self) -> float:
        return self.need.max_kw * float(self.hours.sum()) - self.due_kwh


def windows(needs: Sequence[Need], edges: Floats) -> list[Window]:
    """`edges` are the present and each step's end. A need that has no step has an empty window.

    A step that two needs touch goes to a car that has come, and else to the one with less slack.
    """
    found: list[Window] = []
    holder: Window | None = None  # of the last step so far
    steps, end, step_s = len(edges) - 1, float(edges[-1]), float(edges[-1] - edges[-2])
    for need in sorted(needs, key=lambda need: need.start):
        start, stop = max(need.start, float(edges[0])), min(need.end, end)
        first = max(steps - math.ceil((end - start) / step_s), 0)
        hours = np.zeros(0)
        if start < stop:
            inner = edges[first : steps + 1 - math.floor((end - stop) / step_s)].copy()
            inner[0], inner[-1] = start, stop
            hours = (inner[1:] - inner[:-1]) / 3600
        window = Window(need, first, hours, max(need.end - max(need.start, end), 0.0) / 3600)
        if holder and len(hours) and (shared := holder.steps.stop - first) > 0:
            if shared == 1 and (need.expected, window.slack_kwh) < (holder.need.expected, holder.slack_kwh):
                holder.hours = holder.hours[:-1]
            else:
                window.first, window.hours = first + shared, hours[shared:]
        if len(window.hours):
            holder = window
        if need.start < end:
            found.append(window)
    return found
