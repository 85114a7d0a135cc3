"""The site on mosquitto, as another client and Home Assistant see it."""

import asyncio
import json
import re

import jinja2
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from pytest import approx

from edge.interfaces import retrying
from edge.interfaces.mqtt.publisher import Publisher
from edge.site.integrations import Mqtt
from hil.broker import Broker
from tests.edge.interfaces.outward import CUT, EVENING, HALF, problem, reload, until

ODD = "a/b+#%{{ 1 }} <ü>"
ODD_LEVEL = "a%2Fb%2B%23%25{{ 1 }} <ü>"


class Peer:
    """paho on a thread of its own."""

    def __init__(self, port):
        self.heard, self.latest = [], {}
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("#", 1)
        client.on_subscribe = lambda *_: client.publish("ready", "yes")
        client.on_message = self._hear
        client.reconnect_delay_set(0.02, 0.02)
        client.connect("127.0.0.1", port)
        client.loop_start()

    def _hear(self, _client, _data, message):
        self.latest[message.topic] = message.payload
        self.heard.append(message)

    def all(self, topic):
        return [json.loads(each.payload) for each in self.heard if each.topic == topic]

    def last(self, topic):
        return json.loads(self.latest.get(topic) or "null")

    def configs(self):
        return {t: json.loads(p) for t, p in dict(self.latest).items() if t.endswith("/config") and p}

    async def command(self, topic, payload, retain=False):
        """Returns the refusal."""
        result = f"{topic.partition('/command')[0]}/result"
        count = len(self.all(result))
        self.client.publish(topic, payload, retain=retain)
        return (await until(lambda: self.all(result)[count:]))[0]["refusal"]


@pytest.fixture
async def broker(tool, monkeypatch):
    tool("mosquitto")
    monkeypatch.setattr(retrying, "LONGEST_RETRY_S", 0.02)
    monkeypatch.setattr(retrying, "FIRST_RETRY_S", 0.02)
    broker = Broker()
    await broker.start()
    yield broker
    await broker.stop()


@pytest.fixture
async def peer(broker):
    peers = []

    async def connect():
        peers.append(Peer(broker.port))
        await until(lambda: "ready" in peers[-1].latest)
        return peers[-1]

    yield connect
    for each in peers:
        each.client.disconnect()
        each.client.loop_stop()


@pytest.fixture
def start(broker, peer, rig, site_file):
    async def run(example, *events, other=None, changed=None, plant=None, **keys):
        other, section = other or await peer(), {"host": "127.0.0.1", "port": broker.port, **keys}
        site = await rig(site_file(example, changed, mqtt=section), *events, devices=plant)
        await until(lambda: other.latest.get(f"edgewatt/{example}/availability") == b"online")
        return site, other

    return run


def rendered(template, **variables):
    return jinja2.Template(template, undefined=jinja2.StrictUndefined).render(variables)


async def test_state_and_plan_are_retained_and_names_stay_text(start, peer):
    site, other = await start(
        "workshop", EVENING, changed={"roof": None, ODD: {"kind": "pv", "rated_kw": 80}}
    )
    await site.cycles(10)
    await until(lambda: other.last("edgewatt/workshop/state")["flows"]["load_kw"] == approx(30, abs=0.1))
    late = await peer()
    assert set(late.latest) - {"ready"} == {
        f"edgewatt/workshop/{rest}"
        for rest in (
            "availability",
            "state",
            "plan",
            "devices/battery",
            "devices/main",
            f"devices/{ODD_LEVEL}",
        )
    }
    assert late.last(f"edgewatt/workshop/devices/{ODD_LEVEL}")["name"] == ODD
    plan = late.last("edgewatt/workshop/plan")
    assert (plan["version"], len(plan["devices"]["battery"]["soc"])) == (1, 96)
    assert "are off" in await other.command("edgewatt/workshop/command/safe_state", '{"held": true}')
    assert not site.centre.commands.standing.safe

    other.client.publish("edgewatt/workshop/availability", "offline", retain=True)  # as a late will does
    await until(lambda: [each.payload for each in late.heard[-2:]] == [b"offline", b"online"])
    site.begin(fault="controller_stop")
    await site.cycles()
    await until(lambda: late.latest["edgewatt/workshop/availability"] == b"offline")
    assert (await peer()).latest["edgewatt/workshop/availability"] == b"offline"


