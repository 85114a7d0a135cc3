"""Reads one file into channels: each a quantity over the intervals that the file gives."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.fields import shown
from edge.series import counters, vocabulary
from edge.series.choice import Quantity, parts_of, quantities_of
from edge.series.intervals import lengths_of, regular_step
from edge.series.options import ReadOptions
from edge.series.reshape import filtered, melted
from edge.series.series import iso
from edge.series.spelling import DAY_S
from edge.series.stamps import read_stamps
from edge.series.table import Indices, Table, read_table
from edge.series.timeline import Timeline, timeline_of
from edge.series.units import Unit
from edge.series.values import values_of

_HOUR_S = 3600.0


@dataclass(frozen=True)
class Channel:
    name: str
    place: str  # the file and its header's line
    role: str | None
    unit: Unit  # in the file
    starts: Floats  # sorted, and only of intervals that have a value
    lengths_s: Floats
    values: Floats  # mean kW, or a price per kWh
    step_s: float | None
    zone: tzinfo | None  # of stamps with no offset
    is_counter: bool = False

    @property
    def missing(self) -> int | None:
        if self.step_s is None:
            return None
        return round(float(self.starts[-1] - self.starts[0]) / self.step_s) + 1 - len(self.starts)

    @property
    def sum_kwh(self) -> float:
        return float(self.values @ self.lengths_s) / _HOUR_S

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.lengths_s))


def read_channels(
    path: Path, options: ReadOptions, site_zone: tzinfo | None, content: bytes | None = None
) -> tuple[list[Channel], list[str]]:
    """The channels, and what was assumed."""
    return channels_of(read_table(path, options, content), options, site_zone)


def channels_of(
    opened: Table, options: ReadOptions, site_zone: tzinfo | None
) -> tuple[list[Channel], list[str]]:
    whole, all_stamps = read_stamps(melted(filtered(opened, options.where)), options)
    channels = []
    for table, stamps, role in parts_of(whole, all_stamps):
        quantities = quantities_of(table, stamps, options, role)
        columns = [values_of(table, quantity, options.decimal) for quantity in quantities]
        if len(options.column) > 1:
            quantities, columns = [_sum_of(table, quantities)], [_added(np.array(columns))]
        is_own_format = all(vocabulary.own_name(quantity.column.name) for quantity in quantities)
        largest = np.fmax.reduce(np.abs(columns))
        timeline = timeline_of(table, stamps, largest, options, site_zone, is_own_format=is_own_format)
        for quantity, values in zip(quantities, columns, strict=True):
            if not np.isnan(values[~np.isnan(timeline.times)]).all():
                channels.append(_channel(table, timeline, quantity, values, options))
    if not any(len(channel.starts) for channel in channels):
        raise whole.fault("has no values to read. Check the export's period, or give --column")
    return [channel for channel in channels if len(channel.starts)], whole.notes


def _added(columns: Floats) -> Floats:
    """A missing part makes the sum missing, unless the columns take turns, as day and night registers do."""
    take_turns = np.isfinite(columns).sum(axis=0).max() == 1
    total: Floats = np.fmax.reduce(columns) if take_turns else columns.sum(axis=0)
    return total


def _sum_of(table: Table, quantities: list[Quantity]) -> Quantity:
    if len({quantity.unit.kind for quantity in quantities}) > 1:
        raise table.fault("--column: these cannot be added, as their units differ. Give columns of one kind")
    name = " + ".join(quantity.column.name for quantity in quantities)
    return replace(quantities[0], column=replace(quantities[0].column, name=name))


def _channel(
    table: Table, timeline: Timeline, quantity: Quantity, values: Floats, options: ReadOptions
) -> Channel:
    rows = _in_order(table, timeline.times, values)
    times, values, name = timeline.times[rows], values[rows], quantity.column.name
    if len(rows) < 2 and not timeline.length_s[rows[0]] > 0:
        raise table.fault("has fewer than two rows, so its step is unknown. Add rows")
    filled = ~np.isnan(values)
    if is_counter := _is_counter(table, quantity, values[filled], options):
        values = _bridged(table, times, values)
        filled = ~np.isnan(values)
        times, rows = times[filled], rows[filled]
        starts, lengths, step_s = times[:-1], np.diff(times), regular_step(times)
        values = _increments(table, name, rows, times, values[filled])
    else:
        if timeline.note:
            table.note(timeline.note)
        # Loggers that write only on a change are silent while a price stands, or a power is zero.
        holds_s = np.where((values == 0) | (quantity.unit.kind == "price"), DAY_S, _HOUR_S)
        if timeline.edge == "end":
            lengths, step_s = lengths_of(-times[::-1], 0 * times, holds_s[::-1])
            starts, lengths = times - lengths[::-1], lengths[::-1]
        else:
            starts, (lengths, step_s) = times, lengths_of(times, timeline.length_s[rows], holds_s)
        if step_s is None:
            table.note(
                f"the steps are irregular, from {lengths.min() / 60:.4g} to {lengths.max() / 60:.4g} min"
            )
    if quantity.unit.kind == "energy":
        values = values * (_HOUR_S / lengths)
    known = ~np.isnan(values)
    place = f"{table.path}:{table.header_line}"
    parts = (starts[known], lengths[known], values[known])
    return Channel(name, place, quantity.role, quantity.unit, *parts, step_s, timeline.zone, is_counter)


def _in_order(table: Table, times: Floats, values: Floats) -> Indices:
    """The rows by time, each time once."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.lexsort((np.isnan(values[rows]), times[rows]))]
    repeats = np.flatnonzero(np.diff(times[rows]) == 0) + 1
    earlier, later = rows[repeats - 1], rows[repeats]
    if (clashes := np.flatnonzero((values[earlier] != values[later]) & ~np.isnan(values[later]))).size:
        first, second = earlier[clashes[0]], later[clashes[0]]
        raise table.fault(
            f"{iso(times[first])} is also on line {table.lines[first]}, with another value. Remove one, "
            "choose rows with --where, or split a file of several tables; if the clock changed then, "
            "give its zone with --timezone",
            second,
        )
    if repeats.size:
        table.note(f"{repeats.size} repeated rows count once; the first is line {table.lines[later.min()]}")
    return np.delete(rows, repeats)


