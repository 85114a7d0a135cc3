"""Finds the columns that tell the time, and reads each row's stamp from them."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from edge.arrays import Floats
from edge.fields import shown
from edge.series import spelling, vocabulary
from edge.series.dates import parse_clocks, parse_stamps
from edge.series.numbers import is_missing, is_number
from edge.series.options import Edge, ReadOptions
from edge.series.spelling import DAY_S, NAN
from edge.series.table import Column, Indices, Mask, Table
from edge.series.units import OTHER, unit_in
from edge.series.zones import zone_in

_MOST_CLOCKS = 1500
_COUNT = re.compile(r"[hH]?(\d{1,4})[ABXh*]?")
_OFFSET = re.compile(r"(?:UTC|GMT)?[-+]\d\d:?\d\d")


@dataclass(frozen=True)
class Stamps:
    wall: Floats  # what the clock showed, in seconds since 1970
    offset_s: Floats  # NaN for local time
    length_s: Floats  # NaN where the file gives no end
    midnight: Floats
    name: str
    edge: Edge | None  # if the file says
    zone: tzinfo | None  # likewise
    period_s: float | None  # where intervals are numbered within their day
    places: frozenset[int]  # the columns that are about time

    def take(self, rows: Indices | Mask) -> "Stamps":
        return replace(
            self,
            wall=self.wall[rows],
            offset_s=self.offset_s[rows],
            length_s=self.length_s[rows],
            midnight=self.midnight[rows],
        )


@dataclass(frozen=True)
class _Source:
    date: Column
    clock: Column | None = None
    numbered: bool = False

    @property
    def label(self) -> str:
        return f"{self.date.label} {self.clock.label if self.clock else ''}".strip()

    @property
    def edge(self) -> Edge | None:
        for column in filter(None, (self.clock, self.date)):
            if vocabulary.is_start(column.label) != vocabulary.is_end(column.label):
                return "end" if vocabulary.is_end(column.label) else "start"
        return None

    @property
    def variety(self) -> int:
        return len(self.date.texts) * (len(self.clock.texts) if self.clock else 1)

    @property
    def is_absolute(self) -> bool:
        cell = (self.clock or self.date).sample[0]
        clock = spelling.parse_clock((spelling.split_stamp(cell) or ("", cell))[1])
        return bool(clock and not np.isnan(clock.offset_s)) or str(zone_in(self.label)) == "UTC"


def read_stamps(table: Table, options: ReadOptions) -> tuple[Table, Stamps]:
    """The table comes back without its totals, footers and repeated headers."""
    sources, places = _sources(table)
    if not sources:
        raise table.fault("no column holds dates. Give each row a date and time, such as 2024-06-19 12:00")
    most = min(max(source.variety for source in sources), len(table.lines))
    sources = [source for source in sources if source.variety >= 0.4 * most]
    chosen = min(sources, key=lambda source: (not source.is_absolute, source.edge == "end", not source.edge))
    stamps = _read(table, chosen, options, places)
    ends = [each for each in sources if each.edge == "end" and each.is_absolute == chosen.is_absolute]
    if ends and chosen.edge != "end":
        stamps = replace(stamps, edge="start", length_s=_lengths(stamps, ends[0]))
    stamps = _with_zone_column(table, stamps)
    if (bad := np.isnan(stamps.wall)).any():
        _check_stampless(table, chosen, bad)
        return table.take(~bad), stamps.take(~bad)
    return table, stamps


def _sources(table: Table) -> tuple[list[_Source], frozenset[int]]:
    columns = list(table.columns)
    dated = {at: column for at, column in enumerate(columns) if column.mostly(spelling.is_stamp)}
    for at, column in enumerate(columns):
        if vocabulary.is_time(column.name) and not _is_quantity(column) and column.mostly(spelling.spelt_out):
            dated[at] = replace(column, texts=[spelling.spelt_out(text) or text for text in column.texts])
    places = set(dated)
    parts = [
        next(
            (
                at
                for at, column in enumerate(columns)
                if is_part(column.name) and column.mostly(str.isdecimal)
            ),
            None,
        )
        for is_part in vocabulary.CALENDAR_PARTS
    ]
    if not dated and None not in parts:
        places = {at for at in parts if at is not None}
        dated[max(places)] = _joined([columns[at] for at in parts if at is not None], "{}-{}-{}")
    free = {at: column for at, column in enumerate(columns) if at not in places and not _is_quantity(column)}
    for at, column in free.items():
        if len(column.texts) <= _MOST_CLOCKS and vocabulary.is_clock_name(column.name):
            free[at] = replace(column, texts=spelling.as_clocks(column.texts))
    clocks = {at: column for at, column in free.items() if _holds_clocks(column)}
    counts = {
        at: each for at, each in free.items() if vocabulary.is_period(each.name) and _holds_counts(each)
    }
    minutes = {
        at: each for at, each in free.items() if vocabulary.is_minute(each.name) and _holds_counts(each)
    }
    if not clocks and counts and minutes and min(counts) != min(minutes):
        clocks[min(counts)] = _joined([counts[min(counts)], minutes[min(minutes)]], "{}:{:0>2}")
    days = {at: column for at, column in dated.items() if _holds_only_days(column)}
    sources = [_Source(column) for at, column in sorted(dated.items()) if at not in days]
    for at, clock in clocks.items() if days else ():
        alike = [
            place for place in days if vocabulary.is_end(days[place].name) == vocabulary.is_end(clock.name)
        ]
        sources.append(_Source(days[min(alike or days, key=lambda place: (abs(at - place), place))], clock))
    if days and not sources:
        count = _periods(sorted(counts.values(), key=lambda column: -len(column.texts)))
        sources = [_Source(day, count, count is not None) for day in days.values()]
    return sources, frozenset({*places, *clocks, *counts, *minutes})


def _periods(counts: list[Column]) -> Column | None:
    """The finest count within a day. A second one may count the parts of each hour."""
    if len(counts) < 2 or len(counts[0].texts) > 25:
        return counts[0] if counts else None
    hours, parts = counts[:2]
    if (size := len(parts.sample)) not in (2, 4, 12) or {*parts.sample} != {*map(str, range(1, size + 1))}:
        return hours
    first = int(not {"0", "00"} & {*hours.texts})
    both = _joined([hours, parts], "{} {}")
    pairs = (re.fullmatch(r"(\d\d?) (\d\d?)", text) for text in both.texts)
    return replace(both, texts=[str((int(m[1]) - first) * size + int(m[2])) if m else "" for m in pairs])


def _is_quantity(column: Column) -> bool:
    """Such as `Wh per hour`, whose whole numbers could pass for times."""
    is_named = unit_in(column.label) not in (None, OTHER) or vocabulary.is_price(column.name)
    return column.is_numeric and (is_named or "value" in column.name.lower())


def _joined(columns: list[Column], form: str) -> Column:
    rows, codes = np.unique(
        np.column_stack([column.codes for column in columns]), axis=0, return_inverse=True
    )
    texts = [
        form.format(*(each.texts[code] for each, code in zip(columns, row, strict=True))) for row in rows
    ]
    return Column(" ".join(column.name for column in columns), texts, codes.ravel())


def _holds_clocks(column: Column) -> bool:
    if column.mostly(spelling.is_clock):
        is_duration = re.search("duration|dauer|durée", column.name, re.I)
        return not column.mostly(_OFFSET.fullmatch) and not is_duration and len(column.sample) > 1
    is_named = vocabulary.is_time(column.name) or vocabulary.is_period(column.name)
    return is_named and all(
        re.fullmatch(r"[012]?\d\.[0-5]\d|[012]\d[0-5]\d", text) for text in column.sample or "?"
    )


def _holds_counts(column: Column) -> bool:
    return len(column.sample) > 1 and column.mostly(lambda text: _COUNT.fullmatch(text))


def _holds_only_days(column: Column) -> bool:
    """A spreadsheet gives a bare date the time 00:00."""
    rests = (parts[1] for parts in map(spelling.split_stamp, column.sample) if parts)
    clocks = filter(None, (spelling.parse_clock(spelling.without_second_date(rest)) for rest in rests))
    return not any(clock.seconds > 0 for clock in clocks)


def _read(table: Table, source: _Source, options: ReadOptions, places: frozenset[int]) -> Stamps:
    parsed = clock = parse_stamps(table, source.date, options.date_order)
    midnight, seconds, edge, period_s = parsed.midnight, parsed.seconds, source.edge, None
    if source.clock:
        # A date may stand only on its day's first row.
        blank = source.date.rows_where(lambda text: not text)
        midnight = midnight[np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))]
        if source.numbered:
            seconds, period_s = _numbered(table, source.clock)
            edge = "start" if period_s else edge
        else:
            clock = parse_clocks(source.clock)
            seconds = clock.seconds
    elif not _holds_only_days(source.date):
        seconds = np.nan_to_num(seconds)  # spreadsheets drop a time of 00:00
    seconds = _with_midnight_last(midnight, seconds) if np.isnan(clock.length_s).all() else seconds
    wall = np.where(seconds < 0, NAN, midnight + np.nan_to_num(seconds))
    if not np.isnan(clock.length_s).all():
        edge = "start"
    elif edge is None and (seconds == DAY_S).any() and not (seconds == 0).any():
        edge = "end"
    titles = [title for title in table.titles if re.search(r"zone|time|zeit|tijd|heure|hora", title, re.I)]
    in_cells = re.findall(r"[A-Z][a-z]+/[\w/]+", (source.clock or source.date).sample[0])
    zone = next(filter(None, map(zone_in, [source.label, source.date.above, *in_cells, *titles])), None)
    offset_s = np.full(len(wall), NAN) if source.numbered else clock.offset_s
    return Stamps(wall, offset_s, clock.length_s, midnight, source.label, edge, zone, period_s, places)


def _with_midnight_last(midnight: Floats, seconds: Floats) -> Floats:
    """Where 24:00 cannot be written, a day's last end is given as 23:59, or as 00:00 of the same date."""
    last = seconds == 0
    if not last.any():
        last = seconds == DAY_S - 60
        return np.where(last, DAY_S, seconds) if not (seconds[~last & (seconds > 0)] % 300).any() else seconds
    moved = np.where(last, DAY_S, seconds)
    changes = np.diff(midnight + moved)
    for toward in (1, -1):  # the day's end, in the order of the rows
        late = (np.roll(midnight, toward) == midnight) & (np.roll(seconds, toward) >= DAY_S - 3600)
        late[0 if toward == 1 else -1] = False
        if late[last].all() and np.count_nonzero(changes * toward < 0) < 0.05 * len(changes):
            return moved
    return seconds