async def test_a_large_message_arrives_and_a_lost_connection_leaves_the_will(broker, peer):
    other = await peer()
    publisher = Publisher(Mqtt(host="127.0.0.1", port=broker.port).link("t"), "t/availability", print)
    await publisher.open(["t/command/#"])
    await publisher.send("t/plan", b"x" * 12_000_000)
    await publisher.catch_up()
    publisher._abort("as in a crash")
    await until(lambda: "t/availability" in other.latest)
    assert len(other.latest["t/plan"]) == 12_000_000
    assert (await peer()).latest["t/availability"] == b"offline"


async def test_commands_are_checked_and_audited_and_retained_ones_ignored(start, peer, admin):
    other, root = await peer(), "edgewatt/workshop/command"
    other.client.publish(f"{root}/safe_state", '{"held": true}', retain=True)
    await until(lambda: f"{root}/safe_state" in other.latest)
    site, _ = await start("workshop", EVENING, other=other, plant=HALF, commands=True)
    assert "retained" in await other.command(f"{root}/manual/battery", '{"kw": 9}', retain=True)
    assert await other.command(f"{root}/manual/battery", '{"kw": 50}') is None
    other.client.publish(f"{root}/manual/battery", "", retain=True)
    for topic, payload, cause in (
        ("manual/battery", '{"kw": 51}', "beyond the rating"),
        ("manual/battery", '{"kw": NaN}', "kw"),
        ("manual/battery", b"\xff", "is not JSON"),
        ("manual/battery", '{"\\ud800": 1}', "is not JSON"),
        ("manual/battery", "[" * 60_000, "is not JSON"),
        ("manual/battery", " " * 70_000, "over 64 kB"),
        ("manual/nobody", '{"kw": 1}', "no device 'nobody'"),
        ("manual", '{"kw": 1}', "has no target"),
        ("safe_state", "null", "is not an object"),
        ("device/battery", "null", "no command 'device'"),
    ):
        assert cause in await other.command(f"{root}/{topic}", payload)
    await site.cycles(15)
    assert site.plant.grid_kw == approx(60, rel=0.01)  # the guard has the last word
    await site.centre.commands.saved()
    trail = await site.centre.records.audit(admin, 100)
    assert [(each.caller, each.refusal is None) for each in trail] == [("mqtt", False)] * 10 + [
        ("mqtt", True)
    ]
    assert await other.command(f"{root}/manual/battery", "null") is None
    assert site.centre.device(admin, "battery").control.manual_kw is None

    for _ in range(100):
        other.client.publish(f"{root}/reserve/battery", '{"backup_soc": 2}')
    await until(lambda: any("too fast" in str(each) for each in other.all("edgewatt/workshop/result")))


async def test_only_the_chosen_devices_are_shown_and_steered(start):
    keys = {"commands": True, "home_assistant": True, "devices": ["battery"]}
    site, other = await start("home", CUT, **keys)
    await until(lambda: site.centre.alarms.active, site)
    assert "whole site" in await other.command("edgewatt/home/command/safe_state", '{"held": true}')
    assert await other.command("edgewatt/home/command/reserve/battery", '{"backup_soc": 0.5}') is None
    assert other.last("edgewatt/home/state")["flows"] is None
    assert not [each.topic for each in other.heard if b"roof" in each.payload or "roof" in each.topic]


