"""Each command, from the control centre to the emulated plant."""

import numpy as np
import pytest
from pytest import approx

from edge.control.directions import Directions, TimedPrice
from edge.errors import InputError
from edge.interfaces.errors import ConflictError, ForbiddenError, NotFoundError
from edge.interfaces.requests import Assignment, Charging, DemandResponse, Manual, Reserve, SafeState, parse
from edge.interfaces.rights import Caller

EVENING = {"load_kw": 30, "pv_kw": 0}
HALF = {"battery": {"soc": 0.5}}
CAR = {"device": "car", "car": {"energy_kwh": 60, "tells": False}}


def event(site, start_s, end_s, **keys):
    return parse(
        DemandResponse, {"intervals": [{"start": site.time(start_s), "end": site.time(end_s), **keys}]}
    )


async def test_a_manual_setpoint_passes_the_guard_and_expires(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF)
    site.centre.commands.set_manual(admin, "battery", Manual(kw=50, duration_s=20))
    await site.cycles(15)
    control = site.centre.device(admin, "battery").control
    assert site.plant.grid_kw == approx(60, rel=0.01)
    assert (control.setpoint.why, control.manual_kw) == ("manual; limited by the import limit", 50)
    await site.cycles(8)
    control = site.centre.device(admin, "battery").control
    assert (control.policy, control.manual_until) == ("mpc", None)
    assert site.plant.devices["battery"].kw < 0


async def test_a_manual_setpoint_does_not_live_on_in_the_last_plan(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF)
    site.centre.commands.set_manual(admin, "battery", Manual(kw=20, duration_s=3600))
    await site.cycles(3)
    site.begin(fault="solver_fails")
    site.centre.commands.set_manual(admin, "battery", None)
    await site.cycles(3)
    assert (site.centre.state(admin).mode, site.plant.devices["battery"].kw) == ("last_plan", 0)


async def test_a_manual_setpoint_outlives_a_reload_but_no_restart(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF)
    site.centre.commands.set_manual(admin, "battery", Manual(kw=7))
    site.begin(import_limit_kw=55)
    await site.cycles(3)
    assert site.plant.devices["battery"].kw == approx(7)
    await site.restart()
    assert site.centre.device(admin, "battery").control.policy == "mpc"


async def test_a_car_follows_its_target_and_mode_until_it_leaves(rig, admin):
    site = await rig("family", {"load_kw": 0.5, "pv_kw": 0})
    commands, car = site.centre.commands, site.begin(**CAR)
    await site.cycles(3)
    commands.set_charging(admin, "car", parse(Charging, {"energy_kwh": 8, "departure": site.time(7200)}))
    await site.cycles(3)
    planned_kwh = np.array(site.centre.plan(admin).devices["car"].kw) / 2
    assert planned_kwh[:4].sum() == approx(8, abs=0.2)
    commands.set_charging(admin, "car", Charging(mode="now", energy_kwh=8))
    await site.cycles(3)
    assert site.plant.devices["car"].kw > 10
    site.end(car)
    await site.cycles(2)
    assert site.centre.device(admin, "car").control.asked == Charging(mode="now")


async def test_the_reserve_holds_in_the_plan_and_against_a_manual_setpoint(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF)
    site.centre.commands.set_reserve(admin, "battery", Reserve(backup_soc=0.6))
    await site.restart()
    assert min(site.centre.plan(admin).devices["battery"].soc[2:]) >= 0.599
    site.centre.commands.set_manual(admin, "battery", Manual(kw=-20))
    await site.cycles(15)
    assert site.plant.devices["battery"].kw == 0
    assert site.centre.device(admin, "battery").control.setpoint.limit == "SoC limit"


async def test_a_device_goes_to_another_policy_and_back(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF)
    site.centre.commands.set_policy(admin, "battery", Assignment(policy="self_consumption"))
    await site.restart()
    assert site.centre.device(admin, "battery").control.setpoint.why == "discharging: self-consumption"
    site.centre.commands.set_policy(admin, "battery", None)
    await site.cycles(2)
    assert "worth" in site.centre.device(admin, "battery").control.setpoint.why


