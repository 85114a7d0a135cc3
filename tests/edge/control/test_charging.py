"""Chargers on the bench. Each small site has a flat or two-rate tariff, and a horizon of twelve hours."""

import numpy as np
import pytest
import yaml

from edge.control.flexible.visits import Habits, Visit
from edge.site.loader import load_site
from hil.checks import unsafe_devices

KW_PER_A = 0.69
NIGHT_RATE = {"import_price": 0.3, "periods": [{"from": "02:00", "to": "05:00", "import_price": 0.1}]}
EVENING = {"start": "2025-06-18T22:00", "cycle": "30s"}


@pytest.fixture
def garage(tmp_path):
    def write(*chargers, devices=None, **sections):
        site = {"name": "garage", "horizon": {"step": "30min", "length": "12h"}, "tariff": NIGHT_RATE}
        site |= {
            "control": {"lease": "2min"},
            "devices": {"main": {"kind": "meter"}} | (devices or {}),
        } | sections
        site["devices"] |= {f"c{index}": {"kind": "charger"} | keys for index, keys in enumerate(chargers)}
        (tmp_path / "garage.yaml").write_text(yaml.safe_dump(site, sort_keys=False))
        return tmp_path / "garage.yaml"

    return write


def car(device="c0", kwh=50, at="0s", lasts="8h", **keys):
    return {"at": at, "for": lasts, "device": device, "car": {"energy_kwh": kwh, **keys}}


def offers(bench):
    return [(round(each.offered_a, 1), each.phase_count) for each in bench.plant.chargers.values()]


def power(bench):
    return bench.plant.chargers["c0"].kw


def test_fault_25_a_car_is_charged_in_the_cheap_hours_in_one_run(play, garage):
    _, kw = play(garage({}), "8h", {"load_kw": 1}, car(kwh=20), watch=power, **EVENING)
    on = np.flatnonzero(kw)
    assert sum(kw) / 120 == pytest.approx(20, abs=0.05)
    assert on[0] >= 4 * 120 and on[-1] < 7 * 120
    assert np.diff(on).max() == 1


def test_fault_3_a_target_out_of_reach_is_neared_and_its_shortfall_reported(play, garage):
    def watch(bench):
        return power(bench), bench.pilot.runtime.controller.schedule.plan.shortfalls_kwh(bench.site)

    _, seen = play(garage({}), "1h", {"load_kw": 1}, car(kwh=30, lasts="1h"), watch=watch, **EVENING)
    assert [kw for kw, _ in seen] == pytest.approx([16 * KW_PER_A] * 120)
    assert sum(seen[0][1].values()) == pytest.approx(30 - 16 * KW_PER_A, abs=0.05)


def test_plugging_in_plans_again_at_once(play, garage):
    events = ({"load_kw": 1}, car(kwh=11, at="70s", lasts="1h"))
    _, plans = play(
        garage({}), "80s", *events, watch=lambda b: b.pilot.decision.new_plan, start="2025-06-18T22:00"
    )
    assert [second for second, plan in enumerate(plans) if plan] == [0, 70]
    assert plans[70].device_kw["c0"][0] > 10


@pytest.mark.parametrize(
    ("switches", "load_kw", "offer"),
    [(False, 4, (8.6, 3)), (False, 7, (0, 3)), (True, 7, (12.9, 1)), (True, 9, (0, 3))],
)
def test_fault_22_under_the_least_current_it_goes_to_one_phase_or_pauses(
    play, garage, switches, load_kw, offer
):
    site = garage({"mode": "now", "switches_phases": switches}, grid={"import_limit_kw": 10})
    bench, seen = play(site, "40s", {"load_kw": load_kw}, car(), watch=offers)
    assert seen[-1] == [offer]
    assert all(amps == 0 or amps >= 6 for ((amps, _),) in seen)
    assert bench.judge.violations == []


def test_fault_23_one_loaded_phase_limits_the_first_command(play, garage):
    site = garage({"mode": "now"}, {"mode": "now", "phases": ["L2"]}, grid={"max_current_a": 25})
    events = ({"load_kw": 3.45, "load_shares": [1, 0, 0]}, car(at="5s"), car("c1", at="5s"))
    _, seen = play(site, "30s", *events, watch=lambda bench: (offers(bench), max(bench.plant.currents_a())))
    assert seen[5][0] == seen[-1][0] == [(9.9, 3), (15.0, 1)]
    assert max(amps for _, amps in seen) <= 25


def test_a_panel_is_shared_fairly_and_in_turns(play, garage):
    chargers = [{"mode": "now", "panel": "p", "min_run": "5min"}] * 3
    site = garage(*chargers, panels={"p": {"max_current_a": 18, "other_current_a": 4}})
    cars = [car(f"c{index}") for index in range(3)]
    bench, seen = play(site, "1h", *cars, watch=offers, cycle="10s")
    assert all(sorted(amps for amps, _ in each) == [0, 7, 7] for each in seen)
    taken_kwh = [charger.car.taken_kwh for charger in bench.plant.chargers.values()]
    assert max(taken_kwh) - min(taken_kwh) < 0.5


