"""Days of hourly sun, load and prices for the studies: measured ones, or seeded stand-ins."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.series.options import ReadOptions
from edge.series.reader import read_files
from edge.series.series import Series

HOURS = np.arange(24)
CALIFORNIA = ZoneInfo("America/Los_Angeles")
BUILDING, BUILDING_YEAR = "sites/ucsd_trade_street.csv", 2017
MARKET, MARKET_YEAR = "prices/caiso_day_ahead_2019.csv", 2019


@dataclass(frozen=True)
class Day:
    """The 24 hours from a local midnight."""

    sun: Floats  # as a part of the PV's rating
    load: Floats  # as a part of its mean
    price: Floats  # on the day-ahead market, in USD a kWh


def californian_days(data: Path | None, dates: Sequence[date]) -> list[Day]:
    """Each date's month and day, in the year that the record has. Days with a gap are left out."""
    if data is None:
        return [_synthetic(each) for each in dates]
    building = read_columns(data / BUILDING, ReadOptions(), "pv_kw", "load_kw")
    market = read_columns(data / MARKET, ReadOptions(unit="USD/kWh"), "market_price")
    rated_kw, mean_kw = np.nanmax(building.columns["pv_kw"]), np.nanmean(building.columns["load_kw"])
    days = [
        Day(
            _hours(building, "pv_kw", each.replace(year=BUILDING_YEAR)) / rated_kw,
            _hours(building, "load_kw", each.replace(year=BUILDING_YEAR)) / mean_kw,
            _hours(market, "market_price", each.replace(year=MARKET_YEAR)),
        )
        for each in dates
    ]
    if whole := [day for day in days if np.isfinite(day.sun + day.load + day.price).all()]:
        return whole
    raise InputError(
        f"--data: {data / BUILDING} lacks {dates[0]:%d %B} {BUILDING_YEAR}, or {data / MARKET} that day of "
        f"{MARKET_YEAR}. Give the whole files."
    )


def read_columns(path: Path, options: ReadOptions, *columns: str) -> Series:
    if not path.is_file():
        raise InputError(f"--data: {path} is missing. Add it, or leave out --data to use synthetic series.")
    series = read_files([path], CALIFORNIA, options)
    if missing := [column for column in columns if column not in series.columns]:
        raise InputError(f"{path}:1: has no column {missing[0]}. Add it.")
    return series


def _hours(series: Series, column: str, day: date) -> Floats:
    midnight = datetime(day.year, day.month, day.day, tzinfo=CALIFORNIA)
    return series.sample(column, midnight.timestamp(), 3600, len(HOURS))


def _synthetic(day: date) -> Day:
    """An office's load, sun with clouds, and a price that peaks in the morning and the evening."""
    random, middles = np.random.default_rng(day.toordinal()), HOURS + 0.5

    def bump(centre: float, width: float) -> Floats:
        return np.asarray(np.exp(-(((middles - centre) / width) ** 2)))

    clear = np.clip(np.cos((middles - 13) / 13 * np.pi), 0, None) ** 1.5
    load = (1 + bump(13, 4)) * random.uniform(0.9, 1.1, len(HOURS))
    price = 0.035 + 0.015 * bump(7.5, 2) + 0.03 * bump(19.5, 2) + random.normal(0, 0.002, len(HOURS))
    return Day(
        clear * random.uniform(0.6, 0.9) * random.uniform(0.9, 1, len(HOURS)), load / load.mean(), price
    )
