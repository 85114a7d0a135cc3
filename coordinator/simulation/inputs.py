"""The studies' series and networks: measured ones from `--data`, or seeded stand-ins."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from coordinator.hourly import CALIFORNIA, MARKET, MARKET_YEAR, californian_days, read_columns
from coordinator.network.model import Branch, Bus, Network
from coordinator.network.radial import Radial
from coordinator.network.reader import read_network
from coordinator.network.table import TableOptions
from edge.arrays import Floats
from edge.errors import InputError
from edge.series.options import ReadOptions
from edge.series.series import Series

HOMES = "sites/fontana_homes"
SCE47, IEEE123 = "networks/sce47", "networks/matpower/case_ieee123.m"
REGD, WIND = "signals/pjm_regd_2020-07-22.csv", "signals/bpa_wind_5min.csv"
SIGNAL_S = 2
MADE_UP_HOMES = 15
MADE_UP_DROP = 0.13  # of the squared voltage, at peak load


def midnight(day: date) -> float:
    return datetime(day.year, day.month, day.day, tzinfo=CALIFORNIA).timestamp()


def network(data: Path | None, name: str) -> Network:
    if data is None:
        return made_up_feeder(47 if name == SCE47 else 56)
    return read_network(_present(data / name), TableOptions(12.35, 0.9) if name == SCE47 else None)


def made_up_feeder(count: int, seed: int = 0) -> Network:
    """A tree with a long trunk, and loads on about half of its buses."""
    random = np.random.default_rng(seed)
    buses, branches = [Bus("1", held_pu=1.0, slack_radians=0.0)], []
    for number in range(2, count + 1):
        kva = random.uniform(100, 700) * (number % 2 == 1 or number == count)
        buses.append(Bus(str(number), kva * complex(0.9, 0.436)))
        before = str(random.integers(max(number - 6, min(number - 1, 2)), number))
        impedance = complex(random.uniform(0.3, 2), random.uniform(0.2, 1.2)) * 1e-3
        branches.append(Branch(f"line {number}", before, str(number), impedance))
    draft = Network.checked("the made-up feeder", 1000.0, buses, branches)
    size = MADE_UP_DROP / (1 - Radial(draft).lossless(draft.by_node(draft.load_kva)).min())
    return replace(
        draft, branches=[each._replace(impedance_pu=size * each.impedance_pu) for each in branches]
    )


def homes_kw(data: Path | None, first: date, days: int) -> tuple[Floats, Floats]:
    """Load and PV, by hour and home."""
    if data is None:
        return _made_up_homes(first, days)
    homes = [_read(path) for path in sorted(_present(data / HOMES).glob("*.csv"))]
    if not homes:
        raise InputError(f"--data: {data / HOMES} has no CSV file. Add the homes' series.")
    load_kw, pv_kw = (
        np.array([_hours(each, column, first, days) for each in homes]).T for column in ("load_kw", "pv_kw")
    )
    return load_kw, pv_kw


def market_price(data: Path | None, first: date, days: int) -> Floats:
    if data is None:
        dates = [first + timedelta(day) for day in range(days)]
        return np.concatenate([day.price for day in californian_days(None, dates)])
    return _hours(_read(data / MARKET, "USD/kWh"), "market_price", first.replace(year=MARKET_YEAR), days)


@cache
def regulation(data: Path | None) -> Floats:
    """A day's signal, from -1 to 1. Positive takes from the grid, where PJM's positive gives."""
    if data is not None:
        return -_second_column(data / REGD, 86400 // SIGNAL_S).clip(-1, 1)
    noise = np.random.default_rng(0).normal(size=86400 // SIGNAL_S)
    cycles_an_hour = np.fft.rfftfreq(len(noise), SIGNAL_S / 3600)
    signal = np.fft.irfft(np.fft.rfft(noise) * (cycles_an_hour > 2) / (1 + (cycles_an_hour / 10) ** 2))
    return np.asarray(np.clip(0.6 * signal / signal.std(), -1, 1))


@cache
def wind(data: Path | None) -> Floats:
    """Six weeks of hours, as parts of their highest."""
    hours = 42 * 24
    if data is None:
        knots = np.random.default_rng(0).uniform(0, 1, hours // 8 + 1) ** 2
        kw = np.interp(np.arange(hours) / 8, np.arange(len(knots)), knots)
    else:
        kw = _second_column(data / WIND, 12 * hours).reshape(hours, 12).mean(axis=1)
    return np.asarray(kw / kw.max())


def _present(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"--data: {path} is missing. Add it, or leave out --data to use synthetic series.")
    return path


@cache
def _read(path: Path, unit: str | None = None) -> Series:
    return read_columns(path, ReadOptions(unit=unit))


def _second_column(path: Path, rows: int) -> Floats:
    try:
        values = np.loadtxt(_present(path), delimiter=",", skiprows=1, usecols=1, max_rows=rows, ndmin=1)
    except (ValueError, OSError) as error:
        raise InputError(f"--data: {path} cannot be read: {error}. Give a time and a value a row.") from None
    if len(values) < rows or not np.isfinite(values).all():
        raise InputError(f"--data: {path} has under {rows:,} values. Give the whole file.")
    return values


def _hours(series: Series, column: str, first: date, days: int) -> Floats:
    """A few missing hours are bridged."""
    values = series.sample(column, midnight(first), 3600, 24 * days)
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 0.98 * len(values):
        raise InputError(
            f"--data: {series.source} lacks {column} for {days} days from {first}. Give it whole."
        )
    return np.interp(np.arange(len(values)), known, values[known])


def _made_up_homes(first: date, days: int) -> tuple[Floats, Floats]:
    random, hours = np.random.default_rng(first.toordinal()), np.arange(24 * days)
    middle = (hours % 24 + 0.5)[:, None]

    def drift(span_h: int, columns: int) -> Floats:
        knots = random.normal(size=(len(hours) // span_h + 2, columns))
        return np.array([np.interp(hours / span_h, np.arange(len(knots)), each) for each in knots.T]).T

    shape = 0.6 + 0.3 * np.exp(-(((middle - 7.5) / 1.5) ** 2)) + np.exp(-(((middle - 19) / 3) ** 2))
    load_kw = shape * np.exp(0.12 * drift(30, 1) + 0.35 * drift(2, MADE_UP_HOMES))
    clear = np.clip(np.cos((middle - 12.5) / 12 * np.pi), 0, None) ** 1.5
    return load_kw, 3 * clear * np.clip(0.85 + 0.12 * drift(20, 1) + 0.08 * drift(1, MADE_UP_HOMES), 0.1, 1)
