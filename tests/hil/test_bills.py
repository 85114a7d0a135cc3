"""The bills of the two measured cases, with default settings."""

import pytest

from edge.planning import load_policy
from edge.series.reader import read_series
from edge.series.series import parse_time
from edge.site.loader import load_site
from hil.backtest import run_backtest

BEST_PUBLISHED_EUR_A_DAY = 0.5086
OFFICE_SELF_CONSUMPTION_EUR, OFFICE_PERFECT_FORESIGHT_EUR = -49.325, -423.878


@pytest.fixture
def backtest(shared):
    def run(case, start, days):
        path = shared / "cases" / case / "site.yaml"
        site = load_site(path)
        series = read_series(path.with_name("series.csv"), site.zone)
        result = run_backtest(site, series, parse_time(start, None), days, load_policy(site, path))
        assert not result.violations and not result.fallbacks
        return site, result

    return run


def test_the_solar_home_costs_no_more_than_the_best_published_result(backtest):
    site, result = backtest("solar_home", "2011-11-29T00:00:00+11:00", 30)
    assert result.cost / 30 <= BEST_PUBLISHED_EUR_A_DAY
    assert result.final_soc["battery"] >= site.batteries["battery"].soc_initial


def test_the_office_captures_most_of_what_foresight_gains(backtest):
    _, result = backtest("office", "2024-04-29T00:00:00+02:00", 28)
    gain = OFFICE_SELF_CONSUMPTION_EUR - OFFICE_PERFECT_FORESIGHT_EUR
    assert (OFFICE_SELF_CONSUMPTION_EUR - result.cost) / gain >= 0.74
