"""A site with no history measures only curtailed PV for a week, and must then forecast the true one."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import yaml

from edge.forecast import Learner, Subject
from edge.series.reader import read_series
from edge.series.series import iso, parse_time

STEP_S, STEPS, DAYS = 1800, 48, 7
NO_EXPORT = {"grid": {"export_limit_kw": 0}, "tariff": {"import_price": 0.3}}
NEGATIVE_PRICE = {"tariff": {"import_price": 0.3, "export_price": -0.02}}


class Week(NamedTuple):
    """Each is a part of the truth, but for the battery's cycles."""

    measured: float
    forecast: float
    error: float
    exported: float
    cycles_a_day: float  # spent on glimpses


@pytest.fixture
def week(play, tmp_path):
    def run(load_kw, pv_kw, zone, day, rated_kw, battery, sections):
        start = parse_time(f"{day}T00:00", ZoneInfo(zone))
        rows = (f"{iso(start + row * STEP_S)},{load_kw[row]},{kw}\n" for row, kw in enumerate(pv_kw))
        (series := tmp_path / "series.csv").write_text("time,load_kw,pv_kw\n" + "".join(rows))
        devices = {"roof": {"kind": "pv", "rated_kw": rated_kw}, "main": {"kind": "meter"}}
        capacity_kwh, kw = battery or (1, 0)
        if battery:
            sizes = {"capacity_kwh": capacity_kwh, "max_charge_kw": kw, "max_discharge_kw": kw}
            devices["battery"] = {"kind": "battery", **sizes}
        document = {"name": "dark", "timezone": zone, "horizon": {"step": "30min"}, "devices": devices}
        (site := tmp_path / "site.yaml").write_text(yaml.safe_dump(document | sections))

        def watch(bench):
            plant, order = bench.plant, bench.pilot.decision.setpoints.get("battery")
            spent_kw = -order.kw if order and "making room" in order.reason else 0.0
            return -plant.pvs["roof"].kw, max(-plant.grid_kw, 0.0), spent_kw, bench.pilot.runtime

        bench, seen = play(site, "7d 1min", watch=watch, series=str(series), start=iso(start), cycle="1min")
        assert not bench.judge.violations
        measured_kw, exported_kw, spent_kw = np.mean([each[:3] for each in seen], axis=0)
        forecast_kw = seen[-1][3].controller.schedule.plan.situation.pv_kw["roof"]

        sighted = Learner(Subject("pv", STEP_S, ZoneInfo(zone), rated_kw))
        sighted.learn_steps(start, pv_kw[: DAYS * STEPS])
        true_kw, mean_kw = sighted.predict(start + DAYS * 86400, STEPS, 0.0), pv_kw[: DAYS * STEPS].mean()
        return Week(
            measured_kw / mean_kw,
            forecast_kw.sum() / true_kw.sum(),
            np.abs(forecast_kw - true_kw).sum() / true_kw.sum(),
            exported_kw / mean_kw,
            spent_kw * 24 / capacity_kwh,
        )

    return run


@pytest.fixture
def east_roof(week):
    """Its mornings say nothing of its afternoons, so only glimpses can find them."""
    hours = (np.arange(9 * STEPS) + 0.5) / 2 % 24
    pv_kw = np.interp(hours, [6, 9, 10, 14, 18], [0, 5, 5, 1.2, 0])
    return lambda *choices: week(np.full(len(hours), 0.2), pv_kw, "UTC", "2025-03-17", 6, *choices)


@pytest.fixture
def swiss_june(week, shared):
    zone, day = "Europe/Zurich", "2019-06-03"
    series = read_series(shared / "data" / "sites" / "aew_site_b.csv")
    start = parse_time(f"{day}T00:00", ZoneInfo(zone))
    columns = [series.sample(name, start, STEP_S, 9 * STEPS) for name in ("load_kw", "pv_kw")]
    return lambda *choices: week(*columns, zone, day, 170, *choices)


def test_a_battery_glimpses_the_sun_with_little_wear(east_roof):
    found = east_roof((10, 6), NO_EXPORT)
    assert found.measured < 0.3 and found.error < 0.15
    assert 0 < found.cycles_a_day < 0.2 and found.exported < 0.005


def test_under_a_negative_price_the_cap_is_lifted_for_moments(east_roof):
    found = east_roof(None, NEGATIVE_PRICE)
    assert found.measured < 0.15 and found.error < 0.15 and found.exported < 0.02


@pytest.mark.parametrize(
    ("battery", "within"), [((200, 170), 0.07), ((70, 35), 0.2), (None, 0.2)], ids=["large", "small", "none"]
)
def test_a_measured_roof_is_learnt(swiss_june, battery, within):
    found = swiss_june(battery, NO_EXPORT)
    assert found.measured < 0.45 and found.forecast == pytest.approx(1, abs=within)