def _numbered(table: Table, column: Column) -> tuple[Floats, float | None]:
    """Hours or periods of the day, counted from 0 or 1; or times written as 1345."""
    digits = [_COUNT.fullmatch(text) for text in column.texts]
    numbers = np.array([int(match[1]) if match else -1 for match in digits])[column.codes]
    if numbers.max() > 300:
        return np.where(numbers < 0, -1.0, numbers // 100 * 3600 + numbers % 100 * 60), None
    first = 0 if (numbers == 0).any() else 1
    count = next(count for count in (24, 48, 96, 144, 288) if numbers.max() <= count + count // 24)
    period_s = DAY_S / count
    table.note(
        f"{shown(column.name)} counts periods of {period_s / 60:g} min, and {first} starts at midnight"
    )
    return np.where(numbers < 0, -1.0, (numbers - first) * period_s), period_s


def _lengths(stamps: Stamps, end: _Source) -> Floats:
    """From the times of day alone, as exports often get an end's date wrong."""
    column = end.clock or end.date
    if end.numbered or _holds_only_days(column) != bool(end.clock):
        return stamps.length_s
    if not end.clock:
        rests = [(spelling.split_stamp(text) or ("", ""))[1] for text in column.texts]
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(rest, len(places)) for rest in rests])
        column = Column(column.name, list(places), codes[column.codes])
    seconds = parse_clocks(column).seconds
    return np.where(seconds < 0, NAN, (seconds - stamps.wall) % DAY_S)


