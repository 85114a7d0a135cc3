"""Reads a column of stamps, and settles the order of day and month."""

import re
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.fields import shown
from edge.series import spelling
from edge.series.options import DateOrder
from edge.series.spelling import DAY_S, NAN, Clock
from edge.series.table import Column, Table

_STATED = {"dmy": r"(dd|tt|jj)\W?mm\W?(yy|jj|aa)", "mdy": r"mm\W?dd\W?yy", "ymd": r"yy\W?mm\W?dd"}
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_SHORT_WITH_DIGIT = re.compile(r"(?=.{1,59}$)\D*\d")
_CACHED = 200_000
_UNREADABLE = Clock(-1.0)


@dataclass(frozen=True)
class Parsed:
    """For each row. NaN where the cell does not say."""

    midnight: Floats  # on the wall clock, in seconds since 1970
    seconds: Floats  # negative where the cell cannot be read
    offset_s: Floats
    length_s: Floats


def parse_clocks(column: Column) -> Parsed:
    dashes = spelling.dashes_are_offsets(column.sample)
    clocks = [
        (spelling.parse_clock(text, dash_is_offset=dashes) if _SHORT_WITH_DIGIT.match(text) else None)
        or _UNREADABLE
        for text in column.texts
    ]
    return Parsed(np.full(len(column.codes), NAN), *np.array(clocks)[column.codes].T)


def parse_stamps(table: Table, column: Column, order: DateOrder | None) -> Parsed:
    dashes = spelling.dashes_are_offsets(
        [parts[1] for parts in map(spelling.split_stamp, column.sample) if parts]
    )
    dates: dict[str, int] = {"": 0}
    clocks, known = [_UNREADABLE], dict[str, int]()
    date_of, clock_of, date = [], [], ""
    for text in column.texts:
        # Most stamps have the date of the one before, and a time that was seen already.
        if not (date and text.startswith(date) and (rest := text[len(date) :]) in known):
            date, rest = spelling.split_stamp(text) or ("", "")
        if (clock := known.get(rest)) is None:
            rest = spelling.without_second_date(rest)
            if (clock := known.get(rest)) is None:
                clock = len(clocks)
                clocks.append(spelling.parse_clock(rest, dash_is_offset=dashes) or _UNREADABLE)
                if len(known) < _CACHED:
                    known[rest] = clock
        date_of.append(dates.setdefault(date, len(dates)))
        clock_of.append(clock)
    row_dates = np.array(date_of)[column.codes]
    days = _days(table, column, list(dates), np.bincount(row_dates, minlength=len(dates)) / 1.0, order)
    return Parsed(days[row_dates] * DAY_S, *np.array(clocks)[np.array(clock_of)[column.codes]].T)


def _days(table: Table, column: Column, dates: list[str], rows: Floats, order: DateOrder | None) -> Floats:
    def read(each: DateOrder) -> Floats:
        return np.array([spelling.day_number(date, each) if date else None for date in dates], float)

    heading = " ".join([column.label, *table.titles]).lower()
    stated = [each for each in _ORDERS if re.search(_STATED[each], heading)]
    if order:
        return read(order)
    readings = {each: read(each) for each in _ORDERS}
    fewest = min(np.isnan(days).sum() for days in readings.values())
    fitting: dict[DateOrder, Floats] = {}
    for each in (*stated, *_ORDERS):
        is_new = not any(np.array_equal(readings[each], days, equal_nan=True) for days in fitting.values())
        if is_new and np.isnan(readings[each]).sum() == fewest:
            fitting[each] = readings[each]
    best = next(iter(fitting))
    if len(fitting) == 1 or stated == [best]:
        return fitting[best]
    spans = {each: np.nanmax(days) - np.nanmin(days) + 1 for each, days in fitting.items()}
    tight = [each for each, span in spans.items() if span <= 2 * (len(dates) - 1)]
    # Single rows on the first of each month would also look like days that follow each other.
    if len(tight) == 1 and (np.median(rows[1:]) > 2 or len(dates) > 13):
        best, reason = tight[0], "only so do the days follow each other"
    elif "." in dates[1] and "dmy" in (tight or fitting):
        best, reason = "dmy", "they are written with dots"
    else:
        flags = " or ".join(f"--date-order {each}" for each in fitting)
        problem = (
            f"in {shown(dates[1])}, the order of day and month is ambiguous, and no other row settles it"
        )
        raise table.fault(f"{problem}. Give {flags}", 0)
    table.note(f"dates are read as {best}, since {reason} (--date-order)")
    return fitting[best]
