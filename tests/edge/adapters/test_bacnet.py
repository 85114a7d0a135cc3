"""The adapter with the emulator, whose objects and priorities are those of bacpypes3."""

import asyncio
import socket

import psutil
import pytest
from bacpypes3.apdu import SimpleAckPDU
from bacpypes3.primitivedata import Null, Real
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from edge.adapters import DeviceError, Order, Reading
from edge.adapters.bacnet import datagrams
from hil.emulators.bacnet.device import Controller
from hil.emulators.base import WireFault
from tests.hil.emulators.rig import running

ROOM = {"kind": "thermostatic_load", "rated_kw": 6, "min_c": 20, "max_c": 24, "initial_c": 23}
ROOM |= {"c_per_kwh": 0.2, "time_constant": "20h"}
POINTS = {"kw": "AI:1", "temperature_c": "AI:2", "setpoint": "AV:7"}


def site(settings=None, **link):
    link = {"protocol": "bacnet", "host": "127.0.0.1", "points": POINTS} | link
    return {"room": ROOM | (settings or {}) | {"link": link}, "meter": {"kind": "meter"}}


def object_of(rig, role):
    return rig.emulator.nodes["room"].controller.objects[role]


def commands(rig, role="setpoint"):
    slots = enumerate(object_of(rig, role).priorityArray, 1)
    return {priority: getattr(slot, slot._choice) for priority, slot in slots if slot.null is None}


async def test_it_commands_at_its_priority_and_gives_only_that_up():
    async with running("bacnet", devices=site(priority=10)) as rig:
        adapter, room = await rig.connect("room"), rig.plant.devices["room"]
        assert (adapter.status().identity, adapter.status().has_timer) == (
            "edgewatt emulated thermostatic_load",
            False,
        )
        await object_of(rig, "setpoint").write_property("presentValue", Real(1), priority=15)
        await adapter.control(Order(4.5, 60, None))
        await rig.step(3600)
        assert (commands(rig), room.kw) == ({10: 4.5, 15: 1}, 4.5)
        await adapter.release(None)
        await rig.step()
        assert (commands(rig), room.kw) == ({15: 1}, 1)


async def test_an_operator_wins_and_the_order_waits():
    async with running("bacnet", devices=site()) as rig:
        adapter, setpoint = await rig.connect("room"), object_of(rig, "setpoint")
        await setpoint.write_property("presentValue", Real(6), priority=8)
        with pytest.raises(DeviceError, match="analog-value:7 is held at priority 8"):
            await adapter.control(Order(2, 60, None))
        await setpoint.write_property("presentValue", Null(()), priority=8)
        await rig.step()
        assert rig.plant.devices["room"].order_kw == 2
        setpoint.outOfService = True
        with pytest.raises(DeviceError, match="is out of service"):
            await adapter.check_takes_orders()


@pytest.mark.parametrize(("units", "setpoint", "power"), [((47, 98), 50, 3000), ((98, 49), 0.003, 50)])
async def test_units_come_from_the_objects(units, setpoint, power):
    stated = {"kw": units[0], "setpoint": units[1], "temperature_c": 64}
    async with running("bacnet", devices=site(), units=stated) as rig:
        adapter = await rig.connect("room")
        await adapter.control(Order(3, 60, None))
        await rig.step()
        assert [object_of(rig, role).presentValue for role in stated] == approx([power, setpoint, 73.4], 1e-4)
        assert await adapter.read() == Reading(approx(3), temperature_c=approx(23, abs=0.01))


@pytest.mark.parametrize(
    ("name", "value", "is_used"),
    [("eventState", "high-limit", True), ("reliability", "open-loop", False), ("outOfService", True, False)],
)
async def test_a_flagged_value_is_missing_and_the_rest_are_used(name, value, is_used):
    async with running("bacnet", devices=site()) as rig:
        adapter = await rig.connect("room")
        setattr(object_of(rig, "temperature_c"), name, value)
        assert await adapter.read() == Reading(0, temperature_c=23 if is_used else None)


@pytest.mark.parametrize(("c_per_kwh", "on_c", "off_c"), [(0.2, 24, 20), (-0.2, 20, 24)])
async def test_a_thermostat_is_moved_to_the_ends_of_its_band(c_per_kwh, on_c, off_c):
    points = {"kw": "BI:1", "temperature_c": "AI:2", "setpoint_c": "AV:1"}
    async with running("bacnet", devices=site({"steps": 1, "c_per_kwh": c_per_kwh}, points=points)) as rig:
        adapter = await rig.connect("room")
        for kw, setpoint_c in ((0, off_c), (6, on_c)):
            await adapter.control(Order(kw, 60, None))
            await rig.step()
            assert (commands(rig, "setpoint_c"), (await adapter.read()).kw) == ({12: setpoint_c}, kw)


@pytest.mark.parametrize(
    ("steps", "point", "states"),
    [
        (3, "MSV:1", [1, 2, 4]),
        (1, "BO:1", [0, 0, 1]),
        (1, {"ref": "BV:1", "scale": -6, "offset": 6}, [1, 1, 0]),
    ],
)
async def test_stages_and_relays(steps, point, states):
    async with running("bacnet", devices=site({"steps": steps}, points=POINTS | {"setpoint": point})) as rig:
        adapter = await rig.connect("room")
        for kw, state in zip((0, 2.5, 6), states, strict=True):
            await adapter.control(Order(kw, 60, None))
            assert commands(rig) == {12: state}


