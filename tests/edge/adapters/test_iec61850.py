"""The emulator against a client that we did not write, and with our adapter."""

import asyncio
import threading
from contextlib import asynccontextmanager, suppress

import iec61850
import pytest
from hypothesis import given
from hypothesis import strategies as st
from iec61850 import FC, ControlModel
from pytest import approx

from edge.adapters import Order, Reading
from edge.adapters.iec61850 import framing
from edge.adapters.iec61850.server import MAX_CLIENTS
from edge.errors import InputError
from hil.plant import Traits
from tests.hil.emulators.rig import DEVICES, eventually, running

MODELS = (
    ControlModel.DIRECT_NORMAL,
    ControlModel.SBO_NORMAL,
    ControlModel.DIRECT_ENHANCED,
    ControlModel.SBO_ENHANCED,
)


def linked(name, **link):
    return DEVICES | {name: DEVICES[name] | {"link": {"protocol": "iec61850", "host": "127.0.0.1"} | link}}


@asynccontextmanager
async def foreign_client(rig, name):
    client = await iec61850.IedConnection.connect(f"127.0.0.1:{rig.emulator.link(name).port}")
    try:
        yield client
    finally:
        await client.disconnect()


async def operate(client, reference, value, model=ControlModel.DIRECT_NORMAL):
    control = client.create_control_object(f"DER/{reference}", model)
    if model == ControlModel.SBO_NORMAL:
        assert await control.select()
    elif model == ControlModel.SBO_ENHANCED:
        assert (await control.select_with_value(value)).success
    return (await control.operate(value)).success


@pytest.mark.parametrize("model", MODELS)
async def test_another_client_reads_and_drives_a_battery(model):
    async with (
        running("iec61850", control_model=MODELS.index(model) + 1) as rig,
        foreign_client(rig, "battery") as client,
    ):
        assert await client.get_server_directory() == ["DER"]
        assert {"MMXU1", "DSTO1", "DWGC1"} < set(await client.get_logical_device_directory("DER"))
        await client.write_int32("DER/DWGC1.RvrtTms.setVal", FC.SP, 30)
        assert await operate(client, "DWGC1.WSpt", 12_500.0, model)
        assert rig.plant.devices["battery"].order_kw is None
        assert await operate(client, "DWGC1.Mod", 1, model)
        await rig.step(29)
        assert rig.plant.devices["battery"].kw == approx(-12.5)
        assert await client.read_float("DER/MMXU1.TotW.mag.f", FC.MX) == approx(12_500)
        assert await client.read_float("DER/DSTO1.UseSocPct.mag.f", FC.MX) == approx(49.894, abs=1e-3)
        assert await client.read_quality("DER/MMXU1.TotW.q", FC.MX) == iec61850.Quality()
        await rig.step(1)
        assert rig.plant.devices["battery"].order_kw is None
        assert await client.read_int32("DER/DWGC1.Mod.stVal", FC.ST) == 5


async def test_another_client_caps_pv_hears_reports_and_is_refused_what_is_wrong():
    async with running("iec61850") as rig, foreign_client(rig, "pv") as client:
        reports, block = [], await client.get_rcb_values("DER/LLN0$RP$Measurements01")
        block.resv = block.rpt_ena = True
        await client.set_rcb_values(block, iec61850.RcbWriteMask.fields("resv", "rpt_ena"))
        await client.install_report_handler(block.object_reference, reports.append, rpt_id=block.rpt_id)
        await client.write_float("DER/DWMX1.WMaxSet.setMag.f", FC.SP, 8000)
        await client.write_int32("DER/DWMX1.WMaxFto.setVal", FC.SP, 10)
        assert await operate(client, "DWMX1.WMaxSpt", 20_000.0) and await operate(client, "DWMX1.Mod", 1)
        for seconds in (1, 10, 1):
            await rig.step(seconds)
        while len(reports) < 2:
            await client.poll_reports(50)
        assert [report.entries[0].value[0] for report in reports] == [[20_000], [8000]]

        assert not await operate(client, "DWMX1.Mod", 3)
        assert not await operate(client, "DWMX1.WMaxSpt", float("nan"))
        assert not await operate(client, "DWMX1.WMaxSpt", True)
        for reference, constraint, value in (
            ("MMXU1.TotW.mag.f", FC.MX, 1.0),
            ("MMXU1.TotW.units.multiplier", FC.CF, 3),
            ("DWMX1.WMaxFto.setVal", FC.SP, -1),
        ):
            with pytest.raises(iec61850.IedError):
                await client.write(f"DER/{reference}", constraint, value)
        assert rig.plant.devices["pv"].order_kw == approx(-8)


