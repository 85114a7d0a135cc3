import asyncio
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.control.orders import Orders
from edge.interfaces.feeder import FeederMember, subscriptions
from edge.messages import Hub
from edge.messages.feeder import DISPATCH, ORDERS, REPORTS, Dispatch, OrderMessage, Report
from edge.planning import load_policy
from edge.policies import BatteryState, Situation
from edge.policies.order import Order
from edge.site.loader import load_site
from hil.bench import Bench
from hil.feeder.site import site_setup
from hil.scenario import Event

PATH = Path(__file__).parents[3] / "configs" / "feeders" / "village" / "bakery.yaml"  # 60 kWh, 30 kW
SITE, HOUR = load_site(PATH), 3600.0


def order(scheme, start=0.0, expires=24 * HOUR, sequence=1, **columns):
    columns = {name: np.broadcast_to(np.array(values, float), 24) for name, values in columns.items()}
    return Order(scheme, start, HOUR, columns, start + expires, sequence)


def plan(given, price=0.3, soc=0.5, sun_kw=0.0, surprises_kw=None, curtailable=True):
    orders, flat = Orders(), np.ones(48)
    orders.take(given, 0.0)
    roof = SITE.pvs["roof"].model_copy(update={"curtailable": curtailable})
    site = SITE.replace(devices=SITE.devices | {"roof": roof})
    state = {"battery": BatteryState(soc, 30, 30)}
    situation = Situation(
        0.0, HOUR / 2, 10 * flat, {"roof": sun_kw * flat}, price * flat, price * flat, state
    )
    return load_policy(SITE, PATH).plan(
        site, orders.brief(SITE, replace(situation, surprises_kw=surprises_kw))
    )


CHEAP_THEN_DEAR = np.r_[[0.1] * 2, [0.5] * 46]


def test_following_tracks_its_target_whatever_the_price_and_spreads_what_it_cannot():
    assert plan(order("following", target_kw=9.5), CHEAP_THEN_DEAR).grid_kw == pytest.approx(9.5, abs=0.01)
    assert plan(order("following", target_kw=0)).grid_kw == pytest.approx(10 - 24 * 0.95 / 24, abs=0.01)


def test_within_bounds_it_trades_and_leaves_room_for_its_scenarios():
    bounds = order("shared", lowest_kw=-5, highest_kw=25)
    assert plan(bounds, CHEAP_THEN_DEAR).grid_kw[:2] == pytest.approx(25)
    surprises_kw = np.outer([-4, 4], np.arange(48) > 0)
    assert plan(bounds, CHEAP_THEN_DEAR, surprises_kw=surprises_kw).grid_kw[:2] == pytest.approx([25, 21])


def test_it_never_breaks_the_present_bound_to_make_room_for_later():
    sun_kw = 60.0 * (np.arange(48) >= 1)
    found = plan(order("shared", lowest_kw=-5, highest_kw=25), soc=0.9, sun_kw=sun_kw, curtailable=False)
    assert found.grid_kw[0] == pytest.approx(-5)


def test_for_services_it_rests_and_gathers_the_energy_that_is_due():
    hours = np.arange(24)
    ramp = np.where((hours >= 2) & (hours < 5), 1, np.nan)
    found = plan(
        order("services", target_kw=np.where(ramp == 1, np.nan, 10), battery_kw=0 * ramp, least_kwh=30 * ramp)
    )
    assert found.device_kw["battery"][4:10] == pytest.approx(0, abs=1e-3)
    assert found.soc["battery"][4:10] == pytest.approx(0.1 + 30 / 60, abs=1e-3)


def test_an_impossible_order_still_has_a_plan():
    found = plan(order("shared", lowest_kw=5e7, highest_kw=9e7), soc=0.9, sun_kw=30.0)
    assert found.grid_kw.mean() >= 10 - 1e-3


def test_on_other_steps_a_power_is_the_mean_and_a_bound_the_narrowest():
    columns = {
        "target_kw": np.array([2.0, 4]),
        "lowest_kw": np.array([-9.0, -1]),
        "highest_kw": np.array([5.0, 7]),
    }
    found = Order("shared", 0.0, HOUR, columns).over(HOUR / 2, HOUR, 3).columns
    np.testing.assert_equal(
        found, {"target_kw": [3, np.nan, np.nan], "lowest_kw": [-1, -1, np.nan], "highest_kw": [5, 7, np.nan]}
    )


def test_the_safe_state_keeps_the_default_export_limit():
    assert SITE.safe_kw["roof"] == -20