def test_a_car_that_takes_little_leaves_the_rest_to_the_others(play, garage):
    site = garage({"mode": "now"}, {"mode": "now"}, grid={"import_limit_kw": 12})
    bench, _ = play(site, "3min", {"load_kw": 0}, car(max_kw=2), car("c1"))
    assert bench.plant.chargers["c1"].kw > 9 and bench.judge.violations == []


@pytest.mark.parametrize(("allowed", "battery_kw"), [(True, -10), (False, -1)])
def test_fault_9_the_battery_drains_into_the_car_only_if_it_may(play, garage, allowed, battery_kw):
    battery = {"kind": "battery", "capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
    site = garage(
        {"mode": "now"}, devices={"b": battery}, rules={"battery_to_car": allowed}, policy="self_consumption"
    )
    bench, _ = play(site, "20s", {"load_kw": 1}, car())
    assert (bench.plant.batteries["b"].kw, power(bench)) == pytest.approx((battery_kw, 16 * KW_PER_A))


def test_fault_9_nor_when_its_energy_is_worth_more_later(play, garage):
    battery = {"kind": "battery", "capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
    site = garage({}, devices={"b": battery})
    watch = lambda bench: (bench.plant.batteries["b"].kw, power(bench))  # noqa: E731
    _, seen = play(
        site,
        "3h",
        {"load_kw": 2},
        car(kwh=25, lasts="3h"),
        watch=watch,
        start="2025-06-18T02:00",
        cycle="30s",
    )
    assert min(kw for kw, _ in seen) > -0.01 and max(kw for _, kw in seen) > 8


def test_solar_mode_follows_the_surplus_and_rides_out_a_cloud(play, garage):
    site = garage(
        {"mode": "solar", "min_run": "5min"},
        devices={"roof": {"kind": "pv", "rated_kw": 12}},
        policy="self_consumption",
    )
    events = (
        {"load_kw": 1, "pv_kw": 3},
        {"at": "5min", "for": "20min", "pv_kw": 9},
        {"at": "12min", "for": "30s", "pv_kw": 0},
    )
    _, kw = play(site, "35min", *events, car(), watch=power, cycle="5s")
    assert kw[50] == kw[-1] == 0
    assert kw[290] == pytest.approx(8, abs=0.4)
    assert np.diff(np.flatnonzero(kw)).max() == 1


def test_a_car_lends_its_energy_when_that_pays_and_still_leaves_full(play, garage):
    tariff = {"import_price": 0.1, "periods": [{"from": "22:00", "to": "23:00", "import_price": 0.9}]}
    site = garage({"max_discharge_kw": 7, "max_lent_kwh": 4}, tariff=tariff)
    _, kw = play(site, "4h", {"load_kw": 6}, car(kwh=10, lasts="4h"), watch=power, **EVENING)
    assert np.cumsum(kw).min() / 120 == pytest.approx(-4, abs=0.1)
    assert sum(kw) / 120 == pytest.approx(10, abs=0.1)


def test_fault_13_with_the_meter_lost_full_chargers_fall_back_to_currents_that_fit(play, garage):
    site = garage(*[{"mode": "now"}] * 4, grid={"import_limit_kw": 30})
    events = (
        {"load_kw": 1},
        {"at": "10s", "device": "main", "fault": "offline"},
        {"at": "20s", "load_kw": 15},
    )
    bench, kw = play(site, "30s", *events, *(car(f"c{i}") for i in range(4)), watch=lambda b: b.plant.grid_kw)
    assert kw[9] > 29 and 20 < kw[-1] <= 30
    assert unsafe_devices(bench.plant) == []


def test_a_restart_forgets_nothing_that_a_car_has_had(play, garage, tmp_path):
    site = garage({"mode": "now", "energy_kwh": 5}, policy="self_consumption")
    events = (car(tells=False), {"at": "15min", "for": "10s", "fault": "controller_stop"})
    _, kw = play(site, "45min", *events, watch=power, cycle="10s", state_folder=tmp_path / "state")
    assert sum(kw) / 360 == pytest.approx(5, abs=0.1)


def test_past_visits_give_a_cautious_guess_and_a_reservation(garage):
    habits, monday = Habits(["c0"], load_site(garage({})).zone), 1750032000.0
    assert habits.guess("c0", monday) is None
    for day, (hours, kwh) in enumerate([(9, 10), (8, 12), (6, 20), (9, 8), (8, 10)]):
        habits.learn("c0", Visit(monday + day * 86400 + 8 * 3600, hours * 3600, kwh))
    next_monday = monday + 7 * 86400
    assert habits.guess("c0", next_monday + 9 * 3600)[1:] == (8 * 3600, 12)
    assert habits.guess("c0", next_monday + 20 * 3600) is None
    ((visit, chance),) = habits.expected("c0", next_monday, next_monday + 86400)
    assert (visit, chance) == (Visit(next_monday + 8 * 3600, 8 * 3600, 10), 1.0)
    assert habits.expected("c0", next_monday - 86400, next_monday) == []
