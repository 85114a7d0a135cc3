"""Lays a history out as a table with one row a day."""

from datetime import UTC, datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Floats
from edge.forecast.interface import DAY_S, Subject


class Days:
    """A load keeps to the local clock. Sun and wind keep to UTC, for they do not change their clocks.

    The table has empty cells for the `ahead` steps that follow the past.
    """

    def __init__(self, subject: Subject, past_kw: Floats, start: float, ahead: int) -> None:
        slots = subject.steps_a_day
        first = start - (len(past_kw) - 1) * subject.step_s
        zone = subject.zone if subject.kind == "load" else UTC
        local = _local_steps(first, len(past_kw) + ahead, subject, zone)
        first_day = int(local.min()) // slots
        self._cells = local - first_day * slots
        self.kw: Floats = np.full((int(self._cells.max()) // slots + 1, slots), np.nan)
        self.kw.ravel()[self._cells[: len(past_kw) - 1]] = past_kw[:-1]  # the present step is not over
        self.midnight = (first_day + len(self.kw) - 1) * DAY_S  # of the last row, by the table's clock
        self.weekdays = (np.arange(len(self.kw)) + first_day + 3) % 7  # 1970 began on a Thursday

    def unrolled(self, table: Floats) -> Floats:
        """One value for each step of the past and ahead."""
        return table.ravel()[self._cells]


def _local_steps(first: float, count: int, subject: Subject, zone: tzinfo) -> NDArray[np.int64]:
    """Each step's number by the local clock."""

    def shift(step: int) -> int:
        time = first + step * subject.step_s
        offset = datetime.fromtimestamp(time, zone).utcoffset()
        return int((time + (offset.total_seconds() if offset else 0)) // subject.step_s) - step

    def fill(low: int, high: int) -> None:
        if high - low > 14 * subject.steps_a_day or (high - low > 1 and shift(low) != shift(high - 1)):
            fill(low, (low + high) // 2)
            fill((low + high) // 2, high)
        else:
            steps[low:high] += shift(low)

    steps = np.arange(count, dtype=np.int64)
    fill(0, count)
    return steps
