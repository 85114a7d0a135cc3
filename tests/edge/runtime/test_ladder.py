"""The runtime on the simulated clock: what it does, logs and stores when things fail."""

import asyncio
import logging

import pytest

from edge.control import Controller
from edge.runtime.backoff import Backoff
from edge.store import read_commands, read_history, read_plans
from hil.checks import unsafe_devices
from hil.direct import DirectAdapter

NIGHT = {"start": "2025-06-18T03:00"}
HALF_FULL = {"battery": {"soc": 0.5}}


@pytest.fixture
def lines(caplog):
    caplog.set_level(logging.INFO, "edgewatt")
    return lambda words: [message for message in caplog.messages if words in message]


def mode(bench):
    return bench.pilot.decision.mode


@pytest.mark.parametrize(
    ("event", "rung", "cause"),
    [
        ({"fault": "solver_fails", "device": None}, "last_plan", "made the solver fail"),
        ({"fault": "no_prices"}, "last_plan", "no price for the present"),
        ({"device": "main", "fault": "drop"}, "safe_state", "more than 5 s old"),
        ({"device": "main", "fault": "frozen"}, "safe_state", "frozen"),
        ({"device": "main", "fault": "implausible"}, "safe_state", "implausible"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_rung_is_logged_once_with_its_cause_and_climbed_again(play, lines, event, rung, cause):
    fault = {"at": "50s", "for": "100s", **event}
    _, modes = play(
        "workshop", "3min", fault, devices={"main": {"noise_kw": 0.05}}, watch=mode, start="2025-06-18T02:59"
    )
    assert (modes[45], modes[140], modes[-1]) == ("mpc", rung, "mpc")
    assert [line.split(":")[0] for line in lines("mode ")] == ["mode mpc", f"mode {rung}", "mode mpc"]
    assert cause in lines("mode ")[1]


def test_with_no_plan_at_all_the_site_self_consumes(play):
    bench, modes = play("workshop", "20s", {"fault": "solver_fails", "load_kw": 20}, watch=mode, **NIGHT)
    assert set(modes) == {"self_consumption"}
    assert bench.plant.grid_kw == pytest.approx(0, abs=0.1)


def test_a_noiseless_meter_is_found_frozen_when_the_devices_move(play):
    events = (
        {"load_kw": 10, "pv_kw": 0},
        {"at": "5s", "device": "main", "fault": "frozen"},
        {"at": "20s", "pv_kw": 30},
    )
    _, modes = play("workshop", "40s", *events, watch=mode, **NIGHT)
    assert (modes[19], modes[31]) == ("mpc", "safe_state")


@pytest.mark.parametrize("jump", ["clock_forward", "clock_back"])
def test_a_clock_that_jumps_by_years_costs_neither_control_nor_what_was_learnt(play, lines, jump):
    def watch(bench):
        return mode(bench), bench.pilot.runtime.controller.outlook.state()

    _, seen = play("home", "1min", {"at": "20s", "for": "20s", jump: "3650d"}, watch=watch, **NIGHT)
    assert {each for each, _ in seen} == {"mpc"}
    assert seen[-1][1] == seen[10][1]
    assert len(lines("the clock jumped")) == 2


def test_the_other_battery_makes_up_for_one_that_ignores_its_setpoint(play, lines):
    events = ({"load_kw": 43, "pv_kw": 0}, {"for": "100s", "device": "barn_battery", "fault": "deaf"})
    devices = {name: {"soc": 0.3, "noise_kw": 0.01} for name in ("barn_battery", "house_battery")}
    _, grid_kw = play(
        "farm", "2min", *events, devices=devices, watch=lambda b: b.plant.grid_kw, start="2025-06-18T18:00"
    )
    assert max(grid_kw[3:]) < 35.35
    assert len(lines("ignores its setpoint")) == len(lines("barn_battery is well again")) == 1


def test_a_battery_whose_report_freezes_is_not_overcharged(play):
    events = ({"load_kw": 0, "pv_kw": 6}, {"at": "10s", "device": "battery", "fault": "frozen"})
    bench, _ = play("home", "10min", *events, devices={"battery": {"soc": 0.93}}, start="2025-06-18T12:00")
    assert 0.93 < bench.plant.batteries["battery"].soc < 0.96


def test_a_setpoint_that_nobody_ends_still_keeps_the_soc_limit(play, site_file):
    site = site_file("home", {"battery": {"capacity_kwh": 1}}, policy="self_consumption")
    events = ({"load_kw": 0, "pv_kw": 6}, {"at": "12s", "fault": "controller_crash"})
    bench, kw = play(
        site,
        "90s",
        *events,
        devices={"battery": {"soc": 0.9}},
        watch=lambda b: b.plant.batteries["battery"].kw,
        start="2025-06-18T12:00",
    )
    assert kw[12] > 4
    assert bench.plant.batteries["battery"].soc < 0.96


@pytest.mark.parametrize("trouble", ["raises", "hangs", "ignores being cancelled"])
def test_an_adapter_that_fails_delays_no_other_and_joins_again(play, lines, monkeypatch, trouble):
    read, start = DirectAdapter.read, []

    async def troubled(self):
        start.append(self.context.clock())
        if self.name == "roof" and 5 <= start[-1] - start[0] < 20:
            if trouble == "raises":
                raise KeyError("oops")
            try:
                await asyncio.sleep(60)
            except asyncio.CancelledError:
                if trouble == "hangs":
                    raise
                await asyncio.sleep(60)
        return await read(self)

    monkeypatch.setattr(DirectAdapter, "read", troubled)
    devices = HALF_FULL | {"roof": {"timeout": "50ms"}}
    bench, problems = play(
        "workshop",
        "40s",
        {"at": "15s", "load_kw": 90},
        devices=devices,
        watch=lambda b: set(b.pilot.decision.problems),
        **NIGHT,
    )
    assert (problems[15], problems[-1], bench.judge.violations) == ({"roof"}, set(), [])
    assert len(lines("the link to roof")) == 1


def test_a_fault_in_the_controller_itself_gives_the_safe_state_and_a_fresh_start(play, lines, monkeypatch):
    step, calls = Controller.step, []

    def faulty(self, snapshot):
        calls.append(None)
        return 1 / 0 if 5 < len(calls) <= 8 else step(self, snapshot)

    monkeypatch.setattr(Controller, "step", faulty)
    _, seen = play("workshop", "12s", watch=lambda bench: (mode(bench), unsafe_devices(bench.plant)), **NIGHT)
    assert (seen[6], seen[-1][0]) == (("safe_state", []), "mpc")
    assert len(lines("ZeroDivisionError")) == 1


def test_fault_11_a_steady_setpoint_is_only_renewed(play):
    bench, _ = play("workshop", "5min", {"load_kw": 80, "pv_kw": 0}, devices=HALF_FULL, **NIGHT)
    battery = bench.plant.batteries["battery"]
    assert battery.orders_changed <= 3 and 15 <= battery.orders_taken <= 18


def test_the_store_keeps_history_plans_commands_and_what_was_learnt(play, tmp_path):
    def learnt(bench):
        return bench.pilot.runtime and bench.pilot.runtime.controller.outlook.state()

    events = ({"load_kw": 70}, {"at": "50min", "for": "1min", "fault": "controller_stop"})
    _, states = play("workshop", "55min", *events, cycle="10s", watch=learnt, state_folder=tmp_path, **NIGHT)
    assert states[0] != states[299] == states[310]
    assert read_history(tmp_path) and len(list(read_plans(tmp_path))) >= 4
    assert "its energy is worth" in str(list(read_commands(tmp_path)))


def test_back_off_doubles_up_to_its_cap():
    backoff, tried = Backoff(1, 8), []
    for second in range(40):
        if backoff.is_ready(second):
            tried.append(second)
            backoff.failed(second)
    assert tried == [0, 1, 2, 4, 8, 16, 24, 32]