def _is_counter(table: Table, quantity: Quantity, values: Floats, options: ReadOptions) -> bool:
    name = shown(quantity.column.name)
    if options.values == "counter" and (quantity.unit.kind != "energy" or len(values) < 2):
        raise table.fault(
            f"--values: a counter needs two readings of energy, and {name} has none. Check --unit"
        )
    if options.values or quantity.unit.kind != "energy":
        return options.values == "counter"
    found = counters.is_counter(values, is_named_so=vocabulary.is_counter(quantity.column.label))
    if found is None:
        raise table.fault(
            f"{name} rises evenly, so it may be a counter or the energy of each interval. "
            "Give --values counter or --values interval"
        )
    if found:
        table.note(f"{name} keeps rising, so it is read as a cumulative counter (--values)")
    return found


def _bridged(table: Table, times: Floats, readings: Floats) -> Floats:
    """A row of a regular counter that lacks its reading is still an interval's edge."""
    known = ~np.isnan(readings)
    lone = np.flatnonzero(~known[1:-1] & (readings[:-2] <= readings[2:])) + 1
    if not lone.size or not regular_step(times):
        return readings
    table.note(f"{lone.size} single missing readings are put between their neighbours")
    readings = readings.copy()
    readings[lone] = np.interp(times[lone], times[known], readings[known])
    return readings


def _increments(table: Table, name: str, rows: Indices, times: Floats, readings: Floats) -> Floats:
    found = counters.increments(times, readings)
    for places, what in (
        (found.glitches, "glitches are bridged"),
        (found.resets, "resets start the count again"),
    ):
        if places:
            table.note(
                f"{shown(name)}: {what} ({len(places)}); the first is line {table.lines[rows[places[0]]]}"
            )
    gaps = np.diff(times)
    if gaps.max() > max(2 * _HOUR_S, 1.5 * np.median(gaps)):
        table.note(
            f"{shown(name)}: energy is spread evenly between readings; the longest gap is "
            f"{gaps.max() / _HOUR_S:.4g} h from {iso(times[np.argmax(gaps)])}"
        )
    return found.amounts