async def test_a_limit_reaches_plan_and_guard_and_outlives_a_restart_and_a_reload(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF)
    site.centre.commands.set_event(admin, "utility", "7", event(site, 0, 3600, import_limit_kw=20))
    await site.restart()
    site.begin(export_limit_kw=30)
    site.centre.commands.set_manual(admin, "battery", Manual(kw=10))
    await site.cycles(5)
    assert site.plant.grid_kw == approx(20, rel=0.01)
    assert site.centre.plan(admin).import_limit_kw[:6] == [20] * 5 + [60]
    site.centre.commands.set_event(admin, "utility", "7", event(site, 0, 20, import_limit_kw=25))
    await site.cycles(5)
    assert site.plant.grid_kw == approx(25, rel=0.01)
    await site.cycles(30)
    assert (site.plant.grid_kw, site.centre.state(admin).demand_response) == (approx(40), [])


async def test_a_price_reaches_the_plan_until_it_is_cancelled(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF)
    usual = site.centre.state(admin).import_price
    site.centre.commands.set_event(
        admin, "utility", "7", event(site, -60, 1800, import_price=-1, export_price=-1)
    )
    await site.cycles(15)
    assert (site.centre.state(admin).import_price, site.plant.grid_kw) == (-1, approx(60, rel=0.01))
    with pytest.raises(NotFoundError):
        site.centre.commands.set_event(admin, "api", "7", None)
    site.centre.commands.set_event(admin, "utility", "7", None)
    await site.cycles(2)
    assert site.centre.plan(admin).import_price[0] == approx(usual, abs=1e-5)


def test_a_price_over_part_of_a_step_counts_by_its_share():
    prices = (TimedPrice(50, 200, 3.0, None), TimedPrice(150, 900, 5.0, 2.0), TimedPrice(-9, -1, 7.0, 7.0))
    buy, sell = Directions(prices=prices).repriced((np.ones(3), np.zeros(3)), 0, 100)
    assert (buy.tolist(), sell.tolist()) == ([2, 4, 5], [0, 1, 2])


async def test_the_safe_state_is_held_across_a_restart_until_control_resumes(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF)
    site.centre.commands.set_manual(admin, "battery", Manual(kw=7))
    site.centre.commands.set_safe_state(admin, SafeState(held=True))
    await site.cycles()
    assert site.centre.device(admin, "battery").control.manual_kw is None
    await site.restart()
    state = site.centre.state(admin)
    assert (state.mode, [each.key for each in state.alarms]) == ("safe_state", ["control/held"])
    assert all(each.control.setpoint.kw is None for each in state.devices if each.control)
    with pytest.raises(ConflictError, match="Resume"):
        site.centre.commands.set_manual(admin, "battery", Manual(kw=7))
    site.centre.commands.set_safe_state(admin, SafeState(held=False))
    await site.cycles()
    assert site.centre.state(admin).mode == "mpc"


async def test_each_write_and_each_refusal_is_audited(rig, admin):
    site = await rig("workshop")
    commands, owner = site.centre.commands, Caller("owner", "test", "write", frozenset({"roof"}))
    commands.set_manual(owner, "roof", Manual(kw=-5))
    for error, words, command in (
        (NotFoundError, "Use one of: roof", lambda: commands.set_manual(owner, "battery", None)),
        (ForbiddenError, "whole site", lambda: commands.set_safe_state(owner, SafeState(held=True))),
        (InputError, "-50 to 50", lambda: commands.set_manual(admin, "battery", Manual(kw=5000))),
        (InputError, "soc_max", lambda: commands.set_reserve(admin, "battery", Reserve(backup_soc=1))),
        (InputError, "not loaded", lambda: commands.set_policy(admin, "roof", Assignment(policy="x"))),
        (
            InputError,
            "ended",
            lambda: commands.set_event(admin, "a", "b", event(site, -9, -1, import_price=1)),
        ),
        (ConflictError, "no orders", lambda: commands.set_manual(admin, "main", None)),
        (ConflictError, "not a charger", lambda: commands.set_charging(admin, "battery", None)),
    ):
        with pytest.raises(error, match=words):
            command()
    site.centre.runtime.journal.store.flush()
    *refused, done = await site.centre.records.audit(admin, 100)
    assert (done.caller, done.action, done.target, done.refusal) == ("owner", "manual", "roof", None)
    assert '"kw": -5' in done.request
    assert len(refused) == 8 and all(each.refusal for each in refused)
