"""Both ends against a BACnet stack that shares no code with bacpypes3."""

import socket

import pytest
from pytest import approx

from edge.adapters import Context, Order, Reading
from edge.adapters.registry import create_adapter
from edge.devices import ThermostaticLoad
from tests.hil.emulators.rig import running

ROOM = {"kind": "thermostatic_load", "rated_kw": 6, "min_c": 20, "max_c": 24, "initial_c": 23}
ROOM |= {"c_per_kwh": 0.2, "time_constant": "20h"}
PRESENT, NULL, REAL = 85, 0, 4


@pytest.fixture
def port():
    with socket.socket(type=socket.SOCK_DGRAM) as reservation:
        reservation.bind(("127.0.0.1", 0))
        return reservation.getsockname()[1]


@pytest.mark.parametrize("reads", ["multiple", "single"])
async def test_the_adapter_reads_commands_and_releases_its_device(node_peer, port, reads):
    points = {"kw": "AI:1", "temperature_c": "AI:2", "available_kw": "AI:3", "setpoint": "AV:1"}
    link = {"protocol": "bacnet", "host": "127.0.0.1", "port": port, "device": 260001, "timeout": "10s"}
    room = ThermostaticLoad.model_validate(ROOM | {"link": link | {"points": points}})
    adapter = create_adapter("room", room, Context(lambda: 0.0))
    async with node_peer("bacnet_node.js", port, reads) as peer:
        await peer.hear()
        try:
            await adapter.connect()
            assert adapter.status().identity == "Kälte RTU"
            assert await adapter.read() == Reading(approx(4.2), temperature_c=approx(22))
            await adapter.control(Order(1.5, 60, None))
            await adapter.release(None)
        finally:
            await adapter.close()
        written = {"object": {"type": 2, "instance": 1}, "property": PRESENT, "priority": 12}
        assert [await peer.hear(), await peer.hear()] == [written | {"value": 25}, written | {"value": None}]


async def test_its_client_finds_reads_commands_and_releases_the_emulator(node_peer, port):
    async def call(method, *arguments):
        peer.tell([method, {"address": f"127.0.0.1:{rig.emulator.link('room').port}"}, *arguments])
        return await peer.hear()

    async def write(target, kind, value, priority=8):
        return await call(
            "writeProperty", target, PRESENT, [{"type": kind, "value": value}], {"priority": priority}
        )

    power, output = {"type": 0, "instance": 1}, {"type": 1, "instance": 1}
    devices = {"room": ROOM, "meter": {"kind": "meter"}}
    async with running("bacnet", devices=devices) as rig, node_peer("bacnet_node.js", port) as peer:
        await peer.hear()
        assert await call("whoIs") == {"device": 1001}
        listed = (await call("readProperty", {"type": 8, "instance": 1001}, 76))["answer"]["values"]
        assert {"type": 12, "value": output} in listed
        assert await write(output, REAL, 2.5) == {"answer": None}
        await rig.step()
        asked = [{"objectId": power, "properties": [{"id": PRESENT}, {"id": 117}]}]
        values = (await call("readPropertyMultiple", asked))["answer"]["values"][0]["values"]
        assert [each["value"][0]["value"] for each in values] == [2.5, 48]
        for wrong in ((power, REAL, 1), (output, 7, "on"), (output, REAL, 1, 17)):
            assert "refused" in await write(*wrong)
        assert rig.plant.devices["room"].order_kw == 2.5
        assert await write(output, NULL, None) == {"answer": None}
        assert rig.plant.devices["room"].order_kw is None
