"""The rounds over a transport. Agents answer whenever the collector listens, so no test waits on a thread."""

import re
import subprocess
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.errors import DeviceError, SolverError
from edge.exchange import collector, protocol
from edge.exchange.ceilings import SETTLE_CYCLES, Ceilings, Flow
from edge.exchange.collector import Collector
from edge.exchange.member import member_structure
from edge.exchange.policy import Admm
from edge.exchange.responder import Responder
from edge.messages import Hub
from edge.messages.mqtt import MqttTransport
from edge.policies.directed import Directed
from edge.site.admm import BrokerLink
from hil.emulators.ports import reserve

BATTERY = {"kind": "battery", "capacity_kwh": 40, "max_charge_kw": 15, "max_discharge_kw": 15}
DEVICES = {
    "a": BATTERY | {"wear_cost_per_kwh": 0.01},
    "b": BATTERY | {"capacity_kwh": 25, "wear_cost_per_kwh": 0.03},
    "roof": {"kind": "pv", "rated_kw": 40},
}
LIMITS = {"import_limit_kw": 12, "export_limit_kw": 6}
BROKER = {"host": "127.0.0.1", "topic": "site"}


class Wire(Hub):
    """`meddle` sees each call and offer, and returns the messages to deliver in its place."""

    def __init__(self, hourly, solvers, names, own=()):
        super().__init__()
        self.agents, self.lines, self.meddle = {}, {}, lambda address, payload: [(address, payload)]
        self._hourly, self._solvers = hourly, solvers
        devices = {name: DEVICES[name] for name in own}
        self.site, self.situation = hourly(devices, grid=LIMITS, admm={"broker": BROKER})
        self.line = self.connect(protocol.FOR_ROUNDS)
        self.collector = Collector(self.line, 0.004)
        self.policy = Directed({"admm": Admm(solvers, lambda: 0.0, self.collector)})
        receive = self.line.receive
        self.line.receive = lambda timeout_s=0.0: self.serve() or receive()
        for name in names:
            self.join(name)

    def join(self, name):
        site, situation = self._hourly({name: DEVICES[name]}, load=0.0)
        farewell = (("agents", name, protocol.FAREWELL), protocol.Farewell())
        self.lines[name] = line = self.connect(protocol.FOR_AGENTS, farewell)
        self.agents[name] = Responder(name, site, self._solvers(member_structure(site)), line)
        self.agents[name].situation = situation

    def publish(self, address, payload):
        for each in self.meddle(address, payload):
            super().publish(*each)

    def serve(self):
        for agent in list(self.agents.values()):
            for _ in range(4):
                agent.serve(0)

    def plan(self):
        plan = self.policy.plan(self.site, self.situation)
        self.serve()
        return plan

    def at_round(self, number, act):
        def meddle(address, payload):
            if address == protocol.CALL and f'"round":{number},'.encode() in payload and acts:
                acts.pop()()
            return [(address, payload)]

        acts, self.meddle = [act], meddle

    def assert_balanced(self, plan):
        agreed = [agent.agreed.grid_kw for agent in self.agents.values() if agent.agreed]
        grid_kw = self.situation.load_kw + sum(agreed) + sum(plan.device_kw.values())
        assert grid_kw == pytest.approx(plan.grid_kw, abs=1e-6)
        assert grid_kw.min() >= -6.005 and grid_kw.max() <= 12.005


@pytest.fixture
def wire(hourly, solvers, monkeypatch):
    """Time passes only as the collector looks at it, so a loaded machine makes nobody late."""

    ticks = iter(range(10**9))
    monkeypatch.setattr(collector, "monotonic", lambda: next(ticks) * 5e-5)
    return lambda *names, **keys: Wire(hourly, solvers, names, **keys)


@pytest.fixture
def cost_of(hourly, solvers):
    return lambda *names: (
        Admm(solvers, lambda: 0.0).plan(*hourly({n: DEVICES[n] for n in names}, grid=LIMITS)).cost
    )


@pytest.mark.parametrize(("remote", "own"), [(("a", "b", "roof"), ()), (("a", "roof"), ("b",))])
def test_agents_behind_messages_reach_the_plan_of_one_site_file(wire, cost_of, remote, own):
    hub = wire(*remote, own=own)
    plan = hub.plan()
    hub.assert_balanced(plan)
    assert plan.cost == pytest.approx(cost_of(*DEVICES), rel=1e-3)


