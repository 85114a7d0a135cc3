"""The MQTT and OPC UA emulators against mosquitto's tools and asyncua's ordinary client."""

import asyncio
import json
import math
from types import SimpleNamespace

import pytest
from asyncua import Client, ua

from tests.hil.emulators.rig import eventually, run_tool, running


async def test_mqtt_commands_that_are_late_retained_or_malformed_never_act(tool):
    async def send(fields, *flags):
        link = rig.emulator.link("battery")
        address = ["-h", link.host, "-p", link.port, "-t", f"{link.topic}/command", "-q", 1]
        message = json.dumps({"v": 1, "id": "x", "lease_s": 60, "sent_s": rig.time} | fields)
        assert (await run_tool(tool("mosquitto_pub"), *address, "-m", message, *flags))[0] == 0

    async with running("mqtt") as rig:
        battery = rig.plant.devices["battery"]
        await rig.emulator.stop()
        await send({"kw": 1}, "-r")
        await rig.emulator.start()
        for wrong in (
            {"sent_s": rig.time - 60},
            {"sent_s": rig.time + 60},
            {"sent_s": None},
            {"kw": "2"},
            {"v": 2},
        ):
            await send({"kw": 2} | wrong)
        await send({})
        await send({"kw": 3, "sent_s": rig.time - 45})
        await eventually(lambda: battery.order_kw == 3)
        assert (battery.orders_taken, battery.expires_at) == (1, rig.time + 15)


@pytest.mark.parametrize("protocol", ["mqtt", "mqtt-embedded"])
async def test_mosquitto_sub_reads_a_state(tool, protocol):
    async with running(protocol) as rig:
        link = rig.emulator.link("meter")
        address = ["-h", link.host, "-p", link.port, "-t", f"{link.topic}/state"]
        listening = asyncio.create_task(run_tool(tool("mosquitto_sub"), *address, "-C", 1, "-W", 20))
        while not listening.done():
            await rig.emulator.publish()
            await asyncio.wait([listening], timeout=0.02)
        state = json.loads(listening.result()[1])
        assert (state["v"], state["kw"], state["clock_s"]) == (1, -20, rig.time)


async def test_an_ordinary_opcua_client_browses_subscribes_and_commands():
    async with running("opcua") as rig, Client(rig.emulator.link("battery").url, timeout=10) as client:
        battery = rig.plant.devices["battery"]
        index = await client.get_namespace_index("urn:edgewatt:devices")
        device = await client.nodes.root.get_child(["0:Objects", f"{index}:battery"])
        power, command = [await device.get_child(f"{index}:{name}") for name in ("PowerKw", "Command")]
        seen = []
        handler = SimpleNamespace(datachange_notification=lambda _node, value, _data: seen.append(value))
        await (await client.create_subscription(10, handler)).subscribe_data_change(power)

        for node, value, refusal in (
            (command, [9.0, 60.0, math.nan, rig.time - 60], "BadInvalidArgument"),
            (command, [9.0], "BadTypeMismatch"),
            (power, 9.0, "BadNotWritable"),
        ):
            with pytest.raises(ua.UaStatusCodeError, match=refusal):
                await node.write_value(value)
        await command.write_value([4.0, 60.0, math.nan, rig.time - 45])
        assert (battery.orders_taken, battery.expires_at) == (1, rig.time + 15)
        await rig.step()
        await eventually(lambda: 4 in seen)
