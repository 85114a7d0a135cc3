"""Load, PV and prices at a regular step."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError


@dataclass(frozen=True)
class Series:
    """Each value is the mean over the interval that starts at its stamp. NaN marks a missing one."""

    start: float
    step_s: float
    columns: dict[str, Floats]
    source: str = "the series"
    notes: tuple[str, ...] = ()  # what its reader assumed or filled

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def end(self) -> float:
        return self.start + len(self) * self.step_s

    def sample(self, column: str, start: float, step_s: float, steps: int) -> Floats:
        """Means over other intervals, keeping energy. NaN where any part of an interval is missing."""
        result = np.full(steps, np.nan)
        if column not in self.columns:
            return result
        values = self.columns[column]
        offset = (start - self.start) / self.step_s
        if step_s == self.step_s and offset.is_integer():
            first, last = max(int(offset), 0), min(int(offset) + steps, len(values))
            if first < last:
                result[first - int(offset) : last - int(offset)] = values[first:last]
            return result
        # Cut time at both sets of edges, so each mean is made only of the rows that it covers.
        edges = np.round(offset + np.arange(steps + 1) * (step_s / self.step_s), 9)
        rows = np.arange(max(math.ceil(edges[0]), 0), min(math.floor(edges[-1]), len(values)) + 1)
        cuts = np.union1d(edges, rows)
        row = np.floor(cuts[:-1]).astype(int)
        pieces = np.where((row >= 0) & (row < len(values)), values[np.clip(row, 0, len(values) - 1)], np.nan)
        starts = np.searchsorted(cuts, edges[:-1])
        means: Floats = np.add.reduceat(pieces * np.diff(cuts), starts) / np.diff(edges)
        return means

    def require(self, column: str, start: float, step_s: float, steps: int, zone: tzinfo = UTC) -> Floats:
        """As `sample`, for a period in which nothing may be missing."""
        if column not in self.columns:
            raise InputError(f"{self.source}:1: has no column {column}. {self._remedy(column)}.")
        end = start + steps * step_s
        if start < self.start or end > self.end:
            raise InputError(
                f"{self.source}: covers {iso(self.start, zone)} to {iso(self.end, zone)}, but "
                f"{iso(start, zone)} to {iso(end, zone)} is needed. Choose another start or a shorter period."
            )
        values = self.sample(column, start, step_s, steps)
        missing = np.flatnonzero(np.isnan(values))
        if missing.size:
            raise InputError(
                f"{self.source}: {column} has no value at {iso(start + missing[0] * step_s, zone)} "
                f"({missing.size} missing in the period). Fill the gap, or choose another period."
            )
        return values

    def _remedy(self, column: str) -> str:
        if column not in ("import_price", "export_price"):
            found = f"It has {', '.join(self.columns)}. " * bool(self.columns)
            return f"{found}Add a file, or name one in a list of sources: `{column}: {{file: meter.csv}}`"
        if "market_price" in self.columns:
            return "To use its market price, add the fees: `tariff: {market: {}, import_price: 0.12}`"
        return "Add it or give the site a tariff"


def iso(time: float, zone: tzinfo = UTC) -> str:
    return datetime.fromtimestamp(time, zone).isoformat(timespec="seconds")


def parse_time(text: str, zone: tzinfo | None) -> float:
    """An ISO 8601 time. One with no offset is local to `zone`, and must name exactly one instant there."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not an ISO time. Write it as 2024-06-19T00:00:00+02:00") from None
    if not 1970 < moment.year < 3000:
        raise ValueError(f"the year of {text!r} is out of range. Use one from 1971 to 2999")
    if moment.tzinfo is not None:
        return moment.timestamp()
    if zone is None:
        raise ValueError(f"{text!r} has no UTC offset. Add one, such as +02:00 or Z")
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first != second:
        raise ValueError(f"{text!r} falls in a clock change in {zone}. Add its UTC offset, such as +02:00")
    return first