def test_late_repeated_lost_and_malformed_messages_change_nothing(wire):
    expected, hub, past = wire("a", "roof").plan(), wire("a", "roof"), []
    hub.meddle = lambda *message: past.append(message) or [message]
    hub.plan()
    stale = list(past)
    hub.policy = Directed({"admm": Admm(hub._solvers, lambda: 0.0, hub.collector)})
    for agent in hub.agents.values():
        agent._member = None
    random = np.random.default_rng(1)

    def meddle(address, payload):
        past.append((address, payload))
        if past.count((address, payload)) == 1 and address == protocol.CALL and random.random() < 0.1:
            return []
        junk = [
            payload[:-9],
            payload.replace(b'"version":1', b'"version":2'),
            re.sub(rb"\[[^,]*,", b"[", payload, count=1),
        ]
        old = [each[random.integers(len(each))] for each in (stale, past)]
        return [(address, junk[len(past) % 3]), (address, payload), (address, payload), *old]

    hub.meddle = meddle
    plan = hub.plan()
    assert np.array_equal(plan.grid_kw, expected.grid_kw)
    hub.assert_balanced(plan)
    assert hub.collector.ignored.keys() == {"late", "repeated", "misfit"}
    assert hub.line.dropped.keys() == {"malformed", "version"}


@pytest.mark.parametrize("says_farewell", [True, False])
def test_the_rest_finish_when_one_dies_in_a_round(wire, cost_of, says_farewell):
    hub = wire("a", "b", "roof")
    hub.at_round(7, lambda: (hub.agents.pop("b"), says_farewell and hub.lines["b"].close()))
    plan = hub.plan()
    hub.assert_balanced(plan)
    assert plan.cost == pytest.approx(cost_of("a", "roof"), rel=1e-3)


def test_one_joins_in_a_round(wire, cost_of):
    hub = wire("a", "roof")
    hub.at_round(7, lambda: hub.join("b"))
    plan = hub.plan()
    hub.assert_balanced(plan)
    assert plan.cost == pytest.approx(cost_of(*DEVICES), rel=1e-3)


def test_one_that_is_left_out_drops_its_plan_and_takes_part_in_the_next(wire):
    hub = wire("a", "b", "roof")
    hub.plan()
    hub.meddle = lambda address, payload: (
        [(address, payload)] * (address[1] != "b" or b'"round":0,' in payload)
    )
    hub.assert_balanced(hub.plan())
    assert hub.agents["b"].agreed is None
    hub.meddle = lambda *message: [message]
    hub.assert_balanced(hub.plan())
    assert hub.agents["b"].agreed


def test_schedules_that_never_balanced_are_not_agreed(wire):
    hub = wire("a", "roof")
    hub.site = hub.site.replace(admm={"broker": BROKER, "max_rounds": 4})
    with pytest.raises(SolverError, match="did not agree"):
        hub.plan()
    hub.serve()
    assert [agent.agreed for agent in hub.agents.values()] == [None, None]


def test_an_agent_does_not_burn_energy_at_a_negative_price(wire):
    hub = wire("a")
    price = np.where(np.arange(24) < 8, -0.3, 0.2)
    hub.situation = replace(hub.situation, import_price=price, export_price=price - 0.1)
    hub.assert_balanced(hub.plan())
    agent, soc = hub.agents["a"], 0.5
    for kw in agent.agreed.device_kw["a"]:
        soc = agent._site.batteries["a"].soc_after(soc, kw, 3600)
    assert soc == pytest.approx(agent.agreed.soc["a"][-1], abs=1e-4)


@pytest.mark.parametrize(
    ("change", "words"), [({"step_s": 900.0}, "same horizon"), ({"start": 7200.0}, "clocks")]
)
def test_an_agent_that_does_not_fit_says_why_and_stays_out(wire, change, words):
    hub = wire("a")
    agent = hub.agents["a"]
    agent.situation = replace(agent.situation, **change)
    hub.assert_balanced(hub.plan())
    assert agent.agreed is None and words in agent.problem


