"""State, alarms and savings, and interfaces that fail."""

import asyncio
import sys
import types

from pytest import approx

from edge.interfaces import host
from edge.interfaces.requests import Manual
from edge.interfaces.rights import Caller

EVENING = {"load_kw": 30, "pv_kw": 0}
HALF = {"battery": {"soc": 0.5}}
FLAT = {"import_price": 0.3, "export_price": 0.1}


async def test_the_state_adds_up_and_says_why(rig, admin):
    site = await rig("workshop", {"load_kw": 10, "pv_kw": 0}, start="2025-06-18T12:00")
    state = site.centre.state(admin)
    assert (state.flows.load_kw, state.flows.import_limit_kw) == (approx(10), 60)
    assert [each.health for each in state.devices] == ["ok"] * 3
    assert "its energy is worth" in state.devices[0].control.setpoint.why
    assert "charges at" in state.devices[0].control.setpoint.why


async def test_a_caller_with_some_devices_sees_nothing_else(rig):
    site = await rig("workshop", {"device": "battery", "fault": "offline"})
    await site.cycles(10)
    owner = Caller("owner", "test", "read", frozenset({"roof"}))
    state, plan = site.centre.state(owner), site.centre.plan(owner)
    assert (state.flows, state.savings, plan.grid_kw, plan.load_kw, plan.cost) == (None,) * 5
    assert "roof" in plan.devices
    assert "battery" not in state.model_dump_json() + plan.model_dump_json()


async def test_an_alarm_is_raised_once_and_cleared_once_across_flicker_and_a_restart(rig, admin):
    site, heard = await rig("workshop"), []

    def listen():
        site.centre.alarms.subscribe(lambda *_: 1 / 0)
        site.centre.alarms.subscribe(lambda alarm, raised: heard.append((alarm.key, raised)))

    listen()
    for lasts, cycles in (("2s", 10), ("10s", 20)):
        site.begin(device="battery", fault="offline", **{"for": lasts})
        await site.cycles(cycles)
    cut = site.begin(device="battery", fault="offline")
    await site.restart()
    listen()
    await site.cycles(20)
    assert site.centre.device(admin, "battery").health == "offline"
    assert heard == [("device/battery", True)]
    site.end(cut)
    await site.cycles(25)
    assert heard == [("device/battery", True), ("device/battery", False)]


async def test_a_lost_meter_a_broken_limit_and_a_failed_solver_raise_alarms(rig, admin):
    site = await rig("workshop", {"load_kw": 150, "pv_kw": 0}, {"fault": "solver_fails"})
    await site.cycles(35)
    assert site.centre.alarms.active.keys() == {"grid/import_limit", "control/fallback"}
    site.begin(device="main", fault="offline")
    await site.cycles(25)
    assert {each.key: each.severity for each in site.centre.state(admin).alarms} == {
        "device/main": "critical",
        "control/safe_state": "critical",
    }


async def test_savings_are_the_difference_to_self_consumption_and_outlive_a_restart(rig, admin, site_file):
    site = await rig(site_file("workshop", tariff=FLAT), EVENING, devices=HALF, cycle="10s")
    site.centre.commands.set_manual(admin, "battery", Manual(kw=0, duration_s=3600))
    await site.cycles(2)
    before = site.centre.state(admin).savings.today
    await site.cycles(60)
    savings = site.centre.state(admin).savings
    assert savings.today.cost - before.cost == approx(5 * 0.3, abs=1e-3)
    assert savings.today.self_consumption_cost == approx(0, abs=1e-3)
    assert (savings.today.saved, savings.stored_kwh) == (approx(-1.5, abs=0.1), approx(5.3, abs=0.3))
    await site.restart("controller_stop")
    assert site.centre.state(admin).savings.total.saved == approx(savings.total.saved, abs=0.06)


async def test_history_and_events_are_read_back(rig, admin):
    site = await rig("workshop", EVENING, devices=HALF, cycle="30s")
    site.centre.commands.set_manual(admin, "battery", Manual(kw=-10, duration_s=3600))
    await site.cycles(40)
    await site.centre.commands.saved()
    await site.restart("controller_stop")
    start = site.bench.setup.start
    history = await site.centre.records.history(admin, start, start + 1200, 300)
    assert [each[11:16] for each in history.time] == ["19:00", "19:05", "19:10", "19:15"]
    assert history.devices["main"].kw[1:] == approx([20] * 3)
    texts = [each.text for each in await site.centre.records.events(admin, 100)]
    assert sum("set the manual" in text for text in texts) == 1
    assert sum("main is connected" in text for text in texts) == 2


async def test_a_failing_interface_is_started_again_and_control_goes_on(rig, admin, site_file, monkeypatch):
    starts = asyncio.Queue()

    async def serve(centre, settings):
        starts.put_nowait(settings.port)
        raise SystemExit("no luck")

    monkeypatch.setitem(sys.modules, "failing", types.SimpleNamespace(serve=serve))
    monkeypatch.setitem(host.INTERFACES, "web", "failing")
    monkeypatch.setattr(host, "FIRST_RETRY_S", 0.01)
    site = await rig(site_file("workshop", web={"port": 1234}))
    site.centre.runtime.after_cycle["a listener"] = lambda: 1 / 0
    assert [await asyncio.wait_for(starts.get(), 30) for _ in range(2)] == [1234, 1234]
    await site.cycles(7)
    state = site.centre.state(admin)
    assert (state.mode, {each.key for each in state.alarms}) == (
        "mpc",
        {"system/web_interface", "system/a_listener"},
    )