async def test_alarms_wait_for_the_broker_and_all_is_published_again(start, broker, peer, admin):
    site, other = await start("home")
    await broker.stop()
    cut = site.begin(**CUT)
    await until(lambda: "device/roof" in site.centre.alarms.active, site)
    site.end(cut)
    await until(lambda: "device/roof" not in site.centre.alarms.active, site)
    await until(lambda: "connection refused" in (problem(site, "the MQTT broker") or ""))
    assert site.centre.state(admin).mode == "mpc"
    await site.centre.commands.saved()
    down = site.begin(fault="controller_crash")
    await site.cycles()
    await broker.start()
    other = await peer()
    site.end(down)

    def events():
        return [n["event"] for n in other.all("edgewatt/home/alarms") if n["alarm"]["key"] == "device/roof"]

    await until(lambda: "cleared" in events(), site)
    assert events() == ["raised", "cleared"]
    assert {each.qos for each in other.heard if each.topic.endswith("/alarms")} == {1}

    await broker.stop()
    await until(lambda: problem(site, "the MQTT broker"), site)
    await broker.start()
    other = await peer()
    await until(lambda: other.last("edgewatt/home/plan") and not problem(site, "the MQTT broker"), site)


async def test_home_assistant_finds_reads_and_steers_the_site(start, broker, peer, admin):
    battery = {"kind": "battery", "capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}
    site, other = await start(
        "family", changed={"battery": None, ODD: battery}, commands=True, home_assistant=True
    )
    configs, shown = other.configs(), {}
    assert len({each["unique_id"] for each in configs.values()}) == len(configs)
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert config["origin"]["name"] and config["device"]["identifiers"] and config["device"]["name"]
        for source in config["availability"]:
            payload = other.latest[source["topic"]].decode()
            if template := source.get("value_template"):
                payload = rendered(template, value_json=json.loads(payload))
            assert payload == "online"
        if "state_topic" in config:
            document = other.last(config["state_topic"])
            value = rendered(config["value_template"], value_json=document)
            shown[config["device"]["name"], config["name"]] = value
            assert "unit_of_measurement" not in config or re.fullmatch(r"None|-?[\d.e-]+", value)
            empty = document | dict.fromkeys(("measurement", "control", "flows", "savings"))
            assert rendered(config["value_template"], value_json=empty) in (value, "None")
        if template := config.get("json_attributes_template"):
            assert json.loads(rendered(template, value_json={"alarms": [{"text": "a"}]})) == {"alarms": ["a"]}
    assert (shown["family", "Mode"], shown["family car", "Charging mode"]) == ("mpc", "cheapest")
    assert float(shown[f"family {ODD}", "Charge"]) == approx(100 * site.plant.devices[ODD].soc, abs=0.2)

    async def operate(device, name, key, **variables):
        (config,) = (c for c in configs.values() if (c["device"]["name"], c["name"]) == (device, name))
        assert await other.command(config["command_topic"], rendered(config[key], **variables)) is None

    assert await other.command("edgewatt/family/command/charging/car", '{"energy_kwh": 12}') is None
    await operate("family car", "Charging mode", "command_template", value="solar")
    await operate(f"family {ODD}", "Backup reserve", "command_template", value=35)
    await operate(f"family {ODD}", "Manual power", "command_template", value=-1.5)
    control, asked = site.centre.device(admin, ODD).control, site.centre.device(admin, "car").control.asked
    assert (control.backup_soc, control.manual_kw, asked.mode, asked.energy_kwh) == (0.35, -1.5, "solar", 12)
    await operate(f"family {ODD}", "End manual", "payload_press")
    await operate("family", "Hold safe state", "payload_on")
    await until(lambda: other.last("edgewatt/family/state")["held_safe"])

    section = {"host": "127.0.0.1", "port": broker.port, "home_assistant": True, "devices": ["roof"]}
    await reload(site, mqtt=section)
    await until(lambda: other.last("edgewatt/family/state")["flows"] is None)
    late = await peer()
    assert {each["device"]["name"] for each in late.configs().values()} == {"family", "family roof"}
    assert [topic for topic in late.latest if "/devices/" in topic] == ["edgewatt/family/devices/roof"]


async def test_a_dry_run_stays_off_the_broker(rig, broker, peer):
    site, other = await rig("home"), await peer()
    site.centre.runtime.dry_run = True
    before = asyncio.all_tasks()
    await reload(site, mqtt={"host": "127.0.0.1", "port": broker.port})
    assert not [task for task in asyncio.all_tasks() - before if "_keep" in repr(task)]
    assert set(other.latest) == {"ready"}
