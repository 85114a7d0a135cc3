"""The live controllers: with a gateway on the bench, through faults, and as processes over MQTT."""

import asyncio
import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import configs
from coordinator.networked.microgrid import Microgrid
from coordinator.networked.profiles import Window
from coordinator.pcpm import gateway
from coordinator.pcpm.central_service import CentralController
from coordinator.pcpm.local_service import LocalController
from coordinator.pcpm.memory import Memory
from coordinator.pcpm.whole import centralised
from edge.errors import EdgewattError, InputError
from edge.interfaces.feeder import FeederMember, subscriptions
from edge.messages import Hub, Received, pcpm
from edge.series.series import parse_time
from hil.bench import Bench
from hil.broker import Broker
from hil.feeder.site import site_setup
from hil.scenario import Event

BAKERY = Path(configs.__file__).parent / "feeders" / "village" / "bakery.yaml"
HOUR = 3600.0
QUICK = {"silent_after": "100ms", "orders_last": "2h"}


class Wires:
    """The local controllers answer whenever the central one listens. `lose` drops prices on their way."""

    def __init__(self, path, time=0.0):
        self.time, self.lose, self.hub, self.locals = time, lambda name, prices: False, Hub(), {}
        self._path, microgrid = path, Microgrid.load(path)
        self.file, transport = microgrid.file, self.hub.connect(pcpm.CENTRAL)
        for name in self.file.devices:
            self.start(name)
        receive = transport.receive
        transport.receive = lambda timeout_s: self._pump() or receive(timeout_s)
        self._transport = transport
        self.start_central()

    def start_central(self):
        self.central = CentralController(Microgrid.load(self._path), self._transport, self.state("central"))

    def start(self, name):
        transport, site = self.hub.connect(pcpm.local(name)), self.file.devices[name].gateway
        link = site and gateway.Gateway(site, self.hub.connect(gateway.subscriptions(site)))
        self.locals[name] = (
            LocalController(self.file, name, transport, self.state(name), self.time, link),
            transport,
        )

    def state(self, name):
        return self._path.with_name(f"{name}.json")

    def agreed(self, name):
        return Memory.open(self.state(name)).agreed.get(name)

    def _pump(self):
        for name, (controller, transport) in self.locals.items():
            while received := transport.receive():
                if not self.lose(name, received.message):
                    controller.tick(self.time, received)


def test_a_gateway_carries_out_the_schedule_from_its_true_soc_until_the_lease_ends(yard):
    setup, seen, found = site_setup(BAKERY, "2025-06-18T03:55:00", 14 * 60), [], []
    horizon, grid = {"step": "5min", "length": "20min"}, {"import_price": [0.1, 0.9, 0.1, 0.1] * 6}
    store = {"gateway": "bakery", "soc_initial": 0.1, "soc_final": 0.1, "max_discharge_kw": 9}
    quick = QUICK | {"orders_last": "10min"}
    wires = Wires(yard({"store": store}, horizon=horizon, grid=grid, scheduling=quick), setup.start)

    async def go():
        async with Bench(setup) as bench:
            bench.events.append(Event(at="0s", load_kw=3, pv_kw=0))

            def after(_):
                runtime, wires.time = bench.pilot.runtime, bench.pilot.runtime.clock.utc()
                if not seen:
                    link = wires.hub.connect(subscriptions("bakery"))
                    member = FeederMember(runtime, link, setup.site.coordinator)
                    runtime.before_cycle["listen"], runtime.after_cycle["speak"] = member.listen, member.speak
                if len(seen) < 2:
                    found.append(wires.central.schedule(wires.time))
                order = runtime.controller.director.orders.in_force(wires.time)
                seen.append((bench.plant.batteries["battery"].kw, order is not None))

            await bench.run(after)

    asyncio.run(go())
    assert [missing for _, missing in found] == [["store"], []]  # until its gateway has reported
    battery_kw, has_order = np.transpose(seen)
    planned_kw = wires.agreed("store").schedule.kw
    assert planned_kw[0] == pytest.approx(-9, abs=0.01)  # by its file it would be empty
    assert battery_kw[2:4] == pytest.approx(planned_kw[0], abs=0.1)
    assert battery_kw[6:9] == pytest.approx(planned_kw[1], abs=0.1)
    assert has_order[2:9].all() and not has_order[11:].any() and battery_kw[-1] > -4


def test_lost_messages_change_nothing(yard):
    wires, random = Wires(yard(scheduling=QUICK)), np.random.default_rng(0)
    lost = set()

    def lose(name, prices):
        key = (name, prices.round, prices.agreed_until)
        return key not in lost and (random.random() < 0.1 or prices.agreed_until) and not lost.add(key)

    wires.lose = lose
    agreement, missing = wires.central.schedule(0.0)
    expected = centralised(wires.central.microgrid, Window(0, 3600, 4)).answers["store"].kva.real
    assert len(lost) > 4 and not missing and agreement.check.holds
    assert wires.agreed("store").schedule.kw == pytest.approx(expected, abs=0.1)


