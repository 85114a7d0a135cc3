"""The prices over a horizon: from a tariff or a series as far as they are known, and forecast beyond."""

import math
from datetime import datetime, timedelta

import numpy as np

from edge.arrays import Floats
from edge.series.series import Series
from edge.site.prices import price_columns, prices_from
from edge.site.schema import DAY_S, Site

HISTORY_DAYS = 14
BRIDGED_S = 3 * DAY_S  # how long a forecast stands in for a feed that has stopped
FADING_DAYS = 4.0  # of a day's weight in the profile
OTHER_KIND_OF_DAY = 0.15  # a weekend's weight for a weekday, and the reverse
FADING_S = 6 * 3600  # of the last known price's lead on the profile


def horizon_prices(site: Site, series: Series | None, start: float) -> tuple[Floats, Floats] | None:
    """None if the present price is unknown, unless a feed has stopped only lately."""
    given = {}
    for column in price_columns(site):
        if series is None or (prices := _known_and_forecast(site, series, column, start)) is None:
            return None
        given[column] = prices
    return prices_from(site, given, start, site.horizon.step, site.horizon.steps)


def published_until(site: Site, now: float) -> float:
    """The end of today, and from the hour of publication, of tomorrow."""
    if site.tariff is None or site.tariff.published_at is None:
        return math.inf
    local = datetime.fromtimestamp(now, site.zone)
    days = 2 if local.hour * 60 + local.minute >= site.tariff.published_at else 1
    return (
        local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0) + timedelta(days=days)
    ).timestamp()


def _known_and_forecast(site: Site, series: Series, column: str, start: float) -> Floats | None:
    step_s, steps = site.horizon.step, site.horizon.steps
    prices = series.sample(column, start, step_s, steps)
    prices[1:][start + step_s * np.arange(2, steps + 1) > published_until(site, start)] = np.nan
    if not np.isnan(prices).any():
        return prices
    day = round(DAY_S / step_s)
    past = series.sample(column, start - HISTORY_DAYS * DAY_S, step_s, HISTORY_DAYS * day)
    has_feed = site.tariff is not None and site.tariff.feed is not None
    if np.isnan(prices[0]) and not (has_feed and not np.isnan(past[-round(BRIDGED_S / step_s) :]).all()):
        return None
    offset = datetime.fromtimestamp(start, site.zone).utcoffset() or timedelta()
    local_s = start + offset.total_seconds() + step_s * np.arange(-len(past), steps)
    is_weekend = (local_s // DAY_S + 3) % 7 >= 5  # 1970 began on a Thursday
    return _forecast(np.concatenate([past, prices]), is_weekend, day, len(past))[len(past) :]


def _forecast(prices: Floats, is_weekend: np.typing.NDArray[np.bool_], day: int, first: int) -> Floats:
    """From `first` on, a missing price is the usual one at that time of day, joined to the last known one."""
    steps = np.arange(len(prices))
    last_known = np.maximum.accumulate(np.where(np.isnan(prices), -1, steps))
    wanted = np.flatnonzero(np.isnan(prices[first:])) + first

    def usual(at: np.typing.NDArray[np.intp]) -> Floats:
        ages = np.arange(1, len(prices) // day + 1)[:, None]
        earlier = np.maximum(at - ages * day, 0)
        weights = np.exp(-ages / FADING_DAYS) * np.where(
            is_weekend[earlier] == is_weekend[at], 1, OTHER_KIND_OF_DAY
        )
        weights = weights * ((at >= ages * day) & ~np.isnan(prices[earlier]))
        sums, total = (weights * np.nan_to_num(prices[earlier])).sum(axis=0), weights.sum(axis=0)
        means: Floats = sums / np.where(total > 0, total, np.nan)
        return means

    anchors = last_known[wanted]
    lead = np.nan_to_num(prices[anchors] - usual(anchors)) * np.exp(
        (anchors - wanted) * DAY_S / day / FADING_S
    )
    guesses = usual(wanted) + lead
    filled = prices.copy()
    filled[wanted] = np.where(np.isnan(guesses), prices[anchors], guesses)
    return filled
