"""What waits in memory for the next commit. Each kind is bounded: the oldest goes first."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from edge.devices import Reading

if TYPE_CHECKING:
    from edge.policies import Plan

FINEST_STEP_S = 60
MAX_SUMMARIES = 20_000
MAX_ROWS = {"commands": 20_000, "plans": 200, "events": 2_000, "audit": 2_000}
CROWDED = 0.2  # this part of any bound calls for a commit ahead of the interval


@dataclass(slots=True)
class Summary:
    """One device's readings over one interval."""

    kw_count: int = 0
    kw_sum: float = 0.0
    kw_min: float = math.inf
    kw_max: float = -math.inf
    available_count: int = 0
    available_sum: float = 0.0
    soc: float | None = None  # the last

    def add(self, reading: Reading) -> None:
        if (kw := reading.kw) is not None and math.isfinite(kw):
            self.kw_count += 1
            self.kw_sum += kw
            if kw < self.kw_min:
                self.kw_min = kw
            if kw > self.kw_max:
                self.kw_max = kw
        if reading.available_kw is not None and math.isfinite(reading.available_kw):
            self.available_count += 1
            self.available_sum += reading.available_kw
        if reading.soc is not None and math.isfinite(reading.soc):
            self.soc = reading.soc

    def absorb(self, later: "Summary") -> None:
        self.kw_count += later.kw_count
        self.kw_sum += later.kw_sum
        self.kw_min = min(self.kw_min, later.kw_min)
        self.kw_max = max(self.kw_max, later.kw_max)
        self.available_count += later.available_count
        self.available_sum += later.available_sum
        if later.soc is not None:
            self.soc = later.soc


Summaries = dict[int, dict[str, Summary]]  # by the interval's start, then by device


def merge(target: Summaries, source: Summaries, step_s: int) -> Summaries:
    """Add `source` to `target`, whose intervals are `step_s` long."""
    for time, devices in source.items():
        summaries = target.setdefault(time - time % step_s, {})
        for name, summary in devices.items():
            (summaries.get(name) or summaries.setdefault(name, Summary())).absorb(summary)
    return target


class Batch:
    def __init__(self) -> None:
        self.summaries: Summaries = {}
        self.rows: dict[str, deque[tuple[Any, ...]]] = {
            table: deque(maxlen=bound) for table, bound in MAX_ROWS.items()
        }
        self.learnt: dict[str, str] = {}  # as JSON
        self.dropped = 0
        self.crowded = False
        self._summary_count = 0

    def __bool__(self) -> bool:
        return bool(self.summaries or self.learnt or any(self.rows.values()))

    def add_readings(self, time: float, readings: Mapping[str, Reading]) -> None:
        start = int(time // FINEST_STEP_S) * FINEST_STEP_S
        for name, reading in readings.items():
            if reading.age_s > FINEST_STEP_S:
                continue  # a dead device leaves a gap, not a flat line
            summaries = self.summaries.get(start) or self.summaries.setdefault(start, {})
            if name not in summaries:
                summaries[name] = Summary()
                self._summary_count += 1
            summaries[name].add(reading)
        self._bound_summaries()

    def add_row(self, table: str, *row: "float | str | Plan | None") -> None:
        rows = self.rows[table]
        self.dropped += len(rows) == rows.maxlen
        rows.append(row)
        self.crowded |= len(rows) >= CROWDED * MAX_ROWS[table]

    def absorb(self, later: "Batch") -> None:
        merge(self.summaries, later.summaries, FINEST_STEP_S)
        self._summary_count = sum(map(len, self.summaries.values()))
        self._bound_summaries()
        for table, rows in later.rows.items():
            for row in rows:
                self.add_row(table, *row)
        self.learnt |= later.learnt
        self.dropped += later.dropped

    def _bound_summaries(self) -> None:
        self.crowded |= self._summary_count >= CROWDED * MAX_SUMMARIES
        while self._summary_count > MAX_SUMMARIES:
            oldest = self.summaries.pop(next(iter(self.summaries)))
            self._summary_count -= len(oldest)
            self.dropped += len(oldest)
