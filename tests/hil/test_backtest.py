from dataclasses import replace

import numpy as np
import pytest

from edge.errors import InputError, SolverError
from edge.planning import load_policy
from edge.series.reader import read_series
from edge.series.series import parse_time
from edge.site.loader import load_site
from hil import foresight
from hil.backtest import run_backtest
from hil.baselines import perfect_foresight_bill, simple_bill
from hil.period import Period, after_local_days
from hil.synthetic import synthetic_series

DAY = 86400


@pytest.fixture
def example(sites):
    """An example site, its policy, and a series with ten days before `start`."""

    def load(name="workshop", start="2025-06-18T00:00", path=None):
        path = path or sites / f"{name}.yaml"
        site = load_site(path)
        start = parse_time(start, site.zone)
        return site, synthetic_series(site, start - 10 * DAY, 24), start, load_policy(site, path)

    return load


@pytest.mark.parametrize(
    ("case", "start", "days", "expected"),
    [
        ("solar_home", "2011-11-29T00:00", 30, [30 * 1.624747, 30 * 0.563307, 30 * 0.353734]),
        ("office", "2024-04-29T00:00", 28, [335.857, -49.325, -423.878]),
        ("office", "2024-10-14T00:00", 28, [1455.610, 1185.961, 886.825]),
    ],
)
def test_the_baselines_match_independent_ones(shared, case, start, days, expected):
    site = load_site(shared / "cases" / case / "site.yaml")
    series = read_series(shared / "cases" / case / "series.csv", site.zone)
    first = parse_time(start, site.zone)
    period = Period.of(site, series, first, after_local_days(site, first, days))
    bills = [simple_bill(site, period, use_batteries=used) for used in (False, True)]
    assert [*bills, perfect_foresight_bill(site, period)] == pytest.approx(expected, rel=1e-3)


def test_changing_the_future_changes_no_earlier_decision(example):
    site, series, start, policy = example()
    row, horizon = 11 * 96 + 50, site.horizon.steps
    columns = {name: values.copy() for name, values in series.columns.items()}
    columns["load_kw"][row:] *= 1.7
    columns["pv_kw"][row:] *= 0.2
    for name in ("import_price", "export_price"):
        columns[name][row + horizon - 1 :] *= 3
    before, after = (
        np.array(run_backtest(site, each, start, 3, policy).trace.columns["battery_kw"])
        for each in (series, replace(series, columns=columns))
    )
    present = row - 10 * 96
    assert before[:present].tolist() == after[:present].tolist()
    assert np.abs(before - after)[present:].max() > 1


@pytest.mark.parametrize("name", ["workshop", "home", "farm"])
def test_the_bills_stand_in_their_order(example, name):
    site, series, start, policy = example(name)
    planned, simple = (run_backtest(site, series, start, 7, each) for each in (policy, None))
    assert simple.cost == pytest.approx(simple_bill(site, simple.period, use_batteries=True), rel=1e-6)
    assert simple.cost < simple_bill(site, simple.period, use_batteries=False)
    assert planned.violations == simple.violations == []
    assert planned.fallbacks == simple.fallbacks == {}
    assert len(planned.solve_seconds) >= 7 * DAY / site.horizon.step


def test_a_rule_holds_in_every_step(example, site_file):
    rules = {"charge_from_grid": False, "export_from_battery": False}
    site, series, start, policy = example(path=site_file("workshop", rules=rules))
    trace = run_backtest(site, series, start, 4, policy).trace.columns
    battery_kw, grid_kw = np.array(trace["battery_kw"]), np.array(trace["grid_kw"])
    assert battery_kw.min() < -5 and battery_kw.max() > 5
    assert grid_kw[battery_kw > 0.01].max() < 0.01
    assert grid_kw[battery_kw < -0.01].min() > -0.01


@pytest.mark.parametrize(("start", "steps"), [("2025-03-30T00:00", 92), ("2025-10-26T00:00", 100)])
def test_fault_1_a_day_is_a_local_day(example, start, steps):
    site, series, start, policy = example(start=start)
    result = run_backtest(site, series, start, 1, policy)
    assert (len(result.trace.times), result.fallbacks) == (steps, {})


def test_a_finer_series_is_followed_between_plans_and_traced_by_steps(example):
    site, series, start, policy = example()
    finer = replace(series, step_s=300, columns={k: np.repeat(v, 3) for k, v in series.columns.items()})
    coarse, fine = (run_backtest(site, each, start, 2, policy) for each in (series, finer))
    assert fine.trace.times == coarse.trace.times
    assert fine.cost == pytest.approx(coarse.cost, abs=0.05)


def test_it_works_from_the_first_hour_of_a_series_to_its_last(example):
    site, series, _, policy = example()
    short = replace(series, columns={name: values[:192] for name, values in series.columns.items()})
    result = run_backtest(site, short, short.start, 2, policy)
    assert (result.violations, result.fallbacks) == ([], {})
    assert result.cost < simple_bill(site, result.period, use_batteries=False)
    with pytest.raises(InputError, match="shorter period"):
        run_backtest(site, short, short.start, 3, policy)


def test_a_policy_that_raises_or_talks_nonsense_is_a_fallback(example):
    site, series, start, policy = example()

    class Moody:
        def plan(self, site, situation):
            hour = (situation.start - start) / 3600
            if 2 <= hour < 3:
                raise SolverError("no") if hour < 2.5 else ZeroDivisionError()
            plan = policy.plan(site, situation)
            plan.device_kw["battery"][:] *= np.nan if hour == 5 else 1
            return plan

    result = run_backtest(site, series, start, 1, Moody())
    assert list(result.fallbacks.values())[:4] == ["no", "no", "ZeroDivisionError", "ZeroDivisionError"]
    assert (len(result.fallbacks), result.violations) == (5, [])


def test_perfect_foresight_in_windows_matches_the_whole(example, monkeypatch):
    site, series, start, _ = example()
    period = Period.of(site, series, start - 9 * DAY, start + 13 * DAY)
    whole = perfect_foresight_bill(site, period)
    monkeypatch.setattr(foresight, "WINDOW_STEPS", 0)
    assert perfect_foresight_bill(site, period) == pytest.approx(whole, rel=1e-4)


def bills(site, days=2):
    start = parse_time("2025-06-18T00:00", site.zone)
    period = Period.of(site, synthetic_series(site, start, days + 1), start, start + days * DAY)
    simple = [simple_bill(site, period, use_batteries=used) for used in (False, True)]
    return [*simple, perfect_foresight_bill(site, period)]


def test_the_baselines_keep_a_coordinators_default_limits(site_file):
    broker = {"protocol": "mqtt", "host": "127.0.0.1", "topic": "feeder"}
    defaults = {"broker": broker, "default_import_kw": 60, "default_export_kw": 5}
    coordinated = bills(load_site(site_file("workshop", coordinator=defaults)))
    limited = bills(load_site(site_file("workshop", grid={"import_limit_kw": 60, "export_limit_kw": 5})))
    assert coordinated == pytest.approx(limited)
    assert (np.array(coordinated) > np.array(bills(load_site(site_file("workshop")))) + 0.05).all()


def test_self_consumption_keeps_a_panels_limit(site_file):
    path = site_file("workshop", {"battery": {"panel": "shed"}}, panels={"shed": {"max_current_a": 6}})
    site = load_site(path)
    start = parse_time("2025-06-18T00:00", site.zone)
    result = run_backtest(site, synthetic_series(site, start, 3), start, 2, None)
    assert simple_bill(site, result.period, use_batteries=True) == pytest.approx(result.cost)
