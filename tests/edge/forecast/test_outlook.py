"""The situation that the outlook makes: its hedge, outside forecasts and wind."""

import numpy as np
import pytest

from edge.control.outlook import Outlook
from edge.control.view import PvView, View
from edge.forecast.hedge import hedged_prices, load_with_reserve
from edge.forecast.outside import OutsideForecast
from edge.policies import Plan
from edge.series.series import Series
from edge.site.schema import Site

HOUR, DAY = 3600, 86400
NOW = 20_000 * DAY
PRICES = (np.full(24, 0.3), np.full(24, 0.1))
DEVICES = {
    "battery": {"kind": "battery", "capacity_kwh": 10, "max_charge_kw": 1, "max_discharge_kw": 1},
    "east": {"kind": "pv", "rated_kw": 6},
    "west": {"kind": "pv", "rated_kw": 2},
    "mill": {"kind": "wind", "rated_kw": 5},
    "main": {"kind": "meter"},
}
SUN_KW = 4 * np.sin(np.arange(24) * np.pi / 12 - np.pi / 2).clip(0, None)


def situation(outside=(), devices=DEVICES, history_end=NOW, **forecast):
    keys = {"name": "test", "horizon": {"step": "1h"}, "devices": devices, "forecast": forecast}
    site = Site.model_validate(keys)
    outlook = Outlook(site, HOUR)
    week = {"load_kw": np.full(168, 4.0), "pv_kw": np.tile(SUN_KW, 7), "wind_kw": np.full(168, 3.0)}
    outlook.learn_series(Series(history_end - 7 * DAY, HOUR, week), NOW)
    outlook.outside = outside
    pvs = {name: PvView(0.0, 0.0, False, 3.0 * (name == "mill"), False) for name in site.pvs}
    view = View(site, NOW, site.grid.range_kw, 0.0, 0, 4.0, 4.0, 0.0, {}, pvs)
    outlook.observe(view, NOW)
    return outlook, outlook.situation(view, NOW, PRICES)


def outside(age_s=0, **columns):
    series = Series(NOW, 2 * HOUR, {name: np.array(kw, dtype=float) for name, kw in columns.items()})
    return OutsideForecast(series, NOW - age_s, 6 * HOUR)


@pytest.mark.parametrize("history_end", [NOW, NOW - 400 * DAY])
def test_each_device_learns_its_share_of_its_own_column(history_end):
    _, ahead = situation(history_end=history_end)
    assert ahead.pv_kw["east"] == pytest.approx(0.75 * SUN_KW, abs=0.01)
    assert ahead.pv_kw["west"] == pytest.approx(0.25 * SUN_KW, abs=0.01)
    assert ahead.pv_kw["mill"] == pytest.approx(3.0)


def test_outside_forecasts_count_in_their_order_and_the_site_s_own_fills_the_rest():
    _, ahead = situation([outside(load_kw=[7, np.nan, 8]), outside(load_kw=[1, 2, 1], pv_kw=[4, 40, -1])])
    assert ahead.load_kw[:8] == pytest.approx([4, 7, 2, 2, 8, 8, 4, 4])
    assert ahead.pv_kw["east"][[0, 1, 2, 4, 12]] == pytest.approx([0, 3, 6, 0, 3], abs=0.01)


@pytest.mark.parametrize("age_s", [7 * HOUR, -7 * HOUR])
def test_a_stale_forecast_is_not_used(age_s):
    assert situation([outside(age_s, load_kw=[7, 7])])[1].load_kw == pytest.approx(4.0)


def test_a_hedged_plan_is_shown_at_the_true_prices():
    outlook, ahead = situation()
    assert ahead.import_price[0] == 0.3 and ahead.import_price.min() < 0.29
    shown = outlook.at_true_prices(Plan(ahead, {}, {})).situation
    assert np.array_equal([shown.import_price, shown.export_price], PRICES)


def test_there_is_no_hedge_when_it_is_off_or_would_put_off_a_car():
    with_car = DEVICES | {"bay": {"kind": "charger"}}
    for _, ahead in (situation(hedge=False), situation(devices=with_car)):
        assert np.array_equal([ahead.import_price, ahead.export_price], PRICES)


def test_prices_move_most_where_the_direction_is_in_doubt_and_never_cross():
    load_kw = np.full(24, 4.0)
    buy, sell = hedged_prices(PRICES, load_kw, SUN_KW, HOUR)
    assert buy.argmin() == 12 and (buy > sell).all() and buy + sell == pytest.approx(0.4)
    assert hedged_prices(PRICES, load_kw, 0 * SUN_KW, HOUR) is PRICES
    assert np.array_equal(hedged_prices(PRICES[::-1], load_kw, SUN_KW, HOUR), PRICES[::-1])


def test_a_reserve_is_kept_only_for_near_steps_that_are_dearer_than_now():
    kw = load_with_reserve(np.ones(24), np.array([0.2, 0.1, 0.4, -0.1, 0.2, *[0.4] * 19]), HOUR)
    assert kw[[0, 1, 3, 4]].tolist() == [1, 1, 1, 1] and 1.2 > kw[2] > kw[5] > 1.001 > kw[23]
