"""A made-up series, sized for a site, for when there is no measured one."""

from datetime import datetime

import numpy as np

from edge.arrays import Floats
from edge.series.series import Series
from edge.site.local_time import daily_windows
from edge.site.schema import DAY_S, Site
from hil.visits import CarVisit


def synthetic_series(site: Site, start: float, days: int, seed: int = 0) -> Series:
    """A workplace's load, sun with passing clouds, and prices that dip at noon and peak in the evening."""
    random = np.random.default_rng(seed)
    step_s = site.horizon.step
    steps = round(days * DAY_S / step_s)
    local = [datetime.fromtimestamp(start + step * step_s, site.zone) for step in range(steps)]
    hour = np.array([time.hour + time.minute / 60 + step_s / 7200 for time in local])
    working = np.array([1.0 if time.weekday() < 5 else 0.35 for time in local])

    def bump(centre: float, width: float) -> Floats:
        return np.asarray(np.exp(-(((hour - centre) / width) ** 2)))

    def drift(span_h: float) -> Floats:
        knots = np.arange(0, days * 24 + span_h, span_h)
        return np.interp(np.arange(steps) * step_s / 3600, knots, random.uniform(-1, 1, len(knots)))

    def rated_kw(kind: str) -> float:
        return sum(device.rated_kw for device in site.powered.values() if device.kind == kind)

    peak_kw = min(0.45 * site.scale_kw, 0.8 * site.grid.range_kw[1] or np.inf)
    shape = 0.25 + working * (0.55 * bump(10, 3) + 0.45 * bump(15, 2.5)) + 0.35 * bump(19.5, 2)
    clear = np.clip(np.cos((hour - 13) / 15 * np.pi), 0, None) ** 2
    clouds = np.clip(0.8 + 0.2 * drift(30) + 0.12 * drift(1), 0.05, 1)
    spot = 0.085 + 0.05 * bump(7.5, 1.7) + 0.13 * bump(20, 1.8) - 0.125 * clear * clouds + 0.012 * drift(5)
    columns = {
        "load_kw": peak_kw * shape * (1 + 0.1 * drift(0.5) + 0.08 * drift(9)),
        "pv_kw": 0.9 * rated_kw("pv") * clear * clouds,
        "import_price": spot + 0.14,
        "export_price": spot,
    }
    if rated_kw("wind"):
        columns["wind_kw"] = rated_kw("wind") * np.clip(0.55 + 0.4 * drift(14) + 0.15 * drift(1), 0, 1) ** 2
    if rated_kw("curtailable_load"):
        columns["flexible_kw"] = rated_kw("curtailable_load") * np.clip(shape + 0.1, 0, 1)
    return Series(start, step_s, columns, "the made-up series")


def synthetic_visits(site: Site, series: Series, seed: int = 0) -> list[CarVisit]:
    """Commuters: on most working days, one car at each charger from morning to afternoon."""
    random, visits = np.random.default_rng(seed), []
    for opens, _ in daily_windows(series.start, series.end, 12 * 60, 6 * 60, site.zone):
        for name, charger in site.chargers.items():
            if datetime.fromtimestamp(opens, site.zone).weekday() < 5 and random.random() < 0.85:
                arrival = opens + random.uniform(0.5, 3.5) * 3600
                departure = arrival + random.uniform(5, 10) * 3600
                kwh = charger.rated_kw * random.uniform(0.5, 2.5)
                visits.append(CarVisit(name, arrival, departure, kwh, kwh, departure))
    return sorted(visits, key=lambda visit: visit.arrival)
