"""The prices of a horizon: tariffs on a market price, publication, and the forecast beyond the last one."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from edge.control.prices import horizon_prices
from edge.series.series import Series
from edge.site.schema import Site

BERLIN = ZoneInfo("Europe/Berlin")
HOUR, DAY = 3600, 86400
MIDNIGHT = datetime(2024, 6, 19, tzinfo=BERLIN).timestamp()  # a Wednesday
USUAL = 0.1 + 0.05 * np.sin(np.arange(24) * np.pi / 12)


def site(**tariff):
    keys = {"name": "x", "timezone": "Europe/Berlin", "horizon": {"step": "1h"}, "tariff": tariff}
    return Site.model_validate(keys | {"devices": {"main": {"kind": "meter"}}})


def market(*days):
    """A week of usual days up to midnight, and then those given."""
    return Series(MIDNIGHT - 7 * DAY, HOUR, {"market_price": np.concatenate([*[USUAL] * 7, *days])})


@pytest.mark.parametrize(("rule", "earned"), [("paid", -0.09 - 0.01), ("unpaid", 0.0)])
def test_fees_tax_and_the_export_rule_are_added_to_a_market_price(rule, earned):
    terms = {"import_factor": 1.1, "export_factor": 0.9, "export_when_negative": rule}
    evening = {"from": "17:00", "to": "20:00", "import_price": 0.3}
    chosen = site(market=terms, import_price=0.1, export_price=-0.01, import_tax=0.2, periods=[evening])
    buy, sell = horizon_prices(chosen, market([-0.1] + [0.2] * 23), MIDNIGHT)
    assert buy[[0, 1, 17]] == approx([1.2 * (0.1 - 0.11), 1.2 * (0.1 + 0.22), 1.2 * (0.3 + 0.22)])
    assert sell[:2] == approx([earned, 0.18 - 0.01])


def test_a_season_begins_at_local_midnight():
    chosen = site(import_price=0.2, periods=[{"months": ["jul", 8], "import_price": 0.4}])
    buy, _ = horizon_prices(chosen, None, MIDNIGHT + 11.5 * DAY)
    assert buy.tolist() == approx([0.2] * 12 + [0.4] * 12)


@pytest.mark.parametrize(("hour", "is_known"), [(12, False), (13, True)])
def test_tomorrow_is_forecast_until_its_hour_of_publication(hour, is_known):
    chosen = site(market={}, published_at="13:00")
    buy, _ = horizon_prices(chosen, market(USUAL, USUAL + 1), MIDNIGHT + hour * HOUR)
    assert buy == approx([*USUAL[hour:], *(USUAL[:hour] + is_known)])


def test_beyond_its_end_a_price_fades_from_the_last_known_one_to_the_usual_day():
    buy, _ = horizon_prices(site(market={}), market(USUAL[:1] + 0.1), MIDNIGHT)
    assert buy - USUAL == approx(0.1 * np.exp(-np.arange(24) / 6))


def test_a_feed_that_has_stopped_is_bridged_for_three_days_and_a_series_not_at_all():
    fed = site(market={}, feed={"file": "prices.csv"})
    assert horizon_prices(fed, market(), MIDNIGHT + 2 * DAY)[0] == approx(USUAL)
    assert horizon_prices(fed, market(), MIDNIGHT + 3 * DAY) is None
    assert horizon_prices(site(market={}), market(), MIDNIGHT) is None
