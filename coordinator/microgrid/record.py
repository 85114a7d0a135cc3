"""The sun, load, prices and cars that the microgrid meets: measured ones, or seeded stand-ins."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from coordinator import hourly
from coordinator.hourly import CALIFORNIA
from coordinator.microgrid.site import CAR_KW, CHARGERS, EFFICIENCY, PV_KW, STEP_S, STEPS
from edge.arrays import Floats
from edge.control.flexible.visits import DAYS_LOOKED_AT, Visit
from edge.errors import InputError
from edge.series.options import ReadOptions
from edge.series.series import parse_time
from edge.site.schema import DAY_S
from edge.textfile import read_text

# Both are the Tuesday nearest to the paper's first day, 23 May.
FIRST_DAY, BUILDING_FIRST_DAY = date(hourly.MARKET_YEAR, 5, 21), date(hourly.BUILDING_YEAR, 5, 23)
HISTORY_DAYS = 5
VISITS, MAX_VISITS_BYTES = "ev/acn_jpl_2019.csv", 1 << 25
LONGEST_GAP = 0.02  # of all steps together


@dataclass(frozen=True)
class Record:
    """The series begin `HISTORY_DAYS` before `start`, and end a day after the last that is simulated."""

    start: float
    load_kw: Floats
    pv_kw: Floats
    price: Floats
    visits: dict[str, list[Visit]]  # by charger, in whole steps


def read_record(data: Path | None, days: int) -> Record:
    """The load is scaled so that the history's sun could just serve it through the battery."""
    start, days = _midnight(FIRST_DAY), HISTORY_DAYS + days + 1
    load, sun, price = _measured(data, days) if data else _synthetic(days)
    history = np.s_[: HISTORY_DAYS * STEPS]
    load_kw = load * (EFFICIENCY**2 * PV_KW * sun[history].sum() / load[history].sum())
    found = sorted(_read_visits(data / VISITS) if data else _synthetic_visits(start, days))
    recent = Counter(name for name, each in found if 0 < start - each.arrival < DAYS_LOOKED_AT * DAY_S)
    busiest = dict(zip((name for name, _ in recent.most_common()), CHARGERS, strict=False))
    visits: dict[str, list[Visit]] = {name: [] for name in CHARGERS}
    for station, visit in found:
        arrival = math.ceil(visit.arrival / STEP_S) * STEP_S
        stay_s = (visit.arrival + visit.stay_s - arrival) // STEP_S * STEP_S
        if station in busiest and stay_s > 0:
            visits[busiest[station]].append(Visit(arrival, stay_s, min(visit.kwh, CAR_KW * stay_s / 3600)))
    return Record(start, load_kw, PV_KW * sun, price, visits)


def _measured(data: Path, days: int) -> tuple[Floats, Floats, Floats]:
    def column(file: str, name: str, first_day: date, unit: str | None = None) -> tuple[Floats, float]:
        series = hourly.read_columns(data / file, ReadOptions(unit=unit), name)
        first = first_day - timedelta(HISTORY_DAYS)
        values = series.sample(name, _midnight(first), STEP_S, days * STEPS)
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < (1 - LONGEST_GAP) * len(values) or not values[known].any():
            raise InputError(
                f"{data / file}: {name} lacks the {days} days from {first}. Give the whole file."
            )
        return np.interp(np.arange(len(values)), known, values[known]), np.nanmax(series.columns[name])

    pv_kw, rated_kw = column(hourly.BUILDING, "pv_kw", BUILDING_FIRST_DAY)
    load_kw, _ = column(hourly.BUILDING, "load_kw", BUILDING_FIRST_DAY)
    price, _ = column(hourly.MARKET, "market_price", FIRST_DAY, "USD/kWh")
    return np.maximum(load_kw, 0), pv_kw / rated_kw, price


def _synthetic(days: int) -> tuple[Floats, Floats, Floats]:
    made = hourly.californian_days(None, [FIRST_DAY + timedelta(at - HISTORY_DAYS) for at in range(days)])
    load, sun, price = np.hstack([(day.load, day.sun, day.price) for day in made])
    hours, middles = (np.arange(days * STEPS) + 0.5) * STEP_S / 3600, np.arange(len(load)) + 0.5
    return np.interp(hours, middles, load), np.interp(hours, middles, sun), price[hours.astype(int)]


def _read_visits(path: Path) -> Iterator[tuple[str, Visit]]:
    rows = csv.DictReader(io.StringIO(read_text(path, MAX_VISITS_BYTES)), restval="")
    try:
        for row in rows:
            arrival, departure = (parse_time(row[name], CALIFORNIA) for name in ("arrival", "departure"))
            if not 0 <= (kwh := float(row["energy_kwh"])) < math.inf:
                raise ValueError(f"{kwh} is not an energy")
            yield row["station"], Visit(arrival, departure - arrival, kwh)
    except (KeyError, ValueError, csv.Error) as error:
        cause = f"has no column {error}" if isinstance(error, KeyError) else error
        remedy = "Each row needs arrival, departure, energy_kwh and station"
        raise InputError(f"{path}:{rows.line_num}: {cause}. {remedy}.") from None


def _synthetic_visits(start: float, days: int) -> Iterator[tuple[str, Visit]]:
    """Commuters, on four working days in five."""
    for day in range(-DAYS_LOOKED_AT, days):
        today = FIRST_DAY + timedelta(day)
        random = np.random.default_rng(today.toordinal())
        for name in CHARGERS:
            if today.weekday() < 5 and random.random() < 0.8:
                arrival = start + day * DAY_S + 3600 * random.normal(8, 0.8)
                yield name, Visit(arrival, 3600 * random.uniform(6, 10), random.uniform(5, 25))


def _midnight(day: date) -> float:
    return datetime(day.year, day.month, day.day, tzinfo=CALIFORNIA).timestamp()