def test_a_breach_is_shared_by_what_each_can_spare_and_room_goes_back_to_the_plan():
    ceilings, flows = Ceilings(), {"car": Flow(10, 10, 10), "battery": Flow(0, 0, 30)}
    for room_kw in (-10, -10):  # the second comes before an answer can have
        ceilings.update(flows, room_kw, 0.1, own_kw=2)
        assert ceilings.kw == {"car": 8, "battery": -6}
    ceilings.update(flows, -14, 0.1, own_kw=2)
    assert ceilings.kw == {"car": 7, "battery": -9}
    for _ in range(SETTLE_CYCLES):
        ceilings.update({"car": Flow(8, 10, 8), "battery": Flow(-6, 0, 24)}, 4, 0.1)
    assert ceilings.kw == {"car": 9, "battery": -3}


def test_room_that_shows_before_an_agents_report_is_not_given_twice():
    ceilings = Ceilings()
    for room_kw in [0] * SETTLE_CYCLES + [6]:
        ceilings.update({"car": Flow(10, 10, 10)}, room_kw, 0.1)
    assert ceilings.kw == {"car": 10}


def test_a_breach_that_the_collectors_devices_can_end_is_theirs_until_it_lasts():
    ceilings, seen = Ceilings(), []
    for _ in range(SETTLE_CYCLES):
        ceilings.update({"car": Flow(10, 10, 10)}, -8, 0.1, own_kw=9)
        seen.append(ceilings.kw)
    assert seen == [{}, {}, {}, {"car": 2}]


@pytest.mark.parametrize(
    ("other", "room_kw", "expected"),
    [
        (Flow(10, 10, 10), 0, (4, 10)),  # the plan counts on room that is not there
        (Flow(10, 10, 10), 10, (12, 12)),
        (Flow(10, 2, 10), 0, (10, 4)),
    ],
)
def test_an_agent_reaches_its_plan_only_as_far_as_there_is_room(other, room_kw, expected):
    ceilings = Ceilings()
    ceilings.update({"one": Flow(4, 10, 4), "other": other}, room_kw, 0.1)
    assert tuple(ceilings.kw.values()) == expected


def test_under_the_manuals_access_rules_an_agent_speaks_only_for_itself(tool, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[3] / "docs" / "admm.md").read_text()
    (tmp_path / "acl").write_text(re.search(r"```\n(user collector.*?)```", manual, re.DOTALL)[1])
    (tmp_path / "passwords").write_text("".join(f"{name}:secret\n" for name in ("collector", "a", "b")))
    subprocess.run([tool("mosquitto_passwd"), "-U", tmp_path / "passwords"], check=True, capture_output=True)
    monkeypatch.setenv("PASSWORD", "secret")
    with reserve("127.0.0.1", 0) as reservation:
        port = reservation.getsockname()[1]
    settings = (
        f"listener {port} 127.0.0.1\nuser root\nacl_file {tmp_path}/acl\npassword_file {tmp_path}/passwords\n"
    )
    (tmp_path / "mosquitto.conf").write_text(settings)
    status = protocol.Status(kw=1.0, planned_kw=None, down_kw=0.0, up_kw=0.0)
    pulse = protocol.Pulse(guarding=True, most_taken_kw={}, most_given_kw={})
    with ExitStack() as stack:
        command = [tool("mosquitto"), "-c", tmp_path / "mosquitto.conf"]
        broker = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        stack.callback(broker.terminate)
        assert any("running" in line for line in broker.stderr)

        def login(name):
            link = BrokerLink(
                host="127.0.0.1",
                port=port,
                topic="yard",
                timeout="20s",
                username=name,
                password_env="PASSWORD",
            )
            line = stack.enter_context(MqttTransport(link, {**protocol.FOR_AGENTS, **protocol.FOR_GUARDING}))
            line.wait_until_open()
            return line

        head, a, b = map(login, ("collector", "a", "b"))
        a.send(("agents", "b", protocol.STATUS), status)
        a.send(protocol.PULSE, pulse)
        a.send(("agents", "a", protocol.STATUS), status)
        assert head.receive(20).address == ("agents", "a", protocol.STATUS)
        head.send(protocol.PULSE, pulse.model_copy(update={"guarding": False}))
        assert b.receive(20).message == pulse.model_copy(update={"guarding": False})
        with pytest.raises(DeviceError, match="refused the login"):
            login("stranger")
