"""What sets each forecaster apart, on series whose law is known."""

from datetime import datetime
from zoneinfo import ZoneInfo

import cvxpy as cp
import numpy as np
import pytest
from scipy.signal import lfilter

from edge.forecast import Learner, Subject, baseline
from edge.forecast.arima import Arima
from edge.forecast.built_in import BUILT_IN
from edge.series.series import parse_time

ZONE = ZoneInfo("Europe/Berlin")
HOUR, DAY = 3600, 86400
START = parse_time("2024-05-06T00:00", ZONE)
WEEKS = 8 * 7 * 24


def forecast_after(kw, method="adaptive", kind="load", start=START, steps=24):
    """The last value is the present."""
    learner = Learner(Subject(kind, HOUR, ZONE, 100.0), BUILT_IN[method])
    learner.learn_steps(start, np.array(kw[:-1], dtype=float))
    forecast = learner.predict(start + (len(kw) - 1) * HOUR, steps, kw[-1])
    assert learner.problem is None
    return forecast


def lasting_noise(part, count=WEEKS):
    return lfilter([1], [1, -part], np.random.default_rng(1).normal(size=count))


def test_a_load_keeps_to_weekdays_and_to_the_local_clock_when_it_changes():
    start = parse_time("2024-03-02T00:00", ZONE)
    moments = [datetime.fromtimestamp(start + hour * HOUR, ZONE) for hour in range(31 * 24)]
    kw = [9.0 if each.weekday() < 5 and 8 <= each.hour < 17 else 1.0 for each in moments]
    now = 27 * 24  # the Friday before
    assert forecast_after(kw[: now + 1], start=start, steps=96) == pytest.approx(kw[now:], abs=0.1)


def test_the_sun_does_not_change_its_clock():
    kw = np.tile(np.sin(np.arange(24) * np.pi / 12 - np.pi / 2).clip(0, None), 32)
    forecast = forecast_after(
        kw[: 29 * 24 + 1], kind="pv", start=parse_time("2024-03-01T00:00", ZONE), steps=72
    )
    assert forecast == pytest.approx(kw[:72], abs=0.01)


@pytest.mark.parametrize("method", ["adaptive", "baseline", "arima"])
@pytest.mark.parametrize(("part", "lowest", "highest"), [(0.0, -0.15, 0.15), (0.95, 0.35, 1.05)])
def test_how_long_a_surprise_lasts_is_learnt(method, part, lowest, highest):
    kw = 50 + lasting_noise(part)
    usual, surprised = (forecast_after([*kw[:-1], kw[-1] + more], method) for more in (0, 2))
    assert lowest < (surprised - usual)[2:4].mean() / 2 < highest


def test_pv_follows_the_season_faster_than_a_month_s_mean():
    days = np.outer(np.linspace(20, 60, 57), np.sin(np.arange(24) * np.pi / 12 - np.pi / 2).clip(0, None))
    miss = days[-1, 12] - forecast_after([*days[:-1].ravel(), 0.0], kind="pv")[12]
    assert 0 <= miss < (days[-1, 12] - days[-29:-1, 12].mean()) / 2


def test_a_dark_morning_dims_the_afternoon_and_lights_no_night():
    day = 50 * np.sin(np.arange(24) * np.pi / 12 - np.pi / 2).clip(0, None)
    days = np.outer(np.random.default_rng(0).uniform(0.2, 1, 41), day)
    dark, bright = (forecast_after([*days[:-1].ravel(), *day[:12] * k], kind="pv") for k in (0.2, 1))
    assert dark[3] < 0.6 * bright[3] and bright[8:19].max() < 1e-3


def test_wind_blows_at_night_and_returns_to_its_mean():
    kw = 40 + 4 * lasting_noise(0.9)
    forecast = forecast_after([*kw[:-3], 70, 70, 70], kind="wind", steps=72)
    assert forecast[1] > 60 and forecast[48:] == pytest.approx(40, abs=8)


def test_persistence_repeats_the_last_day():
    assert forecast_after(list(range(49)), "persistence", steps=26).tolist() == [48, *range(25, 49), 25]


@pytest.mark.parametrize("asymmetry", [1.0, 4.0])
def test_the_baseline_solves_the_paper_s_problem(asymmetry):
    days = np.random.default_rng(0).uniform(0, 5, (5, 24))
    day = cp.Variable(24)
    errors = cp.vstack([day] * 5) - days
    bend = day[np.arange(24) - 2] - 2 * day[np.arange(24) - 1] + day
    fit = cp.sum_squares(cp.pos(errors)) + asymmetry * cp.sum_squares(cp.neg(errors))
    cp.Problem(cp.Minimize(fit + 5 * baseline.CURVATURE * cp.sum_squares(bend))).solve(cp.CLARABEL)
    assert baseline.periodic_baseline(days, asymmetry) == pytest.approx(day.value, abs=1e-4)


def test_the_residual_s_weights_are_those_that_made_it():
    residuals = lfilter([1], [1, -0.5, -0.3], np.random.default_rng(0).normal(size=5000))
    residuals[100] = np.nan
    assert baseline.residual_weights(residuals) == pytest.approx([0, 0, 0.3, 0.5], abs=0.05)


def test_arima_finds_its_own_law_and_its_scenarios_spread_as_that_does():
    daily = np.zeros(25)
    daily[[0, 24]] = 1
    noise = np.random.default_rng(2).normal(size=WEEKS + 24)
    changes = lfilter(daily * np.linspace(1, -0.5, 25), [1, -0.4], noise)
    kw = 100 + changes.reshape(-1, 24).cumsum(axis=0).ravel()
    arima = Arima(Subject("load", HOUR, ZONE))
    mean = arima.predict(kw[:WEEKS], START, 25)
    unforeseeable = lfilter([1], [1, -0.4], noise[WEEKS:])
    assert np.abs(mean[1:] - (kw[WEEKS:] - unforeseeable)).mean() < 0.15

    scenarios = arima.scenarios(kw[:WEEKS], START, 25, count=400)
    assert scenarios.mean(axis=0) == pytest.approx(mean, abs=0.25)
    assert scenarios.std(axis=0)[[0, 1, 12]] == pytest.approx([0, 1, (1 - 0.4**2) ** -0.5], abs=0.12)
    assert np.array_equal(scenarios, arima.scenarios(kw[:WEEKS], START, 25, count=400))
