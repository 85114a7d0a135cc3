"""Families of days on which the convex problem alone gives no physical plan, or might not."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.planning import situation_from_series
from edge.policies import Situation
from edge.series.reader import read_series
from edge.series.series import Series
from edge.site.schema import Site

Case = tuple[Site, Situation]

OFFICE_SERIES = Path(__file__).parents[2] / "shared" / "cases" / "office" / "series.csv"
BATTERY = {"kind": "battery", "capacity_kwh": 200, "max_charge_kw": 100, "max_discharge_kw": 100}
ROOF = {"kind": "pv", "rated_kw": 160}
RULES = {"charge_from_grid": False, "export_from_battery": False}


def office(**changes: object) -> Site:
    """Changes to devices are given by the device's name."""
    devices: dict[str, object] = {"battery": BATTERY, "roof": ROOF, "main": {"kind": "meter"}}
    sections: dict[str, object] = {"name": "office", "timezone": "Europe/Berlin", "devices": devices}
    sections["grid"] = {"import_limit_kw": 120, "export_limit_kw": 100}
    for key, value in changes.items():
        (sections if key in Site.model_fields else devices)[key] = value
    return Site.model_validate(sections)


def office_series() -> Series:
    """The measured year where it is at hand."""
    return read_series(OFFICE_SERIES) if OFFICE_SERIES.is_file() else seeded_series()


def seeded_series() -> Series:
    """Days of the office's size, on which strong sun makes prices negative."""
    chance, days = np.random.default_rng(1), 30
    daylight = np.tile(np.maximum(np.sin((np.arange(96) - 24) / 96 * 2 * np.pi), 0), days)
    sun = daylight * np.repeat(chance.uniform(0.1, 1, days), 96)
    price = np.repeat(0.09 - 0.2 * sun[::4] ** 2 + chance.normal(0, 0.015, 24 * days), 4)
    columns = {"load_kw": 6 + 30 * daylight * chance.random(96 * days), "pv_kw": 150 * sun}
    columns |= {"import_price": price + 0.12, "export_price": price}
    return Series(datetime.fromisoformat("2024-05-01T00:00+02:00").timestamp(), 900, columns, "seeded days")


def days_of(site: Site, series: Series) -> Iterator[Situation]:
    """From each local midnight, ending at half charge or more."""
    day = datetime.fromtimestamp(series.start, site.zone)
    while day.timestamp() + site.horizon.length <= series.end:
        yield situation_from_series(site, series, day.timestamp(), soc_final=0.5)
        day += timedelta(days=1)


def families(series: Series) -> dict[str, list[Case]]:
    def negative(site: Site, every: int = 1) -> list[Case]:
        return [(site, day) for day in days_of(site, series) if day.export_price.min() < 0][::every]

    def priced(cases: list[Case], prices: Callable[[Floats], tuple[Floats, Floats]]) -> list[Case]:
        """`prices` makes import and export prices of the day-ahead price."""
        both = [prices(day.export_price) for _, day in cases]
        return [
            (site, replace(day, import_price=bought, export_price=sold))
            for (site, day), (bought, sold) in zip(cases, both, strict=True)
        ]

    def no_fees(spot: Floats) -> tuple[Floats, Floats]:
        return spot + 0.01, spot

    def fixed_feed_in(spot: Floats) -> tuple[Floats, Floats]:
        return spot + 0.05, np.full_like(spot, 0.08)

    def evening_premium(spot: Floats) -> tuple[Floats, Floats]:
        return spot + 0.12, spot + 0.15 * (abs(np.arange(len(spot)) - 75.5) < 8)

    def always_inverted(spot: Floats) -> tuple[Floats, Floats]:
        return spot + 0.12, spot + 0.15

    small = {"kind": "battery", "capacity_kwh": 60, "max_charge_kw": 40, "max_discharge_kw": 50}
    hybrid = {"hybrid": {"devices": ["battery", "roof"], "max_kw": 90}}
    wide = {"import_limit_kw": 200, "export_limit_kw": 200}
    worn = BATTERY | {"wear_cost_per_kwh": 0.02, "self_discharge_per_day": 0.01, "max_charge_kw": 70}
    return {
        "negative prices": negative(office()),
        "negative prices, both rules": negative(office(rules=RULES)),
        "no grid fees": priced(negative(office(), 3), no_fees),
        "no grid fees, both rules": priced(negative(office(rules=RULES), 3), no_fees),
        "no grid fees, no charging from the grid": priced(
            negative(office(rules={"charge_from_grid": False}), 3), no_fees
        ),
        "no grid fees, no export from the battery": priced(
            negative(office(rules={"export_from_battery": False}), 3), no_fees
        ),
        "no grid fees, hybrid inverter": priced(negative(office(inverters=hybrid), 6), no_fees),
        "no grid fees, two batteries": priced(negative(office(second=small), 9), no_fees),
        "PV not curtailable": negative(office(roof=ROOF | {"curtailable": False}, grid=wide), 3),
        "inverted at noon": priced(negative(office(), 6), fixed_feed_in),
        "inverted at noon, both rules": priced(negative(office(rules=RULES), 6), fixed_feed_in),
        "inverted at noon, wear and self-discharge": priced(negative(office(battery=worn), 6), fixed_feed_in),
        "inverted at noon, two batteries": priced(negative(office(second=small), 15), fixed_feed_in),
        "inverted in the evening": priced(negative(office(), 6), evening_premium),
        "inverted all day": priced(negative(office(), 15), always_inverted),
        "varied sites": varied(series, 150, batteries=1),
        "varied sites, two batteries": varied(series, 50, batteries=2),
    }


def varied(series: Series, count: int, batteries: int, seed: int = 0) -> list[Case]:
    """Seeded sites of about the office's size, in hourly steps, with any mix of features and prices."""
    chance, cases = np.random.default_rng(seed), list[Case]()

    def pick(*choices: float | None) -> float | None:
        return choices[chance.integers(len(choices))]

    while len(cases) < count:
        devices = {
            name: {
                "kind": "battery",
                "capacity_kwh": chance.uniform(50, 400),
                "max_charge_kw": chance.uniform(20, 120),
                "max_discharge_kw": chance.uniform(20, 120),
                "charge_efficiency": chance.uniform(0.85, 1),
                "discharge_efficiency": chance.uniform(0.85, 1),
                "self_discharge_per_day": pick(0, 0.02),
                "wear_cost_per_kwh": pick(0, 0, 0.02),
                "soc_initial": chance.uniform(0.15, 0.9),
            }
            for name in ("battery", "second")[:batteries]
        }
        curtailable = bool(chance.random() < 0.7)
        hybrid = {"devices": ["battery", "roof"], "max_kw": chance.uniform(60, 150)}
        site = office(
            horizon={"step": "1h"},
            grid={
                "import_limit_kw": pick(60, 120, None),
                "export_limit_kw": pick(0, 100, None) if curtailable else None,
            },
            rules={rule: bool(chance.random() < 0.7) for rule in RULES},
            inverters={"hybrid": hybrid} if curtailable and chance.random() < 0.3 else {},
            roof=ROOF | {"curtailable": curtailable},
            **devices,
        )
        start = series.start + 3600 * chance.integers(int(series.end - series.start) // 3600 - 24)
        day = situation_from_series(site, series, float(start), soc_final=0.5)
        spot = day.export_price - chance.uniform(0, 0.12)
        sold = spot if chance.random() < 0.6 else np.full_like(spot, 0.06)
        cases.append((site, replace(day, import_price=spot + chance.uniform(0, 0.1), export_price=sold)))
    return cases
