"""Puts channels on one regular grid, keeping energy, and fills the gaps that are short."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.fields import format_duration, shown
from edge.series.channels import Channel
from edge.series.options import MAX_INTERVALS
from edge.series.series import Series, iso
from edge.series.spelling import DAY_S
from edge.series.vocabulary import PRICE_COLUMNS, own_name

SHORT_GAP_S = 2 * 3600
LONGEST_NIGHT_S = 20 * 3600
_FLOWS = ("import_kw", "export_kw", "grid_kw")


@dataclass(frozen=True)
class Gap:
    start: float
    end: float

    @property
    def is_short(self) -> bool:
        return self.end - self.start <= SHORT_GAP_S


def gaps_of(channel: Channel) -> list[Gap]:
    ends = channel.starts + channel.lengths_s
    before = np.flatnonzero(channel.starts[1:] - ends[:-1] > 1e-3)
    return [
        Gap(*span) for span in zip(ends[before].tolist(), channel.starts[before + 1].tolist(), strict=True)
    ]


def combine(channels: list[Channel], source: str, notes: list[str], zone: tzinfo | None) -> Series:
    notes = list(notes)
    by_role = _by_role(channels, notes)
    start, step_s, steps = _grid(channels)
    columns = {}
    for role, channel in by_role.items():
        values = _on_grid(_signed(channel, role, notes), start, step_s, steps)
        gaps = _Gaps(values, start, step_s, zone or channel.zone or UTC)
        notes += [f"{role}: {note}" for note in gaps.fill(role)]
        columns[role] = values
    if "load_kw" not in columns and {"import_kw", "grid_kw"} & columns.keys():
        columns["load_kw"] = _load_behind_meter(columns, notes)
    return Series(
        start,
        step_s,
        {name: each for name, each in columns.items() if name not in _FLOWS},
        source,
        tuple(notes),
    )


def _by_role(channels: list[Channel], notes: list[str]) -> dict[str, Channel]:
    by_role: dict[str, Channel] = {}
    for channel in channels:
        role = channel.role or "load_kw"
        beside = {other.role for other in channels if other.place == channel.place}
        is_named = own_name(channel.name) == role
        if (
            role == "load_kw"
            and not is_named
            and "export_kw" in beside
            and not beside & {"import_kw", "pv_kw"}
        ):
            role = "import_kw"  # a meter that counts export sees only the consumption that is imported
        if other := by_role.get(role):
            raise InputError(
                f"{channel.place}: {shown(channel.name)} would be {role}, as would {shown(other.name)} of "
                f"{other.place}. Say which is which in a list of sources, as in `pv_kw: {{file: roof.csv}}`."
            )
        by_role[role] = channel
        if not is_named:
            notes.append(f"{shown(channel.name)} ({channel.unit.name}) is read as {role}")
    return by_role


def _grid(channels: list[Channel]) -> tuple[float, float, int]:
    """The longest step that splits no regular interval."""
    spans, origin = [], next((round(each.starts[0]) for each in channels if each.step_s), 0)
    for channel in channels:
        edges = np.concatenate([channel.starts - origin, channel.lengths_s])
        own = int(np.gcd.reduce(edges.astype(np.int64))) if not (edges % 1).any() else 0
        if channel.step_s is None and own < 300:
            own = 900 if np.median(channel.lengths_s) >= 900 else 300
        spans.append(math.gcd(own or 1, round(channel.step_s or 0)))
    step_s = math.gcd(*spans)
    step_s = math.gcd(step_s, 3600) if step_s > 3600 else step_s
    first = min(channel.starts[0] for channel in channels)
    start = origin + (first - origin) // step_s * step_s
    last = max(channels, key=lambda channel: channel.starts[-1])
    end = max(channel.starts[-1] + channel.lengths_s[-1] for channel in channels)
    if (steps := math.ceil((end - start) / step_s)) > MAX_INTERVALS:
        raise InputError(
            f"{last.place}: {iso(first)} to {iso(end)} by {format_duration(step_s)} passes the limit of "
            f"{MAX_INTERVALS:,} intervals. Check the first and last date, or split the file."
        )
    return float(start), float(step_s), steps


def _signed(channel: Channel, role: str, notes: list[str]) -> Channel:
    values = channel.values
    if role == "export_kw" and values.max() <= 0 < -values.min():
        notes.append(f"{shown(channel.name)} is never positive, so its sign is turned")
        return replace(channel, values=-values)
    if role not in ("pv_kw", "wind_kw"):
        return channel
    # An inverter's small draw at night counts as no generation; more than that is a wrong sign.
    if (wrong := np.flatnonzero(values < -0.05 * max(np.abs(values).max(), 1.0))).size:
        raise InputError(
            f"{channel.place}: {shown(channel.name)} is {values[wrong[0]]:g} kW at "
            f"{iso(channel.starts[wrong[0]])}. Write generation as a positive number."
        )
    return replace(channel, values=np.maximum(values, 0.0))


def _on_grid(channel: Channel, start: float, step_s: float, steps: int) -> Floats:
    firsts, counts = (channel.starts - start) / step_s, channel.lengths_s / step_s
    values = np.full(steps, np.nan)
    if not (firsts % 1).any() and not (counts % 1).any():
        repeats = counts.astype(int)
        within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        values[np.repeat(firsts.astype(int), repeats) + within] = np.repeat(channel.values, repeats)
        return values
    edges = np.column_stack([firsts, firsts + counts]).ravel()

    def per_step(amounts: Floats) -> Floats:
        totals = np.repeat(np.append(0.0, np.cumsum(amounts)), 2)[1:-1]
        at_edges: Floats = np.interp(np.arange(steps + 1), np.maximum.accumulate(edges), totals)
        return np.diff(at_edges)

    covered = per_step(counts)
    # A counter's energy is all there is; a mean also stands for the rest of a step that it half covers.
    divisor = np.ones(steps) if channel.is_counter else covered
    np.divide(per_step(channel.values * counts), divisor, out=values, where=covered > 1e-6)
    return values


class _Gaps:
    def __init__(self, values: Floats, start: float, step_s: float, zone: tzinfo) -> None:
        self._values, self._start, self._step_s, self._zone = values, start, step_s, zone
        self._known = np.flatnonzero(~np.isnan(values))
        at = np.flatnonzero(np.diff(self._known) > 1)
        self._before, self._after = self._known[at], self._known[at + 1]
        self._steps = self._after - self._before - 1

    def fill(self, role: str) -> list[str]:
        """Changes the values in place, and says what it did."""
        values, notes = self._values, []
        short = self._steps * self._step_s <= SHORT_GAP_S
        dark = ~short & self._nights() if role == "pv_kw" else np.zeros_like(short)
        holes = np.flatnonzero(np.isnan(values[self._known[0] : self._known[-1]])) + self._known[0]
        gap_of = np.searchsorted(self._before, holes) - 1
        bridged = values[self._before[gap_of]]
        if role not in PRICE_COLUMNS:
            bridged = np.interp(holes, self._known, values[self._known])
        values[holes] = np.select([short[gap_of], dark[gap_of]], [bridged, 0.0], np.nan)
        if short.any():
            notes.append(
                f"short gaps are filled: {short.sum()}, of {self._steps[short].sum()} intervals in all"
            )
        if dark.any():
            notes.append(f"nights with no values count as 0: {dark.sum()}")
        if (long := ~short & ~dark).any():
            worst = np.argmax(self._steps * long)
            since = iso(self._start + (self._before[worst] + 1) * self._step_s, self._zone)
            hours = self._steps[worst] * self._step_s / 3600
            notes.append(f"long gaps stay empty: {long.sum()}; the longest is {hours:.4g} h from {since}")
        return notes

    def _nights(self) -> np.typing.NDArray[np.bool_]:
        """Inverters sleep: a gap over local midnight, with next to no sun at either end."""
        dim = np.maximum(self._values[self._before], self._values[self._after]) <= 0.05 * np.nanmax(
            self._values
        )
        nights = (
            dim & (self._steps * self._step_s <= LONGEST_NIGHT_S) & (self._steps * self._step_s > SHORT_GAP_S)
        )
        for gap in np.flatnonzero(nights):
            dusk = datetime.fromtimestamp(self._start + self._before[gap] * self._step_s, self._zone)
            until_midnight_s = DAY_S - dusk.hour * 3600 - dusk.minute * 60
            nights[gap] = dusk.hour >= 14 and until_midnight_s <= (self._steps[gap] + 1) * self._step_s
        return nights


def _load_behind_meter(columns: dict[str, Floats], notes: list[str]) -> Floats:
    signs = (
        {"grid_kw": 1}
        if "grid_kw" in columns and "import_kw" not in columns
        else {"import_kw": 1, "export_kw": -1}
    )
    signs = {name: sign for name, sign in (signs | {"pv_kw": 1, "wind_kw": 1}).items() if name in columns}
    formula = " ".join(f"{'+' if sign > 0 else '-'} {name}" for name, sign in signs.items())
    notes.append(f"load_kw is taken as {formula[2:]}, so a battery that was there counts as load")
    load_kw: Floats = np.sum([sign * columns[name] for name, sign in signs.items()], axis=0)
    return load_kw
