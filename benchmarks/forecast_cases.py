"""Every measured site, with a battery and three tariffs, in fortnights spread over its record."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge.arrays import Floats
from edge.series.reader import read_series
from edge.series.series import Series
from edge.site.schema import DAY_S

PERIODS, DAYS, FIRST_DAY = 6, 14, 14
TARIFFS = ("night", "time of use", "spot")
BATTERY_DAYS = 0.5  # of the site's mean load
BATTERY_HOURS = 2.0
SPOT_MARKUP = 0.12
AUSGRID_PV_FACTOR = 4 / 1.04  # as in the solar home benchmark


@dataclass(frozen=True)
class Case:
    tariff: str
    site: dict[str, Any]  # as in a site file
    series: Series
    start: float


def measured_sites(data: Path) -> Iterator[tuple[str, list[Case]]]:
    zones = {"aew": "Europe/Zurich", "ausgrid": "Australia/Sydney"}
    spot = np.loadtxt(data / "prices" / "de_lu_day_ahead_2024.csv", delimiter=",", skiprows=1, usecols=1)
    for number, path in enumerate(sorted((data / "sites").rglob("*.csv"))):
        publisher = path.stem.partition("_")[0]
        zone = ZoneInfo(zones.get(publisher, "America/Los_Angeles"))
        series = read_series(path, zone)
        columns = {name: _filled(kw, round(DAY_S / series.step_s)) for name, kw in series.columns.items()}
        if publisher == "ausgrid":
            columns["pv_kw"] = columns["pv_kw"] * AUSGRID_PV_FACTOR
        yield path.stem, list(_cases(replace(series, columns=columns), zone, spot, number))


def _cases(series: Series, zone: ZoneInfo, spot: Floats, number: int) -> Iterator[Case]:
    moments = [datetime.fromtimestamp(series.start + row * series.step_s, zone) for row in range(len(series))]
    hours = np.array([moment.hour for moment in moments])
    southern = zone.key.startswith("Australia")
    days = np.array([(moment.timetuple().tm_yday - 1 + 182 * southern) % 364 for moment in moments])
    day_ahead = spot[days * 24 + hours]
    prices = {
        "night": (np.where(hours < 6, 0.1, 0.2), np.zeros(len(hours))),
        "time of use": (
            np.select([hours < 6, (hours >= 16) & (hours < 21)], [0.15, 0.45], 0.25),
            np.full(len(hours), 0.05),
        ),
        "spot": (day_ahead + SPOT_MARKUP, day_ahead),
    }
    last_day = (series.end - series.start) // DAY_S - DAYS - 2
    for period, day in enumerate(np.linspace(FIRST_DAY, last_day, PERIODS).astype(int).tolist()):
        tariff = TARIFFS[(period + number) % len(TARIFFS)]
        columns = series.columns | dict(zip(("import_price", "export_price"), prices[tariff], strict=True))
        start = (moments[0] + timedelta(days=day)).timestamp()
        yield Case(tariff, _site(series, zone, tariff != "night"), replace(series, columns=columns), start)


def _site(series: Series, zone: ZoneInfo, exports: bool) -> dict[str, Any]:
    capacity_kwh = round(BATTERY_DAYS * 24 * float(series.columns["load_kw"].mean()))
    power_kw = capacity_kwh / BATTERY_HOURS
    battery = {"capacity_kwh": capacity_kwh, "max_charge_kw": power_kw, "max_discharge_kw": power_kw}
    return {
        "name": "measured",
        "timezone": zone.key,
        "horizon": {"step": f"{series.step_s:g}s", "length": "24h"},
        "grid": {} if exports else {"export_limit_kw": 0},
        "devices": {
            "battery": {"kind": "battery", **battery},
            "roof": {"kind": "pv", "rated_kw": float(series.columns["pv_kw"].max())},
            "main": {"kind": "meter"},
        },
    }


def _filled(kw: Floats, rows_a_day: int) -> Floats:
    """A back-test takes no gaps, so each repeats the day before."""
    filled = kw.copy()
    for row in np.flatnonzero(np.isnan(kw)):
        filled[row] = np.nan_to_num(filled[row - rows_a_day])
    return filled
