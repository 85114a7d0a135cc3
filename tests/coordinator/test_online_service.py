"""What the live controller does when readings, prices, solves or its own process fail."""

from contextlib import closing
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from coordinator.networked.microgrid import PRICE, Microgrid
from coordinator.networked.settings import read_file
from coordinator.online.controller import Controller
from coordinator.online.gateways import Gateways
from coordinator.online.service import KEY, SUBSCRIPTIONS, Service
from edge.errors import InputError, SolverError
from edge.messages import Hub
from edge.messages.feeder import ORDERS, REPORTED_HOURS, REPORTS, DeviceNow, OrderMessage, Present, Report
from edge.series.series import Series
from edge.store import Store

HAMLET = Path(__file__).parents[2] / "configs" / "microgrids" / "hamlet" / "microgrid.yaml"
START = 1750197600.0
DEVICES = {
    "barn": {
        "battery": DeviceNow(kind="battery", kw=0, lowest_kw=-40, highest_kw=40, soc=(0.1, 0.9, 0.9)),
        "roof": DeviceNow(kind="pv", kw=-120, lowest_kw=-120, highest_kw=0),
    },
    "mill": {
        "cooling": DeviceNow(kind="curtailable_load", kw=30, lowest_kw=15, highest_kw=30),
        "genset": DeviceNow(kind="generator", kw=0, lowest_kw=-20, highest_kw=0),
    },
}


@pytest.fixture(scope="module")
def loaded():
    file, document = read_file(HAMLET)
    price = Series(START, 3600, {"price": np.linspace(1.0, 3.0, 12)})
    controller = Controller(Microgrid.of(file, document).with_series({PRICE: price}))
    return controller, Gateways(controller.roster, document)


class Rig:
    def __init__(self, loaded, store):
        hub = Hub()
        self.sites, self.store = hub.connect({(ORDERS, None): OrderMessage}), store
        self.service = Service(*loaded, hub.connect(SUBSCRIPTIONS), store)

    def step(self, seconds, reporting=DEVICES, sequence=0):
        for name, devices in reporting.items():
            present = Present(grid_kw=5.0 + sum(each.kw for each in devices.values()), devices=devices)
            unused = dict.fromkeys(("pv_rated_kw", "curtailable_kw", "flexible_kw"), 0.0)
            unused |= dict.fromkeys(("load_kw", "pv_kw"), (None,) * REPORTED_HOURS)
            report = Report(
                time=START + seconds, sequence=sequence, obeying=True, storage=None, present=present, **unused
            )
            self.sites.send((REPORTS, name), report)
        self.service.tick(START + seconds)
        return {each.address[1]: each.message for each in iter(self.sites.receive, None)}


@pytest.fixture
def rig(loaded, tmp_path):
    with closing(Store(tmp_path, print)) as store:
        yield Rig(loaded, store)


def highest_pu(microgrid, barn_kw, mill_kw):
    kva = np.zeros(microgrid.network.nodes, complex)
    kva[[microgrid.network.node("barn"), microgrid.network.node("mill")]] = barn_kw, mill_kw
    kva[microgrid.network.node("mill")] += 0.329j * mill_kw  # its power is all load
    return microgrid.power_flow.solve(kva).voltage_pu.max()


def bounds(order):
    return order.columns["lowest_kw"][0], order.columns["highest_kw"][0]


def test_the_sites_bounds_hold_the_voltage_together(rig, loaded):
    orders = rig.step(0)
    corners = [highest_pu(loaded[0].roster.microgrid, *kw) for kw in product(*map(bounds, orders.values()))]
    assert 1.04 < max(corners) <= 1.05
    assert orders["barn"].expires == START + 600 and orders["barn"].devices["roof"][0] > -110


def test_a_silent_site_keeps_room_for_its_last_order_and_then_for_its_defaults(rig, loaded):
    first = rig.step(0)
    on_order, on_defaults = (rig.step(seconds, {"mill": DEVICES["mill"]}, 0) for seconds in (300, 600))
    assert rig.service.status.silent == ["barn"] and on_order.keys() == {"mill"}
    microgrid = loaded[0].roster.microgrid
    assert highest_pu(microgrid, bounds(first["barn"])[0], bounds(on_order["mill"])[0]) <= 1.05
    assert highest_pu(microgrid, -25, bounds(on_defaults["mill"])[0]) <= 1.05
    assert bounds(on_defaults["mill"])[0] < bounds(on_order["mill"])[0] - 10


def test_a_device_that_is_not_offered_gets_no_setpoint_and_its_queue_waits(rig):
    lacking = DEVICES | {"mill": {"cooling": DEVICES["mill"]["genset"]}}
    for seconds in (0, 300, 600):
        orders = rig.step(seconds, lacking)
    assert orders["mill"].devices == {} and rig.service.status.unseen == ["cooling", "genset"]
    assert rig.store.recall(KEY)["queues"]["loads"]["cooling"] == {"queue_h": 4, "shed_h": 0, "counted_h": 0}


def test_a_lost_order_is_sent_again(rig):
    first = rig.step(0, sequence=0)
    assert rig.step(30, sequence=0) == first
    assert rig.step(60, sequence=first["barn"].sequence) == {}


def test_a_failed_solve_sends_nothing_and_is_tried_again(rig, loaded, monkeypatch, caplog):
    def fail(_):
        raise SolverError("no answer")

    sequence = rig.step(0, sequence=0)["barn"].sequence
    stored = rig.store.recall(KEY)
    with monkeypatch.context() as patch:
        patch.setattr(loaded[0], "solve", fail)
        assert rig.step(300, sequence=sequence) == {} and "no answer" in caplog.text
    assert rig.store.recall(KEY) == stored
    assert rig.step(311, sequence=sequence).keys() == {"barn", "mill"}


def test_with_no_price_it_still_holds_the_voltage(rig):
    rig.step(0, sequence=0)
    assert rig.step(86400, sequence=0) and rig.service.status.holds and not rig.service.status.price_is_known


def test_restarts_change_no_order(loaded, tmp_path):
    night = DEVICES | {"barn": {"battery": DEVICES["barn"]["battery"]}}

    def run(folder, stretches):
        caps_kw = []
        for stretch in stretches:
            with closing(Store(folder, print)) as store:
                rig = Rig(loaded, store)
                caps_kw += [rig.step(300 * step, night)["mill"].devices["cooling"][0] for step in stretch]
        return caps_kw

    unbroken = run(tmp_path / "a", [range(30)])
    assert run(tmp_path / "b", [range(7), range(7, 20), range(20, 30)]) == pytest.approx(unbroken, abs=0.01)
    assert 0 < np.mean([(30 - kw) / 15 for kw in unbroken]) <= 0.3 + 1e-3
    assert run(tmp_path / "c", [range(20, 30)]) != pytest.approx(unbroken[20:], abs=0.01)


def test_queues_of_a_later_release_are_refused_and_kept(rig, loaded):
    rig.store.remember(KEY, {"version": 2})
    with pytest.raises(InputError, match="later release"):
        Rig(loaded, rig.store)
    assert rig.store.recall(KEY) == {"version": 2}