async def test_a_relay_with_no_meter_stands_for_its_own_power():
    points = POINTS | {"kw": "BO:1", "setpoint": "BO:1"}
    async with running("bacnet", devices=site({"steps": 1}, points=points)) as rig:
        adapter = await rig.connect("room")
        await adapter.control(Order(6, 60, None))
        await rig.step()
        assert (await adapter.read()).kw == 6
        await adapter.release(None)
        await rig.step()
        assert (commands(rig), (await adapter.read()).kw) == ({}, 0)


async def test_a_cap_at_the_rating_does_not_force_a_light_on():
    devices = {"room": {"kind": "curtailable_load", "rated_kw": 2, "steps": 1}, "meter": {"kind": "meter"}}
    async with running("bacnet", devices=devices) as rig:
        adapter = await rig.connect("room")
        for kw, held in ((0, {12: 0}), (2, {})):
            await adapter.control(Order(kw, 60, None))
            assert commands(rig) == held


async def test_a_device_with_no_multiple_read_behind_a_router_on_a_fixed_port(monkeypatch):
    monkeypatch.setattr(Controller, "do_ReadPropertyMultipleRequest", None)
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        port = taken.getsockname()[1]
        async with running("bacnet", devices=site(network=2001, station=17)) as rig:
            with pytest.raises(DeviceError, match=r"address already in use.*local_port"):
                await rig.connect("room", local_port=port)
            taken.close()
            room, meter = [await rig.connect(name, local_port=port) for name in ("room", "meter")]
            dead = asyncio.create_task(rig.connect("room", local_port=port, station=18, timeout=0.3))
            assert await room.read() == Reading(0, temperature_c=23)
            assert (await meter.read()).kw == approx(10)
            assert {each.laddr.ip for each in psutil.Process().net_connections("udp")} == {"127.0.0.1"}
            with pytest.raises(DeviceError, match=r"station 18 of network 2001.*no answer in time"):
                await dead
    assert rig.context.connections == {}


@pytest.mark.parametrize(
    ("link", "units", "complaint"),
    [
        ({"device": 7}, {}, "it is not device 7"),
        ({"points": POINTS | {"kw": "AI:9"}}, {}, "no analog-input:9. Check points.kw"),
        ({}, {"kw": 50}, "not an electrical power: it states btus-per-hour.*give it a scale"),
        ({}, {"temperature_c": 95}, "not a temperature: it states no-units"),
    ],
)
async def test_a_link_that_does_not_fit_the_device_says_what_to_change(link, units, complaint):
    async with running("bacnet", devices=site(), units=units) as rig:
        own = rig.emulator.link("room")
        changed = type(own).model_validate(own.model_dump(exclude_defaults=True) | link)
        with pytest.raises(DeviceError, match=complaint):
            await rig.connect("room", device=changed.device, points=changed.points)


async def test_an_object_with_no_priorities_is_never_written():
    async with running("bacnet", devices=site()) as rig:
        rig.emulator.nodes["room"].controller.objects["setpoint"].__dict__["relinquishDefault"] = None
        adapter = await rig.connect("room")
        with pytest.raises(DeviceError, match="could not be taken back"):
            await adapter.control(Order(1, 60, None))
        assert (rig.plant.devices["room"].orders_taken, (await adapter.read()).kw) == (0, 0)


@pytest.mark.parametrize("kind", ["drop", "delay", "garble", "exception", "offline"])
async def test_a_wire_fault_is_an_error_for_one_device_and_passes(kind, caplog):
    async with running("bacnet", devices=site()) as rig:
        adapter, meter = await rig.connect("room"), await rig.connect("meter")
        await rig.emulator.set_fault("room", WireFault(kind, delay_s=30))
        for call in (adapter.read, lambda: adapter.control(Order(5, 60, None))):
            with pytest.raises((DeviceError, TimeoutError)):
                await asyncio.wait_for(call(), 0.05)
        assert rig.plant.devices["room"].orders_taken == (kind in ("delay", "garble"))
        assert (await meter.read()).kw == approx(10)
        await rig.emulator.set_fault("room", None)  # late answers arrive now, and fit no request
        await adapter.control(Order(2, 60, None))
        await rig.step()
        assert (await adapter.read()).kw == 2
    assert caplog.records == []


async def test_an_answer_about_another_object_is_not_taken(monkeypatch):
    async def answer_for_another(self, request):
        request.listOfReadAccessSpecs.reverse()
        await answer(self, request)

    async with running("bacnet", devices=site()) as rig:
        adapter, answer = await rig.connect("room"), Controller.do_ReadPropertyMultipleRequest
        monkeypatch.setattr(Controller, "do_ReadPropertyMultipleRequest", answer_for_another)
        with pytest.raises(DeviceError, match="answered something else"):
            await adapter.read()


STATIONS = st.none() | st.tuples(st.integers(1, 65534), st.binary(min_size=1, max_size=6))


@given(st.integers(0, 255), STATIONS, STATIONS, st.binary(max_size=20))
def test_datagrams_keep_their_route_and_rubbish_raises_nothing(invoke_id, destination, source, rubbish):
    message, *route = datagrams.unwrap(datagrams.wrap(SimpleAckPDU(15, invoke_id), destination, source))
    assert (message.apduInvokeID, route) == (invoke_id, [destination, source])
    datagrams.unwrap(b"\x81\x0a" + (5 + len(rubbish)).to_bytes(2) + b"\x01" + rubbish)
