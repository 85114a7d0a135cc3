"""Turns stamps into instants: which edge of its interval each marks, and in which zone."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from edge.arrays import Floats
from edge.fields import shown
from edge.series.options import Edge, ReadOptions
from edge.series.spelling import DAY_S
from edge.series.stamps import Stamps
from edge.series.table import Mask, Table
from edge.series.zones import both_instants, localise

JITTER_S = 5.0


@dataclass(frozen=True)
class Timeline:
    times: Floats  # NaN for a row that is no interval
    length_s: Floats
    edge: Edge
    zone: tzinfo | None
    note: str | None  # about the edge, which means nothing to a counter


def usual(gaps: Floats) -> float:
    """The commonest positive one; among equals, the shortest."""
    lengths, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return float(lengths[np.argmax(counts)]) if lengths.size else 0.0


def timeline_of(
    table: Table,
    stamps: Stamps,
    values: Floats,
    options: ReadOptions,
    site_zone: tzinfo | None,
    *,
    is_own_format: bool,
) -> Timeline:
    """`values` is each row's largest magnitude, which tells a filler row from a real one."""
    stamps = replace(stamps, wall=_snapped(table, stamps.wall))
    step_s = usual(np.diff(np.unique(stamps.wall)))
    if 300 <= step_s < DAY_S and ((stamps.wall + 60) % step_s == 0).all() and options.stamps != "start":
        stamps = replace(stamps, wall=stamps.wall + 60, edge="end")  # 00:14, 00:29, ...
    edge, note = _edge(stamps, step_s, options, is_own_format)
    times = stamps.wall - stamps.offset_s
    zone = None
    if (local := np.isnan(times)).any():
        zone = _zone(table, stamps, options, site_zone, int(np.argmax(local)))
        times[local] = _instants(stamps.take(local), zone, step_s if edge == "end" else 0.0, values[local])
        _check_clock_changes(table, stamps, times, values, zone)
    return Timeline(times, stamps.length_s, edge, zone, note)


def _snapped(table: Table, wall: Floats) -> Floats:
    minutes = np.round(wall / 60) * 60
    off_s = np.abs(wall - minutes).max()
    if 0 < off_s <= JITTER_S and usual(np.diff(np.unique(minutes))) >= 300:
        table.note(f"stamps are up to {off_s:.2g} s off the minute, and are moved onto it")
        return minutes
    return wall


def _edge(
    stamps: Stamps, step_s: float, options: ReadOptions, is_own_format: bool
) -> tuple[Edge, str | None]:
    if stamps.period_s or not np.isnan(stamps.length_s).all():
        return "start", "the file gives each interval's start, so --stamps is not used" * (
            options.stamps == "end"
        )
    if edge := options.stamps or stamps.edge:
        return edge, None
    first = int(np.argmin(stamps.wall))
    spans_days = step_s < DAY_S and stamps.wall[first] % DAY_S == step_s and stamps.wall.max() % DAY_S == 0
    if spans_days and stamps.offset_s[first] != step_s:  # else they are whole days of UTC
        evidence = "they run from one step after midnight up to midnight"
        if is_own_format:
            return "start", f"stamps are read as starts, but {evidence}. If they are ends, give --stamps end"
        return "end", f"stamps are taken as the ends of their intervals, since {evidence} (--stamps)"
    return "start", None if is_own_format else "stamps are taken as the starts of their intervals (--stamps)"


def _zone(table: Table, stamps: Stamps, options: ReadOptions, site_zone: tzinfo | None, row: int) -> tzinfo:
    if stamps.zone is UTC and options.timezone and options.timezone.utcoffset(None) != UTC.utcoffset(None):
        table.note("the file says that its stamps are in UTC, so --timezone is not used")
        return UTC
    if zone := options.timezone or stamps.zone:
        return zone
    if site_zone is None:
        raise table.fault(
            f"the stamps in {shown(stamps.name)} have no UTC offset, and the file names no time zone. "
            "Give --timezone, such as Europe/Berlin, or +10:00 for a clock that never changes",
            row,
        )
    table.note(f"stamps are taken as local time in {site_zone} (--timezone)")
    return site_zone


def _instants(stamps: Stamps, zone: tzinfo, ends_after_s: float, values: Floats) -> Floats:
    times = localise(stamps.wall, zone)
    if stamps.period_s:
        return _counted_through_changes(stamps, times, zone, ~np.isnan(values))
    if not 0 < ends_after_s < DAY_S:
        return times
    # At a clock change, some write an end as the clock then shows it, and others as its start plus a step.
    by_start = localise(stamps.wall - ends_after_s, zone) + ends_after_s
    return min(times, by_start, key=lambda each: np.count_nonzero(np.diff(np.sort(each)) != ends_after_s))


def _counted_through_changes(stamps: Stamps, times: Floats, zone: tzinfo, filled: Mask) -> Floats:
    """A day of 23 or 25 hours that has just so many periods is counted from its midnight."""
    days = np.unique(stamps.midnight)
    starts, ends = (both_instants(days + shift, zone)[0] for shift in (0, DAY_S))
    for index in np.flatnonzero(ends - starts != DAY_S):
        rows = (stamps.midnight == days[index]) & filled
        periods, rank = np.unique(stamps.wall[rows], return_inverse=True)
        if len(periods) * (stamps.period_s or 0) == ends[index] - starts[index]:
            times[stamps.midnight == days[index]] = np.nan
            times[rows] = starts[index] + rank * (stamps.period_s or 0)
    return times


def _check_clock_changes(table: Table, stamps: Stamps, times: Floats, values: Floats, zone: tzinfo) -> None:
    skipped = np.isnan(times)
    if (real := np.flatnonzero(skipped & (values > 0))).size:
        moment = datetime.fromtimestamp(stamps.wall[real[0]], UTC)
        winter = (moment.replace(tzinfo=zone).isoformat(timespec="seconds"))[19:]
        raise table.fault(
            f"{moment:%Y-%m-%d %H:%M} does not exist in {zone}, where a clock change skips it. If the file's "
            f"clock never changes, give its offset, as in --timezone={winter}; else remove the row",
            real[0],
        )
    if skipped.any():
        table.note(f"{np.count_nonzero(skipped)} empty rows in an hour that the clock skips are left out")
    first, second = both_instants(stamps.wall, zone)
    doubled = (first < second) & np.isnan(stamps.offset_s)
    if doubled.any() and not (times == second)[doubled].any() and not stamps.period_s:
        table.note(
            f"the hour that {zone} repeats (line {table.lines[np.argmax(doubled)]}) stands only once. "
            "If the file's clock never changes, give its offset with --timezone"
        )
    elif doubled.any() and min(np.mean(np.diff(stamps.wall) < 0), np.mean(np.diff(stamps.wall) > 0)) > 0.2:
        table.note(
            "the rows are unsorted, so in a doubled hour the first of two like stamps is taken as earlier"
        )
