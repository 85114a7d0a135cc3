"""Modbus RTU over a pseudo-terminal pair."""

import asyncio
import os
import struct
import tty
from contextlib import asynccontextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from edge.adapters import DeviceError, Order
from edge.adapters.modbus import ModbusUnit
from edge.adapters.modbus.rtu import find_reply, with_checksum
from edge.devices.links import ModbusAddress
from hil.emulators.base import WireFault
from tests.hil.emulators.rig import DEVICES, eventually, running


def value(unit, number):
    return with_checksum(struct.pack(">BBBH", unit, 3, 2, number))


@asynccontextmanager
async def scripted(answer, timeout="10s"):
    """Units 1 and 2 of a bus that answers each request with `answer(unit, function, address)`."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)

    def serve():
        os.write(ours, answer(*struct.unpack(">BBH4x", os.read(ours, 8))))

    asyncio.get_running_loop().add_reader(ours, serve)
    connections = {}
    links = [ModbusAddress(serial=os.ttyname(theirs), unit=unit, timeout=timeout) for unit in (1, 2)]
    units = [ModbusUnit(connections, link) for link in links]
    try:
        for unit in units:
            await unit.open()
        yield units
    finally:
        for unit in units:
            unit.close()
        asyncio.get_running_loop().remove_reader(ours)
        os.close(ours)
        os.close(theirs)


@pytest.mark.parametrize(
    "echo", [bytes((1, 8, 0, 0, 0xA5, 0x5A)), bytes((1, 0x88, 1))], ids=["echo", "refusal"]
)
@pytest.mark.parametrize("reconnects", [False, True])
async def test_fault_20_a_late_reply_is_not_taken_for_the_next_answer(echo, reconnects):
    late = []

    def answer(unit, function, address):
        """The reply for register 100 comes only after the next request, however long that takes."""
        if address == 100:
            late.append(value(unit, 100))
            return b""
        return (late.pop() if late else b"") + (
            with_checksum(echo) if function == 8 else value(unit, address)
        )

    async with scripted(answer) as (one, two):
        asking = asyncio.create_task(one.read(100, 1))
        await eventually(lambda: late)
        asking.cancel()
        if reconnects:
            await asyncio.wait([asking])
            two.close()
            await one.open()
        assert await one.read(200, 1) == [200]
        assert await one.read(300, 1) == [300]


async def test_a_unit_that_ignores_the_echo_is_asked_again_once_no_reply_can_still_come():
    asked = []

    def answer(unit, function, address):
        asked.append(function)
        return value(unit, address) if function == 3 and address != 100 else b""

    async with scripted(answer, timeout="50ms") as (one, _), asyncio.timeout(20):
        with pytest.raises(DeviceError, match="no answer in time"):
            await one.read(100, 1)
        while isinstance(
            reply := (await asyncio.gather(one.read(7, 1), return_exceptions=True))[0], DeviceError
        ):
            pass
    assert reply == [7]


async def test_fault_19_units_share_a_serial_port_and_a_dead_one_gives_way():
    async with running("modbus-serial", gateway=True) as rig:
        battery, pv, meter = [await rig.connect(name) for name in DEVICES]
        await asyncio.gather(battery.control(Order(5, 60, None)), pv.control(Order(-8, 60, -4)))
        await rig.step()
        readings = await asyncio.gather(battery.read(), pv.read(), meter.read())
        assert [reading.kw for reading in readings] == approx([5, -8, 7])
        await rig.emulator.set_fault("pv", WireFault("offline"))
        dead, alive = await asyncio.gather(
            rig.connect("pv", timeout=0.1), meter.read(), return_exceptions=True
        )
        assert isinstance(dead, DeviceError) and alive.kw == approx(7)
        with pytest.raises(DeviceError, match="same framing, baud"):
            await rig.connect("pv", baud=19200)


async def test_a_port_that_is_absent_or_pulled_out_is_named(tmp_path):
    with pytest.raises(DeviceError, match="no such file"):
        await ModbusUnit({}, ModbusAddress(serial=str(tmp_path / "ttyUSB0"))).open()
    async with running("modbus-serial") as rig:
        meter = await rig.connect("meter")
        await rig.emulator.stop()
        with pytest.raises(DeviceError, match="closed"):
            await meter.read()
        assert not meter.status().connected


def test_the_checksum_of_the_specification_s_example():
    assert with_checksum(bytes((0x02, 0x07))) == bytes((0x02, 0x07, 0x41, 0x12))


@given(st.binary(max_size=30), st.integers(0, 0xFFFF), st.integers(0, 55))
def test_a_reply_is_found_among_noise_and_never_with_a_bit_changed(noise, number, bit):
    request, reply = struct.pack(">BHH", 3, 0, 1), value(1, number)
    assert find_reply(noise + value(2, 0) + reply + noise, 1, request) == reply[1:-2]
    assert find_reply((int.from_bytes(reply) ^ 1 << bit).to_bytes(7), 1, request) is None
