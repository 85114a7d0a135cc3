"""The firmware's plans, its ladder and its guard, under sanitizers."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.firmware_trials import play, setup_of
from codegen.firmware.folder import make
from edge.errors import DeviceError, SolverError
from edge.firmware.link import FirmwareLink
from edge.firmware.registers import CAUSES, LIMITS, MODES, Status
from edge.planning import load_policy, situation_from_series
from edge.policies import BatteryState
from edge.site.loader import load_site
from hil.firmware.board import Board, Readings
from hil.synthetic import synthetic_series

NOON = 1750248000.0
NIGHT = Readings(20, 0, 0.5, 0)


def situation(site, **changes):
    series = synthetic_series(site, NOON, 2)
    (name, battery), *_ = site.batteries.items()
    state = BatteryState(0.5, battery.max_charge_kw, battery.max_discharge_kw)
    return replace(situation_from_series(site, series, NOON), **{"batteries": {name: state}} | changes)


@pytest.fixture
async def link(workshop, board):
    opened = FirmwareLink(workshop, board.address)
    yield opened
    opened.close()


async def told(link):
    status = await link.status()
    return MODES[status.mode], CAUSES[status.cause]


@pytest.mark.parametrize("name", ["workshop", "home"])
async def test_it_solves_the_gateways_problem(built, name):
    path, program = built(name)
    site = load_site(path)
    policy, steps, rated_kw = load_policy(site, path), site.horizon.steps, site.batteries["battery"].rated_kw
    narrowed_kw = np.where(np.arange(steps) // 4 == 3, 0.1 * rated_kw, math.inf)
    with Board(program) as board:
        link = FirmwareLink(site, board.address)
        for soc, share, changes in [
            (0.5, 1, {}),
            (0.875, 0.25, {"elapsed_s": 600.0}),
            (0.03125, 1, {"highest_grid_kw": narrowed_kw}),
        ]:
            state = BatteryState(soc, share * rated_kw, rated_kw)
            ahead = situation(site, batteries={"battery": state}, **changes)
            ahead = replace(ahead, export_price=np.maximum(ahead.export_price, 0))
            board.cycle(1000, Readings(1, 0, soc, 0, state.max_charge_kw, math.nan))
            ours, expected = await link.plan(ahead), policy.plan(site, ahead)
            assert ours.cost == pytest.approx(expected.cost, abs=1e-3)
            assert ours.soc["battery"][-1] == pytest.approx(expected.soc["battery"][-1], abs=1e-4)
            assert ours.grid_kw == pytest.approx(expected.grid_kw, abs=0.01 * rated_kw)
        link.close()


async def test_at_negative_prices_its_plan_is_physical(workshop, board, link):
    ahead = situation(workshop)
    prices = np.where(np.arange(96) < 24, -0.2, ahead.import_price)
    board.cycle(1000, NIGHT)
    plan = await link.plan(replace(ahead, import_price=prices, export_price=prices - 0.1))
    soc = [0.5]
    for kw in plan.device_kw["battery"]:
        soc.append(workshop.batteries["battery"].soc_after(soc[-1], kw, 900))
    assert plan.soc["battery"] == pytest.approx(soc[1:], abs=1e-4)
    assert (await link.status()).solves > 1 and not plan.shortfalls_kwh(workshop)


async def test_it_steps_down_the_ladder(workshop, board, link):
    assert board.cycle(1000, NIGHT) == (None, 40, 0)
    assert await told(link) == ("safe_state", "the lease has run out")
    await link.lease(3600)
    assert board.cycle(1000, NIGHT).battery_kw == -20
    assert await told(link) == ("self_consumption", "there is no forecast for the present")

    await link.plan(situation(workshop))
    for step in range(1, 4):  # with no new forecast, it plans again at each step
        board.cycle(900_000, NIGHT._replace(grid_kw=20 + step))
        assert await told(link) == ("mpc", None)
        assert (await link.status()).plans == 1 + step
    board.cycle(86_400_000, NIGHT)
    assert await told(link) == ("safe_state", "the lease has run out")
    await link.lease(10)
    assert board.cycle(9000, NIGHT).battery_kw == -20
    assert await told(link) == ("self_consumption", "there is no forecast for the present")
    assert board.cycle(1000, NIGHT).battery_kw is None


async def test_a_failed_solve_leaves_the_last_plan_and_is_tried_again(built, workshop, tmp_path):
    flags = f"CFLAGS=-Wl,--wrap=ew_solve {Path(__file__).with_name('failing.c')}"
    make(built("workshop")[1].parent, "posix", flags, f"PROGRAM={tmp_path / 'failing'}")
    with Board(tmp_path / "failing") as board:
        link = FirmwareLink(workshop, board.address)
        board.cycle(1000, NIGHT)
        await link.lease(60)
        await link.plan(situation(workshop))
        with pytest.raises(SolverError, match="its solver failed"):
            await link.plan(situation(workshop))
        board.cycle(10_000, NIGHT._replace(grid_kw=21))
        assert await told(link) == ("last_plan", "the solver failed")
        board.cycle(1000, NIGHT)
        assert await told(link) == ("mpc", None)
        link.close()


async def test_a_lease_outlasts_the_wrap_of_the_boards_clock(board, link):
    for _ in range(3):
        board.cycle(2**31 - 1, NIGHT)
        await link.lease(3600)
        assert board.cycle(3_599_000, NIGHT).battery_kw == -20
        assert board.cycle(1000, NIGHT).battery_kw is None


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"grid_kw": math.nan}, "a reading is missing"),
        ({"grid_kw": 20_000}, "a reading is implausible"),
        ({"soc": 50}, "a reading is implausible"),
        ({"battery_kw": -math.inf}, "a reading is implausible"),
    ],
)
async def test_a_bad_reading_means_the_safe_state(workshop, board, link, bad, cause):
    await link.lease(60)
    assert board.cycle(1000, NIGHT._replace(**bad)) == (None, 40, 0)
    assert await told(link) == ("safe_state", cause)
    with pytest.raises(SolverError, match="no good readings"):
        await link.plan(situation(workshop))
    assert board.cycle(9000, NIGHT).battery_kw is not None


async def test_with_pv_lost_the_battery_carries_on(board, link):
    await link.lease(60)
    assert board.cycle(1000, NIGHT._replace(pv_kw=math.nan))[:2] == (-20, 40)


async def test_the_guard_keeps_the_gateways_bounds_and_the_batterys_own(workshop, board, link):
    cheap_now = np.where(np.arange(96) < 2, 0.01, 1.0)
    board.cycle(1000, NIGHT)
    prices = {"import_price": cheap_now, "export_price": 0.9 * cheap_now, "pv_kw": {}}
    await link.plan(situation(workshop, highest_grid_kw=np.full(96, 30.0), **prices))
    for readings, kw in [
        (Readings(25, 0, 0.5, 0), 5),
        (Readings(70, 0, 0.5, 0), -40),
        (Readings(71, 0, 0.5, 0, 50, 15), -15),
        (Readings(1, 0, 0.91, 0), 0),
        (Readings(72, 0, 0.1, 0), 0),
    ]:
        await link.lease(60)
        assert board.cycle(1000, readings).battery_kw == pytest.approx(kw, abs=0.1)
    assert LIMITS[(await link.status()).limit] == "battery limit"


async def test_near_its_bound_a_battery_gets_a_lease_that_it_can_outlive(workshop, board, link):
    await link.lease(60)
    orders = board.cycle(1000, Readings(40, 0, 0.102, 0))
    assert orders.battery_kw == -40 and orders.lease_s < 60
    assert workshop.batteries["battery"].soc_after(0.102, -40, orders.lease_s) == pytest.approx(0.1)


async def test_firmware_for_other_settings_gets_no_lease(workshop, board, link):
    other = FirmwareLink(workshop.replace(grid=workshop.grid.replace(import_limit_kw=61.0)), board.address)
    with pytest.raises(DeviceError, match="built for other settings than those of workshop"):
        await other.lease(60)
    other.close()
    assert (await link.status()).lease_left_s == 0


def test_a_late_meter_causes_no_oscillation(built):
    path, program = built("home")
    devices = {"main": {"delay": "3s", "noise_kw": 0.01}}
    events = [{"load_kw": 1.5, "pv_kw": 1}, {"at": "20s", "load_kw": 4.5}]
    setup = setup_of(path, start="2025-06-18T19:00", duration="60s", devices=devices, events=events)
    grid_kw = []
    bench, _ = play(setup, program, lambda bench: grid_kw.append(bench.plant.grid_kw))
    assert np.abs(grid_kw[30:]).max() < 0.2 and not bench.judge.violations


def test_it_finds_hidden_sun_and_caps_pv_for_a_deaf_battery(built):
    path, program = built("home")
    events = [{"load_kw": 1, "pv_kw": 4}, {"at": "20s", "pv_kw": 5.5, "device": "battery", "fault": "deaf"}]
    setup = setup_of(path, start="2025-06-18T15:00", duration="40s", events=events)
    seen = []
    play(setup, program, lambda bench: seen.append((bench.plant.devices["battery"].kw, bench.plant.grid_kw)))
    assert seen[19] == pytest.approx((3, 0), abs=0.05)
    assert min(grid_kw for _, grid_kw in seen[23:]) > -0.05


@pytest.mark.parametrize("field", ["mode", "cause", "limit"])
async def test_a_status_that_is_not_in_the_map_is_a_device_error(link, monkeypatch, field):
    strange = (await link.status())._replace(**{field: 99})
    monkeypatch.setattr(Status, "of", lambda _: strange)
    with pytest.raises(DeviceError, match="not in the register map"):
        await link.status()