def test_states_carry_on_and_a_silent_device_keeps_its_lease_across_restarts(yard):
    wires = Wires(yard(scheduling=QUICK))
    wires.central.schedule(0.0)
    first = wires.agreed("store")
    wires.time, wires.lose = HOUR, lambda name, prices: name == "shop" and prices.round > 3
    wires.start("store")
    wires.start_central()
    agreement, missing = wires.central.schedule(HOUR)
    assert missing == ["shop"] and wires.agreed("store").before[""] == first.states[""][0] != 0.5
    leased_kw = wires.agreed("shop").schedule.kw[1]
    assert agreement.point.taken_kva[0].real == pytest.approx([leased_kw, 50, 50, 50]) and leased_kw < 45


def test_nothing_goes_out_that_is_neither_safe_nor_the_best(yard):
    wires = Wires(yard({"shop": {"min_share": 1}}, scheduling=QUICK | {"max_rounds": 3}))
    with pytest.raises(EdgewattError, match="after 3 rounds the lowest voltage"):
        wires.central.schedule(0.0)
    assert wires.agreed("store") is None


def test_a_local_controller_agrees_only_to_its_last_answer_and_to_its_own_horizon(yard):
    wires = Wires(yard(scheduling=QUICK))
    controller, heard = wires.locals["shop"][0], wires.hub.connect(pcpm.CENTRAL)
    usual = {
        "run": 1,
        "round": 5,
        "start": 0,
        "step_s": HOUR,
        "slope": 1,
        "active": (0,) * 4,
        "reactive": (0,) * 4,
    }

    def is_answered(**keys):
        controller.tick(0.0, Received((pcpm.PRICES, "shop"), pcpm.Prices(**usual | keys)))
        return heard.receive() is not None

    assert not any(
        is_answered(**keys) for keys in ({"agreed_until": 9}, {"step_s": 900}, {"start": 9 * HOUR})
    )
    assert is_answered() and not is_answered(round=4)
    assert not is_answered(round=4, agreed_until=9) and not is_answered(run=2, agreed_until=9)
    assert wires.agreed("shop") is None
    assert is_answered(agreed_until=99 * HOUR) and wires.agreed("shop").until == 2 * HOUR


def test_an_event_written_into_the_file_is_scheduled_at_once_and_a_bad_file_is_not_used(yard, caplog):
    wires = Wires(yard(scheduling=QUICK))
    wires.central.tick(0.0)
    first = wires.agreed("shop")
    yard(scheduling=QUICK, events=[{"from": "00:00"}])
    wires.central.tick(1.0)
    assert wires.agreed("shop") == first and "is not used" in caplog.text
    yard(scheduling=QUICK, events=[{"from": "00:00", "to": "01:00", "limit_kva": 15}])
    wires.central.tick(2.0)
    assert sum(wires.agreed(name).schedule.kw[0] for name in ("shop", "store")) < 15 < first.schedule.kw[0]


def test_a_damaged_state_is_refused_and_kept(tmp_path):
    (path := tmp_path / "central.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="another version"):
        Memory.open(path)
    assert path.read_text() == '{"version": 2}'


def test_processes_agree_over_mqtt_and_the_central_one_knows_no_costs(edgewatt, yard, tool, monkeypatch):
    tool("mosquitto")
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with ExitStack() as stack:
        asyncio.run((broker := Broker(embedded=False)).start())
        stack.callback(lambda: asyncio.run(broker.stop()))
        link = {"broker": {"protocol": "mqtt", "host": broker.host, "port": broker.port, "topic": "yard"}}
        own = yard(**link)
        remote = {"kind": "remote", "rated_kw": 50, "silent_kw": 0}
        unknown = {"shop": None, "store": None}
        central = yard(unknown, "central.yaml", **link)
        devices = {name: remote | {"bus": bus} for name, bus in (("shop", "b"), ("store", "a"))}
        central.write_text(central.read_text().replace("devices: {}", f"devices: {json.dumps(devices)}"))
        command = [sys.executable, "-m", "edge", "schedule", own, "--local"]
        process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        assert any("started 2 local" in line for line in process.stderr)
        status, out, _ = edgewatt("schedule", central, "--central", "--once", "--json")
        process.terminate()
        assert process.wait(60) == 0
    found, microgrid = json.loads(out), Microgrid.load(own)
    expected = centralised(microgrid, Window(parse_time(found["time"][0], None), 3600, 4))
    assert status == 0 and found["unconfirmed"] == [] and "cost" not in found
    assert found["devices"]["shop"]["kw"] == pytest.approx(expected.answers["shop"].kva.real, abs=0.1)
