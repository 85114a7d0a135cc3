"""Peaks, timed limits, reserves, reactive power, loads and the director, on the bench."""

import numpy as np
import pytest

from edge.control.director import Director
from edge.errors import InputError
from edge.site.loader import load_site

NIGHT = {"start": "2025-06-18T03:00"}
FLAT = {"tariff": {"import_price": 0.2}, "horizon": {"step": "30min", "length": "12h"}}
SELF = {"policy": "self_consumption"}
FULL = {"battery": {"soc": 0.85}}


def grid(bench):
    return bench.plant.grid_kw


def powers(bench):
    return {name: round(device.kw, 2) for name, device in bench.plant.devices.items()}


def test_fault_8_the_peak_outlives_a_restart_and_the_running_quarter_hour_is_defended(
    play, site_file, tmp_path
):
    """An idle battery lets a peak of 30 kW be set. Later, 45 kW come for the end of a quarter hour."""
    site = site_file(
        "workshop",
        {"battery": {"wear_cost_per_kwh": 0.5}},
        grid={"demand_charge_per_kw": 15},
        tariff={"import_price": 0.2},
    )
    events = (
        {"load_kw": 28, "pv_kw": 0},
        {"for": "15min", "load_kw": 30, "device": "battery", "manual_kw": 0},
        {"at": "20min", "for": "1min", "fault": "controller_crash"},
        {"at": "35min", "for": "10min", "load_kw": 45},
    )
    bench, kw = play(
        site, "1h", *events, devices=FULL, watch=grid, cycle="5s", state_folder=tmp_path / "state", **NIGHT
    )
    quarters_kw = np.reshape(kw, (4, -1)).mean(axis=1)
    assert quarters_kw[0] == pytest.approx(30) and quarters_kw.max() < 30.1
    assert quarters_kw[1] == pytest.approx(28, abs=0.1)
    assert bench.bill.peaks_kw == pytest.approx([quarters_kw.max()])


def test_a_timed_limit_is_prepared_for_and_kept(play, site_file):
    event = {"from": "2025-06-18T05:00:00+02:00", "to": "2025-06-18T06:00:00+02:00", "import_limit_kw": 5}
    site = site_file(
        "workshop", grid={"import_limit_kw": 80, "limits": [event]}, tariff={"import_price": 0.2}
    )
    bench, kw = play(
        site,
        "4h",
        {"load_kw": 20, "pv_kw": 0},
        devices={"battery": {"soc": 0.1}},
        watch=grid,
        cycle="20s",
        **NIGHT,
    )
    assert max(kw[360:540]) < 5.05 and kw[-1] == pytest.approx(20, abs=0.3)
    assert bench.judge.violations == bench.judge.unavoidable == []


def test_a_dimming_order_sheds_by_priority_and_lets_go(play, site_file):
    site = site_file("island", {"diesel": None}, **SELF)
    events = ({"load_kw": 5, "pv_kw": 0}, {"at": "10s", "for": "40s", "dimmed_kw": 10})
    devices = {"battery": {"soc": 0.5}}
    bench, seen = play(site, "7min", *events, devices=devices, watch=powers, start="2025-06-18T10:00")
    before, during = seen[9], seen[30]
    assert before["laundry"] > 10 and during["laundry"] == 0 and seen[-1]["laundry"] > 10
    assert during["cooling"] > 0 and during["main"] <= 10
    assert bench.judge.violations == [] and bench.plant.batteries["battery"].soc > 0.495


def test_the_backup_reserve_is_kept_on_the_grid_and_used_in_an_island(play, site_file):
    site = site_file("workshop", {"battery": {"backup_soc": 0.5}}, **SELF)
    events = ({"load_kw": 40, "pv_kw": 0}, {"at": "10min", "for": "10min", "islanded": True})
    bench, soc = play(
        site,
        "25min",
        *events,
        devices={"battery": {"soc": 0.52}},
        watch=lambda b: b.plant.batteries["battery"].soc,
        cycle="5s",
    )
    assert soc[119] == pytest.approx(0.5, abs=0.003)
    assert soc[239] == soc[-1] == pytest.approx(0.442, abs=0.003)
    assert bench.judge.violations == bench.judge.unavoidable == []


def test_a_generator_starts_within_its_ramp_only_when_a_limit_needs_it(play, site_file):
    site = site_file("island", {"turbine": None, "cooling": None, "laundry": None}, **SELF)
    events = ({"load_kw": 70, "pv_kw": 0}, {"at": "10s", "for": "50s", "load_kw": 90})
    bench, kw = play(
        site,
        "100s",
        *events,
        devices={"battery": {"soc": 0.5}},
        watch=lambda b: b.plant.devices["diesel"].order_kw,
    )
    assert kw[9] == kw[-1] == 0 and kw[55] == pytest.approx(-10.24, abs=0.05)
    assert np.abs(np.diff(kw)).max() <= 0.5 + 1e-9 and bench.judge.violations == []


def test_a_battery_charges_no_faster_than_the_worst_phase_allows(play, site_file):
    site = site_file(
        "workshop", {"battery": {"policy": "manual", "manual_kw": 50}}, grid={"max_current_a": 63}, **SELF
    )
    events = ({"load_kw": 6.9, "pv_kw": 0, "load_shares": [1, 0, 0]},)
    _, seen = play(
        site,
        "10s",
        *events,
        watch=lambda b: (b.plant.currents_a()[0], b.pilot.decision.setpoints["battery"].limit),
    )
    assert seen == [(pytest.approx(62.8, abs=0.1), "current limit of L1")] * 10