def _with_zone_column(table: Table, stamps: Stamps) -> Stamps:
    for at, column in enumerate(table.columns):
        if len(column.texts) > 10 or not np.isnan(stamps.offset_s).all():
            continue
        names = set(column.sample)
        is_named = re.search(r"zone|tz|offset", column.name, re.I)
        if len(names) == 1 and is_named and (zone := zone_in(column.sample[0])):
            return replace(stamps, zone=zone, places=stamps.places | {at})
        if column.mostly(lambda text: text in spelling.ZONE_HOURS or _OFFSET.fullmatch(text)) and (
            is_named or (len(names) > 1 and not column.is_numeric)
        ):
            clocks = [spelling.parse_clock(f"00:00:00 {text}") for text in column.texts]
            offsets = np.array([clock.offset_s if clock else NAN for clock in clocks])
            return replace(stamps, offset_s=offsets[column.codes], places=stamps.places | {at})
    return stamps


def _check_stampless(table: Table, source: _Source, bad: Mask) -> None:
    """A row that holds words in place of a stamp is no data. A damaged or lost stamp is a fault."""
    has_numbers = np.zeros(len(bad), bool)
    for column in table.take(bad).columns:
        if column.name not in (source.date.name, source.clock and source.clock.name):
            has_numbers[bad] |= column.rows_where(is_number)
    is_within = np.arange(len(bad)) < np.flatnonzero(~bad).max(initial=len(bad) * bad.all())
    cells = source.clock or source.date
    is_damaged = np.zeros(len(bad), bool)
    is_damaged[bad] = cells.take(bad).rows_where(lambda text: text[:1].isdigit())
    is_damaged[bad] &= ~source.date.take(bad).rows_where(
        lambda text: text[:1].isalpha() and not is_missing(text)
    )
    is_lost = (
        is_within & cells.rows_where(is_missing) & source.date.rows_where(lambda text: not text[:1].isalpha())
    )
    if (faults := np.flatnonzero(bad & has_numbers & (is_damaged | is_lost) | bad.all())).size:
        cell = " ".join(column.cell(faults[0]) for column in (source.date, source.clock) if column)
        remedy = "Mend it, as in 2024-06-19 12:00, or check --date-order"
        raise table.fault(f"{shown(cell)} is not a date and time like the others. {remedy}", faults[0])
    first = table.lines[np.argmax(bad)]
    table.note(
        f"{np.count_nonzero(bad)} rows with no time, such as totals, are left out; the first is line {first}"
    )
