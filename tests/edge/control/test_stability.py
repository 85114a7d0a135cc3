"""Fault 21: late and slow devices must not make the battery swing or flicker."""

import itertools

import numpy as np
import pytest

from edge.control.steadiness import WriteBudget

SELF = {"policy": "self_consumption"}


def battery_kw(bench):
    return bench.plant.batteries["battery"].kw


@pytest.mark.parametrize("ramp_kw_per_s", [None, 10])
@pytest.mark.parametrize("battery_s", [0, 2, 4])
@pytest.mark.parametrize("meter_s", [0, 3, 5])
def test_fault_21_a_load_step_settles_whatever_is_late(play, site_file, meter_s, battery_s, ramp_kw_per_s):
    devices = {
        "battery": {"soc": 0.5, "delay": f"{battery_s}s", "ramp_kw_per_s": ramp_kw_per_s, "noise_kw": 0.03},
        "main": {"delay": f"{meter_s}s", "noise_kw": 0.03},
    }
    events = ({"load_kw": 5, "pv_kw": 0}, {"at": "20s", "for": "40s", "load_kw": 35})
    _, kw = play(site_file("workshop", **SELF), "100s", *events, devices=devices, watch=battery_kw)
    assert kw[32:60] == pytest.approx([-35] * 28, abs=0.6)
    assert kw[72:] == pytest.approx([-5] * 28, abs=0.6)
    assert min(kw) > -36 and max(kw) < 1e-9


def test_fault_21_a_load_that_hovers_beside_the_sun_turns_the_battery_rarely(play, site_file):
    events = [{"at": f"{second}s", "load_kw": 20 + 2 * (-1) ** second, "pv_kw": 20} for second in range(60)]
    turns = []
    for dwell in ("10s", "0s"):
        site = site_file("workshop", control={"dwell": dwell}, **SELF)
        kw = np.array(play(site, "60s", *events, devices={"battery": {"soc": 0.5}}, watch=battery_kw)[1])
        turns.append(np.count_nonzero(np.diff(np.sign(kw[kw != 0]))))
    assert turns[0] <= 6 and turns[1] > 40


def test_fault_10_no_day_holds_more_writes_than_the_budget():
    budget, times = WriteBudget(240), []
    for time in range(0, 3 * 86400, 10):
        if budget.allows(time):
            budget.spend()
            times.append(time)
    in_a_day = np.searchsorted(times, np.array(times) + 86400) - np.arange(len(times))
    assert 225 <= in_a_day.max() <= 240


def test_a_battery_with_a_wrong_scale_is_tried_ever_more_rarely(play, site_file):
    events = ({"load_kw": 30, "pv_kw": 0}, {"device": "battery", "fault": "implausible", "at": "5s"})
    _, running = play(
        site_file("workshop", **SELF),
        "10min",
        *events,
        devices={"battery": {"soc": 0.6}, "main": {"noise_kw": 0.05}},
        watch=lambda bench: bench.plant.batteries["battery"].kw < -1,
    )
    assert 2 <= sum(now and not before for before, now in itertools.pairwise([False, *running])) <= 5


def test_a_meter_that_freezes_just_after_a_reload_is_noticed(play, site_file):
    events = (
        {"load_kw": 10, "pv_kw": 0},
        {"at": "40s", "import_limit_kw": 50},
        {"at": "43s", "device": "main", "fault": "frozen"},
    )
    _, modes = play(
        site_file("workshop", **SELF),
        "60s",
        *events,
        devices={"main": {"noise_kw": 0.05}},
        watch=lambda bench: bench.pilot.decision.mode,
    )
    assert modes[42] == "self_consumption" and modes[-1] == "safe_state"


@pytest.mark.parametrize("pv_kw", [35, 60])
def test_a_battery_takes_the_sun_beyond_the_export_limit_steadily(play, site_file, pv_kw):
    site = site_file(
        "workshop",
        {
            "roof": {"rated_kw": 130},
            "battery": {"max_charge_kw": 40, "soc_initial": 0.5, "wear_cost_per_kwh": 0},
        },
        grid={"import_limit_kw": 15, "export_limit_kw": 25},
        horizon={"step": "30min"},
        tariff={"import_price": 0.25, "export_price": 0.08},
    )
    noisy = {name: {"noise_kw": 0.02} for name in ("battery", "roof", "main")}
    event = {"load_kw": 5, "pv_kw": pv_kw}
    _, kw = play(site, "90s", event, devices=noisy, watch=battery_kw, start="2025-06-18T13:00")
    assert np.ptp(kw[30:]) < 1 and min(kw[30:]) > pv_kw - 5 - 25 - 1