async def test_reports_keep_lock_step():
    async with running("iec61850", devices=linked("meter", report="LLN0.urcb")) as rig:
        meter = await rig.connect("meter")
        for load_kw in range(50):
            await rig.step(0.5, load_kw=load_kw, pv_kw=0)
            reading = await meter.read()
            assert (reading.kw, reading.age_s) == (approx(load_kw), 0)


async def test_the_emulator_follows_the_points_of_the_site_file():
    points = {"kw": {"ref": "Meas/PvMMXU2.TotW", "scale": 0.01}, "setpoint": "DWMX1.WMaxSptPct"}
    async with running("iec61850", devices=linked("pv", points=points)) as rig:
        adapter = await rig.connect("pv")
        await adapter.control(Order(-20, 60, None))
        await rig.step()
        assert await adapter.read() == Reading(approx(-20))
        async with foreign_client(rig, "pv") as client:
            assert await client.read_float("Meas/PvMMXU2.TotW.mag.f", FC.MX) == approx(-2000)
            assert await client.read_float("DER/DWMX1.WMaxSptPct.mxVal.f", FC.MX) == approx(25)


async def test_a_timer_that_would_lift_a_needed_cap_is_not_used():
    async with running(
        "iec61850", devices=linked("pv", points={"fallback": "none", "timer": "DWMX1.RvrtTms"})
    ) as rig:
        adapter, pv = await rig.connect("pv"), rig.plant.devices["pv"]
        for safe_kw, has_timer, later_kw in ((None, True, None), (-8, False, approx(-20))):
            rig.context.safe_kw["pv"] = safe_kw
            assert adapter.status().has_timer == has_timer
            await adapter.control(Order(-20, 60, safe_kw))
            await rig.step(100)
            assert pv.order_kw == later_kw


async def test_points_that_cannot_be_emulated_are_an_input_error():
    with pytest.raises(InputError, match=r"devices\.meter\.link\.points: they cannot be emulated"):
        async with running("iec61850", devices=linked("meter", points={"kw": "MMXU1.A"})):
            pass


async def test_a_fixed_inverter_needs_no_setpoint():
    devices = linked("pv", points={"setpoint": "none"})
    devices["pv"] |= {"curtailable": False}
    async with running("iec61850", {"pv": Traits(has_timer=False)}, devices) as rig:
        adapter = await rig.connect("pv")
        await adapter.check_takes_orders()
        assert await adapter.read() == Reading(approx(-30))


async def test_the_server_outlives_rubbish_and_a_crowd_and_leaves_no_thread():
    threads = set(threading.enumerate())
    async with running("iec61850") as rig:
        meter, address = await rig.connect("meter"), ("127.0.0.1", rig.emulator.link("meter").port)
        for rubbish in (b"GET / HTTP/1.1\r\n\r\n", b"\x03\x00\x00\x09\x02\xf0\x80ab"):
            reader, writer = await asyncio.open_connection(*address)
            writer.write(rubbish)
            with suppress(ConnectionResetError):
                assert await asyncio.wait_for(reader.read(), 10) == b""
            writer.close()
        crowd = [await asyncio.open_connection(*address) for _ in range(MAX_CLIENTS + 1)]
        await eventually(crowd[-1][0].at_eof)
        assert (await meter.read()).kw == approx(-20)
        for _, writer in crowd:
            writer.close()
    assert set(threading.enumerate()) <= threads


@given(st.lists(st.binary(min_size=1, max_size=400), max_size=4), st.integers(1, 50))
def test_messages_survive_any_frames_and_any_chunks(messages, chunk):
    stream = b"".join(frame for message in messages for frame in framing.data_frames(message, 128))
    deframer = framing.Deframer()
    heard = [each for at in range(0, len(stream), chunk) for each in deframer.feed(stream[at : at + chunk])]
    assert heard == [(framing.DATA, message) for message in messages]


def test_an_endless_message_is_refused():
    with pytest.raises(ValueError, match="over 131072 bytes"):
        list(framing.Deframer().feed(next(framing.data_frames(bytes(2000), 1024)) * 200))
