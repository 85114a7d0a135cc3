"""The prices over a horizon, from a tariff or a series."""

import numpy as np

from edge.arrays import Floats
from edge.series.series import Series
from edge.site.schema import DAY_S, Site


def horizon_prices(site: Site, series: Series | None, start: float) -> tuple[Floats, Floats] | None:
    """None if the present price is unknown. A later one that is missing repeats the day before's."""
    step_s, steps = site.horizon.step, site.horizon.steps
    if site.tariff:
        return site.tariff.prices(start, step_s, steps, site.zone)
    if series is None:
        return None
    buy, sell = (_filled(series, column, start, step_s, steps) for column in ("import_price", "export_price"))
    return None if buy is None or sell is None else (buy, sell)


def _filled(series: Series, column: str, start: float, step_s: float, steps: int) -> Floats | None:
    prices = series.sample(column, start, step_s, steps)
    if not np.isnan(prices).any():
        return prices
    if np.isnan(prices[0]):
        return None
    day = round(DAY_S / step_s)
    prices = np.concatenate([series.sample(column, start - DAY_S, step_s, day), prices])
    for step in np.flatnonzero(np.isnan(prices[day:])) + day:
        prices[step] = prices[step - 1 if np.isnan(prices[step - day]) else step - day]
    return prices[day:]