def run(messages, minutes, *, load_kw=10, pv_kw=0, state_folder=None, soc=0.5):
    """`messages` gives, for the start time, what is sent before which minute."""
    setup, hub, seen = site_setup(PATH, "2025-06-18T12:00:00", 60 * minutes), Hub(), []
    coordinator = hub.connect({(REPORTS, None): Report})

    async def go():
        async with Bench(setup, state_folder=state_folder) as bench:
            bench.events.append(Event(at="0s", load_kw=load_kw, pv_kw=pv_kw))
            bench.plant.batteries["battery"].stored_kwh = 60 * soc

            def after(_):
                runtime = bench.pilot.runtime
                if not seen:
                    member = FeederMember(runtime, hub.connect(subscriptions("bakery")), SITE.coordinator)
                    runtime.before_cycle["listen"], runtime.after_cycle["speak"] = member.listen, member.speak
                seen.append((bench.plant.grid_kw, bench.plant.batteries["battery"].kw))
                for message in messages(setup.start).get(len(seen), ()):
                    if isinstance(message, Dispatch):
                        coordinator.send((DISPATCH, "bakery"), message)
                    else:
                        text = (
                            message
                            if isinstance(message, str)
                            else OrderMessage.of(message).model_dump_json()
                        )
                        hub.publish((ORDERS, "bakery"), text.encode())

            await bench.run(after)

    asyncio.run(go())
    return *np.transpose(seen), [each.message for each in iter(coordinator.receive, None)]


def test_a_site_runs_on_its_order_and_then_on_its_default():
    def messages(start):
        return {3: [order("shared", start, 600, lowest_kw=-6, highest_kw=30)]}

    grid_kw, _, reports = run(messages, 20, pv_kw=45, soc=0.9)
    assert grid_kw[2] == pytest.approx(-20, abs=0.2)
    assert grid_kw[3:9] == pytest.approx(-6, abs=0.1)
    assert grid_kw[-1] == pytest.approx(-20, abs=0.2)
    assert [reports[0].sequence, reports[2].sequence, reports[-1].sequence] == [0, 1, 0]
    assert reports[0].storage.capacity_kwh == pytest.approx(48)
    assert None not in reports[0].load_kw[-48:]


@pytest.mark.parametrize(
    ("scheme", "columns", "expected_kw"),
    [
        ("direct", {"battery_kw": -25}, -15),
        ("direct", {"battery_kw": 900}, 30),
        ("following", {"target_kw": [17] + [np.nan] * 23}, 17),
        ("shared", {"lowest_kw": [28] + [0] * 23, "highest_kw": 28}, 28),
        ("shared", {"lowest_kw": -12, "highest_kw": [-12] + [50] * 23}, -12),
    ],
)
def test_the_follower_keeps_to_the_order(scheme, columns, expected_kw):
    grid_kw, _, _ = run(lambda start: {1: [order(scheme, start, **columns)]}, 5)
    assert grid_kw[2:] == pytest.approx(expected_kw, abs=0.3)


def test_older_unsound_and_future_orders_are_passed_over():
    def messages(start):
        sound = json.loads(
            OrderMessage.of(order("direct", start, sequence=9, battery_kw=1)).model_dump_json()
        )
        faults = [{"version": 2}, {"expires": start}, {"columns": {"lowest_kw": [2], "highest_kw": [1]}}]
        others = [
            order("direct", start, sequence=4, battery_kw=2),
            order("direct", start + HOUR, sequence=9, battery_kw=3),
        ]
        return {
            1: [order("direct", start, sequence=5, battery_kw=-7)],
            2: others + [json.dumps(sound | f) for f in faults],
        }

    assert run(messages, 5)[1][1:] == pytest.approx(-7)


def test_an_order_outlives_a_restart(tmp_path):
    run(lambda start: {1: [order("direct", start, battery_kw=-7)]}, 3, state_folder=tmp_path)
    assert run(lambda _: {}, 3, state_folder=tmp_path)[1][-1] == pytest.approx(-7)


def test_a_dispatch_holds_for_its_time_and_a_stale_one_not_at_all():
    def messages(start):
        return {
            1: [order("services", start, battery_kw=0)],
            2: [Dispatch(time=start + 120, battery_kw=-20.0, lasts_s=90.0)],
            5: [Dispatch(time=start + 200, battery_kw=9.0, lasts_s=90.0)],
        }

    assert run(messages, 7)[1][1:] == pytest.approx([0, -20, -20, 0, 0, 0])
