"""MQTT profiles, with mosquitto's own clients as the device."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
from pydantic import TypeAdapter
from pytest import approx

from edge.adapters import Context, Device, DeviceError, Order, Reading
from edge.adapters.registry import create_adapter
from hil.broker import Broker
from hil.emulators.conformance import started
from tests.hil.emulators.rig import run_tool

HEATER = {"kind": "curtailable_load", "rated_kw": 2, "steps": 1}


class Gadget:
    def __init__(self, tool, port):
        self.tool, self.address, self.port, self.time = tool, ["-h", "127.0.0.1", "-p", str(port)], port, 0.0

    async def say(self, topic, payload, *flags):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        await run_tool(self.tool("mosquitto_pub"), *self.address, "-q", 1, "-t", topic, "-m", text, *flags)

    async def hear(self, suffix):
        async with asyncio.timeout(30):
            while True:
                topic, _, payload = (await self.listener.stdout.readline()).decode().strip().partition(" ")
                if topic.endswith(suffix):
                    return topic, payload

    async def connect(self, device, profile, asked_on, *answer):
        link = {"protocol": "mqtt", "host": "127.0.0.1", "port": self.port, "topic": "a/b", "timeout": "10s"}
        device = TypeAdapter(Device).validate_python(device | {"link": link | {"profile": profile}})
        self.adapter = create_adapter("a", device, Context(lambda: self.time))
        connecting = asyncio.create_task(self.adapter.connect())
        request = await self.hear(asked_on)
        await self.say(*answer)
        await connecting
        return request


@pytest.fixture
def gadget(tool):
    @asynccontextmanager
    async def run():
        tool("mosquitto")
        async with started(Broker()) as broker:
            gadget = Gadget(tool, broker.port)
            await gadget.say("ready", "1", "-r")
            command = (tool("mosquitto_sub"), *gadget.address, "-v", "-t", "#")
            gadget.listener = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
            try:
                await gadget.hear("ready")
                yield gadget
                await gadget.adapter.close()
            finally:
                gadget.listener.kill()
                await gadget.listener.communicate()

    return run


async def test_a_shelly_relay_has_a_timer_only_away_from_its_safe_state(gadget):
    async with gadget() as shelly:
        status = {"id": 0, "output": True, "apower": 1870.5, "temperature": {"tC": 41}}
        request = await shelly.connect(HEATER, "shelly_switch", "switch:0", "a/b/status/switch:0", status)
        assert request == ("a/b/command/switch:0", "status_update")
        assert await shelly.adapter.read() == Reading(approx(1.8705))
        for kw, params in ((1.9, {"on": False, "toggle_after": 60}), (2, {"on": True})):
            await shelly.adapter.control(Order(kw, 60, None))
            message = json.loads((await shelly.hear("a/b/rpc"))[1])
            assert message == {
                "id": 1,
                "src": "edgewatt",
                "method": "Switch.Set",
                "params": {"id": 0} | params,
            }


async def test_a_tasmota_relay_with_no_meter_is_taken_at_its_rating_until_its_will_comes(gadget):
    async with gadget() as relay:
        await relay.say("stat/a/b/STATUS10", {"StatusSNS": {"ENERGY": {"Power": 5}}}, "-r")
        await relay.connect(
            HEATER, "tasmota", "cmnd/a/b/Status", "stat/a/b/STATUS11", {"StatusSTS": {"POWER": "ON"}}
        )
        assert await relay.adapter.read() == Reading(2)
        assert not relay.adapter.status().has_timer
        await relay.say("tele/a/b/LWT", "Offline")
        with pytest.raises(DeviceError, match="offline"):
            await relay.adapter.read()
        await relay.adapter.control(Order(0, 60, None))
        assert await relay.hear("POWER") == ("cmnd/a/b/POWER", "OFF")


async def test_fault_14_a_zigbee_lamp_s_values_age_and_noise_refreshes_none(gadget):
    async with gadget() as lamp:
        device = {"kind": "curtailable_load", "rated_kw": 0.2}
        request = await lamp.connect(
            device, "zigbee2mqtt_lamp", "/get", "a/b", {"state": "ON", "brightness": 127}
        )
        assert request == ("a/b/get", '{"state":""}')
        lamp.time = 10
        for noise in ("[" * 3000, '{"state": {"a": 1}}', "<html>"):
            await lamp.say("a/b", noise)
        assert await lamp.adapter.read() == Reading(approx(0.1), age_s=10)
        await lamp.adapter.control(Order(0.05, 60, None))
        assert await lamp.hear("/set") == ("a/b/set", '{"brightness":63}')


async def test_a_device_that_cannot_be_asked_reads_as_missing_until_it_speaks(gadget, tmp_path):
    meter = {"read": {"kw": {"path": "kw"}}, "samples": [{"raw": {".": {"kw": 1}}, "reads": {"kw": 1}}]}
    about = dict.fromkeys(("manufacturer", "model", "source", "tried"), "none")
    (tmp_path / "mine.yaml").write_text(
        json.dumps({"version": 1, "protocol": "mqtt", "meter": meter} | about)
    )
    async with gadget() as quiet:
        link = {"protocol": "mqtt", "host": "127.0.0.1", "port": quiet.port, "topic": "a/b", "timeout": "10s"}
        link["profile"] = str(tmp_path / "mine.yaml")
        device = TypeAdapter(Device).validate_python({"kind": "meter", "link": link})
        quiet.adapter = create_adapter("a", device, Context(lambda: 0.0))
        await quiet.adapter.connect()
        assert await quiet.adapter.read() == Reading()
        await quiet.say("a/b", {"kw": 2.5})
        assert await quiet.adapter.read() == Reading(2.5)
