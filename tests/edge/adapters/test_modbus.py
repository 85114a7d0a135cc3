import asyncio
import struct
from contextlib import asynccontextmanager

import psutil
import pytest
from pytest import approx

from edge.adapters.base import Order
from edge.adapters.modbus import ModbusUnit
from edge.devices.links import ModbusAddress
from edge.errors import DeviceError
from hil.emulators.base import WireFault
from tests.edge.adapters.register_peer import meter_profile
from tests.edge.adapters.sunspec_peer import serving
from tests.hil.emulators.rig import DEVICES, eventually, running


def frame(transaction, unit, body):
    return struct.pack(">HHHB", transaction, 0, len(body) + 1, unit) + body


def value(number):
    return struct.pack(">BBH", 3, 2, number)


@asynccontextmanager
async def scripted(answer, timeout=10):
    """Units 1 and 2 of a server that answers each read with `await answer(transaction, unit, address)`."""
    writers = []

    async def serve(reader, writer):
        writers.append(writer)
        try:
            while True:
                transaction, _, _, unit, _, address, _ = struct.unpack(
                    ">HHHBBHH", await reader.readexactly(12)
                )
                for byte in await answer(transaction, unit, address):
                    writer.write(bytes([byte]))
                    await asyncio.sleep(0)
        except (asyncio.IncompleteReadError, ConnectionError):
            return
        finally:
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        connections, port = {}, server.sockets[0].getsockname()[1]
        links = [ModbusAddress(host="127.0.0.1", port=port, unit=n, timeout=f"{timeout}s") for n in (1, 2)]
        units = [ModbusUnit(connections, link) for link in links]
        await asyncio.gather(*(unit.open() for unit in units))
        yield *units, writers
        for unit in units:
            unit.close()
        assert connections == {}
        await eventually(lambda: all(writer.is_closing() for writer in writers))


async def test_fault_19_units_at_one_address_share_one_connection():
    async def answer(transaction, unit, address):
        return frame(transaction, unit, value(100 * unit + address))

    async with scripted(answer) as (one, two, writers):
        replies = await asyncio.gather(one.read(1, 1), two.read(2, 1), one.read(3, 1))
        assert replies == [[101], [202], [103]]
        one.close()
        assert await two.read(4, 1) == [204]
        await one.open()
        assert await one.read(5, 1) == [105]
        assert len(writers) == 1


async def test_fault_19_dead_units_do_not_hold_up_the_living():
    devices = {f"pv{index}": DEVICES["pv"] for index in range(10)} | {"meter": DEVICES["meter"]}
    async with running("sunspec", devices=devices, gateway=True) as rig:
        dead = [await rig.connect(name, timeout=30.0) for name in devices if name != "meter"]
        meter = await rig.connect("meter", timeout=4.0)
        for adapter in dead:
            await rig.emulator.set_fault(adapter.name, WireFault("drop"))
        failing = [asyncio.create_task(adapter.read()) for adapter in dead]
        await asyncio.sleep(0)
        assert (await meter.read()).kw == approx(-20)
        assert not any(task.done() for task in failing)
        for task in failing:
            task.cancel()
        await asyncio.wait(failing)
        for adapter in dead:
            await adapter.close()
        assert (await meter.read()).kw == approx(-20)


async def test_an_offline_unit_behind_a_gateway_is_named_as_silent():
    async with running("sunspec", gateway=True) as rig:
        battery = await rig.connect("battery")
        await rig.emulator.set_fault("pv", WireFault("offline"))
        with pytest.raises(DeviceError, match="the unit behind the gateway is silent"):
            await rig.connect("pv")
        await battery.control(Order(5, 60, None))
        assert rig.plant.devices["battery"].order_kw == 5


async def test_fault_20_stray_and_late_replies_are_discarded():
    late = []

    async def answer(transaction, unit, address):
        if address == 1:
            late.append(frame(transaction, unit, value(111)))
            return b""
        strays = frame(0, unit, value(666)) + frame(transaction, 9, value(999))
        return late.pop() + strays + frame(transaction, unit, value(222))

    async with scripted(answer) as (one, _, _):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(one.read(1, 1), 0.02)
        assert await one.read(2, 1) == [222]


async def test_fault_20_a_socket_on_which_nobody_answers_is_replaced():
    async def answer(transaction, unit, _address):
        return frame(transaction, unit, value(7)) if len(writers) > 1 else b""

    async with scripted(answer) as (one, two, writers):
        for unit in (one, two):  # they take turns, so the connection always has a user
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(unit.read(0, 1), 0.02)
            await unit.open()
        assert await two.read(0, 1) == [7]
        assert not one.is_open


@pytest.mark.parametrize(
    "body",
    [b"\x03\x04\x00\x01\x00\x02", b"\x03\x09\x00", b"\x04\x02\x00\x01", b"\x84\x02", b"\x7e\x00", b"\x03"],
)
async def test_an_answer_of_the_wrong_shape_is_an_error(body):
    async def answer(transaction, unit, _address):
        return frame(transaction, unit, body)

    async with scripted(answer) as (one, _, _):
        with pytest.raises(DeviceError, match=r"corrupt|not Modbus"):
            await one.read(0, 1)


async def test_another_protocol_on_the_port_is_named():
    async def answer(*_):
        return b"HTTP/1.1 400 Bad Request\r\n"

    async with scripted(answer) as (one, _, _):
        with pytest.raises(DeviceError, match="not Modbus TCP"):
            await one.read(0, 1)


async def test_a_hundred_devices_in_one_loop():
    devices = {f"pv{index}": DEVICES["pv"] for index in range(99)} | {"meter": DEVICES["meter"]}
    async with running("sunspec", devices=devices) as rig:
        adapters = await asyncio.gather(*map(rig.connect, devices))
        await rig.step(load_kw=0, pv_kw=198)
        readings = await asyncio.gather(*(adapter.read() for adapter in adapters))
        assert [reading.kw for reading in readings] == approx([-2] * 99 + [-198])


async def test_fault_19_sunspec_and_a_profile_at_one_address_share_one_connection(tmp_path):
    async with serving({103: {"W": 1234, "W_SF": 1, "St": 4}}) as peer:
        profile = meter_profile(tmp_path, "address: 40016, type: int16")
        profile.write_text(profile.read_text().replace("raw: {0:", "raw: {40016:"))
        pv = await peer.connect("pv")
        meter = await peer.connect("meter", protocol="modbus", profile=str(profile))
        assert [(await each.read()).kw for each in (pv, meter)] == approx([-12.34, 1234])
        peers = [tuple(connection.raddr) for connection in psutil.Process().net_connections()]
        assert peers.count(("127.0.0.1", peer.port)) == 1