def test_inverters_cancel_reactive_power_within_their_circle(play, site_file, tmp_path):
    rows = [f"2025-06-18T0{hour}:00:00+02:00,{kw},0,{kvar}" for hour, kw, kvar in ((3, 0, 20), (4, 40, 45))]
    (tmp_path / "series.csv").write_text("\n".join(["time,load_kw,pv_kw,load_kvar", *rows]))
    site = site_file(
        "workshop", {"battery": {"max_kva": 50}}, grid={"reactive_price_per_kvarh": 0.02}, **FLAT | SELF
    )
    devices = FULL | {"main": {"delay": "3s"}}
    keys = {"series": str(tmp_path / "series.csv"), "start": "2025-06-18T03:58"}
    _, kvar = play(site, "4min", devices=devices, watch=lambda b: b.plant.grid_kvar, **keys)
    assert kvar[90:120] == pytest.approx([0] * 30, abs=0.3)
    assert kvar[-1] == pytest.approx(45 - 30, abs=0.3)


@pytest.mark.parametrize("policy", ["mpc", "self_consumption"])
def test_a_day_keeps_the_room_in_its_band_and_gives_the_water_its_energy(play, site_file, policy):
    def watch(bench):
        return bench.plant.rooms["heat_pump"].temperature_c, bench.plant.devices["water"].kw

    site = site_file("family", policy=policy, control={"lease": "3min"})
    bench, seen = play(site, "22h", watch=watch, cycle="1min", start="2025-06-18T20:00")
    warmth_c, water_kw = np.transpose(seen)
    assert warmth_c.min() > 19.35 and warmth_c.max() < 22.15
    assert set(water_kw) == {0, 2} and water_kw.sum() / 60 == pytest.approx(6, abs=0.05)
    assert (water_kw[:180].sum() == 0) == (policy == "mpc")
    assert bench.judge.violations == []


def test_a_device_changes_hands_while_running_and_manual_power_still_passes_the_guard(play):
    events = (
        {"load_kw": 30, "pv_kw": 0},
        {"at": "10s", "for": "10s", "device": "battery", "manual_kw": 45},
        {"at": "20s", "for": "10s", "device": "battery", "policy": "self_consumption"},
    )
    _, seen = play(
        "workshop",
        "40s",
        *events,
        devices={"battery": {"soc": 0.5}},
        watch=lambda b: b.pilot.decision.setpoints["battery"],
        **NIGHT,
    )
    assert (seen[15].reason, seen[15].limit, round(seen[15].kw)) == ("manual", "import limit", 30)
    assert (seen[25].reason, round(seen[25].kw)) == ("discharging: self-consumption", -30)
    assert "worth" in seen[5].reason and "worth" in seen[35].reason


def test_an_assignment_expires_and_a_wrong_one_is_refused(sites):
    director = Director(load_site(sites / "workshop.yaml"))
    director.assign("battery", "manual", 5, until=10)
    director.update(9)
    assert director.manual_kw == {"battery": 5}
    director.update(10)
    assert (director.manual_kw, director.owners["battery"]) == ({}, "mpc")
    for name, policy in (("main", "manual"), ("battery", "price_tiers")):
        with pytest.raises(InputError, match="Use one of"):
            director.assign(name, policy)


def test_price_tiers_rule_the_lights_while_mpc_keeps_the_battery(play, site_file):
    tariff = {"import_price": 0.1, "periods": [{"from": "03:15", "to": "04:00", "import_price": 0.5}]}
    lights = {"kind": "curtailable_load", "rated_kw": 10, "policy": "price_tiers"}
    site = site_file(
        "workshop", {"lights": lights}, tariff=tariff, price_tiers=[{"above": 0.3, "share": 0.5}]
    )
    devices = {"lights": {"reports_available": True}}

    def watch(bench):
        lights = bench.plant.devices["lights"]
        return lights.kw / lights.demand_kw, bench.plant.devices["battery"].kw

    _, seen = play(site, "25min", {"load_kw": 20}, devices=devices, watch=watch, cycle="10s", **NIGHT)
    assert (seen[60][0], seen[-1][0]) == pytest.approx((1, 0.5), abs=0.02)
    assert seen[60][1] > 0 and seen[-1][1] < -20


@pytest.mark.parametrize("day", ["2024-10-15", "2024-06-19"])
def test_an_island_holds_its_critical_load_through_a_real_day_and_rejoins(play, site_file, shared, day):
    changes = {"roof": {"rated_kw": 160}, "turbine": None, "diesel": {"rated_kw": 25}}
    site = site_file("island", changes, timezone="Europe/Berlin")

    def watch(bench):
        plant = bench.plant
        return (
            plant.grid_kw,
            plant.batteries["battery"].soc,
            plant.devices["cooling"].kw / 15,
            plant.devices["laundry"].kw / 20,
        )

    keys = {"series": str(shared / "cases/office/series.csv"), "start": f"{day}T05:00", "cycle": "30s"}
    bench, seen = play(site, "26h", {"at": "1h", "for": "24h", "islanded": True}, watch=watch, **keys)
    unserved_kw, soc, cooling, laundry = np.transpose(seen[120:3000])
    assert np.abs(unserved_kw).max() < 0.01 and soc.min() > 0.09
    assert laundry.mean() <= cooling.mean() and cooling.mean() > 0.1
    assert seen[-1][0] > 1 and seen[-1][2:] == (1, 1)
    assert bench.judge.violations == []
