"""A coordinator's setpoints for single devices pass the guard like any others."""

import numpy as np
import pytest

from edge.policies.order import Order

WILD = {"battery": -1e6 + 1e6j, "roof": 1e6, "diesel": -1e6, "cooling": -1e6, "main": 5, "nothing": 5}


@pytest.fixture
def leased(play, site_file):
    def run(device_kva, **devices):
        broker = {"protocol": "mqtt", "host": "127.0.0.1", "topic": "unused"}
        link = {"broker": broker, "default_import_kw": 80, "default_export_kw": 40}
        devices = {"battery": {"max_kva": 65}, "cooling": {"min_share": 0.4}} | devices
        path = site_file("island", devices, policy="self_consumption", coordinator=link)

        def watch(bench):
            runtime, start = bench.pilot.runtime, bench.setup.start
            order = Order("shared", start, 90, {"lowest_kw": np.array([-10.0])}, start + 90, 1, device_kva)
            runtime.controller.director.orders.take(order, bench.clock.utc())
            kva = {n: complex(each.kw, each.kvar) for n, each in bench.plant.devices.items() if n != "main"}
            wanted_kw = bench.plant.devices["cooling"].demand_kw
            return kva | {
                "grid": bench.plant.grid_kw,
                "wanted": wanted_kw,
                "told": runtime.decision.setpoints,
            }

        return play(path, "2min", watch=watch, start="2025-06-18T12:00:00")[1]

    return run


def test_wild_setpoints_keep_every_limit_and_end_with_the_lease(leased):
    seen = leased(WILD)
    during, after = seen[80], seen[-1]
    assert during["told"]["battery"].reason == "as the coordinator orders"
    assert during["grid"] == pytest.approx(-10, abs=0.5)
    assert abs(during["battery"]) == pytest.approx(65, abs=0.1)
    assert during["cooling"].real == pytest.approx(0.4 * during["wanted"], rel=0.02)
    assert after["battery"].imag == after["diesel"] == 0 and after["cooling"] == after["wanted"]


def test_a_device_held_by_hand_takes_no_lease_and_a_stepped_load_rounds_up(leased):
    during = leased({"battery": 30, "laundry": 2}, battery={"policy": "manual", "manual_kw": 7})[80]
    assert during["battery"] == pytest.approx(7) and during["told"]["laundry"].kw == 10
