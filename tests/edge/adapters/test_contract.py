"""What the runtime and the bench rely on, on every protocol."""

import asyncio
import gc
import math
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from pytest import approx

from edge.adapters.base import Order
from edge.devices import Reading
from edge.errors import DeviceError
from hil.emulators.base import WireFault
from hil.plant import Traits
from tests.hil.emulators.rig import DEVICES, PROTOCOLS, eventually, running

every_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
every_map = pytest.mark.parametrize("protocol", [*PROTOCOLS, "sunspec-100", "sunspec-float"])


@pytest.fixture(autouse=True)
def no_noise(caplog, capfd):
    yield
    gc.collect(1)
    assert [record.getMessage() for record in caplog.get_records("call")] == []
    assert capfd.readouterr().err == ""


@every_map
async def test_each_kind_reports_every_field(protocol):
    async with running(protocol, {"pv": Traits(reports_available=True)}) as rig:
        battery, pv, meter = [await rig.connect(name) for name in DEVICES]
        assert [device.orders_taken for device in rig.plant.devices.values()] == [0, 0, 0]
        await battery.control(Order(12.5, 60, None))
        await pv.control(Order(-20, 60, -80))
        rig.plant.batteries["battery"].max_charge_kw = 17
        rig.plant.batteries["battery"].max_discharge_kw = 0
        await rig.step(36)
        assert await battery.measure() == Reading(approx(12.5), approx(0.5012, abs=1e-4), approx(17), 0)
        assert await pv.measure() == Reading(approx(-20), available_kw=approx(30))
        assert await meter.measure() == Reading(approx(2.5))
        assert meter.history() == [(rig.time, Reading(approx(2.5)))]
        assert pv.status().identity == (
            "edgewatt generic" if protocol == "modbus" else "edgewatt emulated pv"
        )


@every_protocol
async def test_lock_step_never_sees_an_old_report_or_loses_an_order(protocol):
    async with running(protocol) as rig:
        battery, meter = await rig.connect("battery"), await rig.connect("meter")
        for cycle in range(1, 200):
            await battery.control(Order(cycle % 7 - 3, 60, None))
            await rig.step(10, load_kw=cycle, pv_kw=0)
            assert await meter.measure() == Reading(approx(cycle + cycle % 7 - 3))
        assert rig.plant.devices["battery"].orders_taken == 199


@every_map
async def test_a_lease_is_renewed_runs_out_and_is_taken_up_again(protocol):
    async with running(protocol) as rig:
        adapter, battery = await rig.connect("battery"), rig.plant.devices["battery"]
        order = Order(-10, 60, None)
        for _ in range(3):
            await adapter.control(order)
            await rig.step(59)
            assert battery.order_kw == approx(-10)
        await rig.step(1)
        assert battery.order_kw is None
        for _ in range(2):
            await adapter.control(order)
            assert (battery.order_kw, battery.expires_at) == (approx(-10), rig.time + 60)
            battery.power_cycle()


@every_protocol
async def test_pv_falls_back_to_its_safe_cap(protocol):
    async with running(protocol) as rig:
        adapter, pv = await rig.connect("pv"), rig.plant.devices["pv"]
        assert adapter.status().has_timer
        for _ in range(2):
            await adapter.control(Order(-60, 30, -8))
            assert pv.order_kw == approx(-60)
            await rig.step(30)
            assert pv.order_kw == approx(-8)


@every_map
async def test_a_release_holds_with_no_controller(protocol):
    async with running(protocol) as rig:
        for name, kw, safe_kw in (("battery", 10, None), ("pv", -60, -8), ("pv", -60, 0)):
            adapter = await rig.connect(name)
            await adapter.control(Order(kw, 60, safe_kw))
            await adapter.release(safe_kw)
            await adapter.close()
            assert rig.plant.devices[name].order_kw == approx(safe_kw)
            await rig.step(3600)
            assert rig.plant.devices[name].order_kw == approx(safe_kw)


@every_map
@pytest.mark.parametrize("resolution_kw", [0.1, 0.25, 3])
async def test_status_learns_timer_and_resolution_from_the_device(protocol, resolution_kw):
    traits = Traits(has_timer=False, resolution_kw=resolution_kw)
    async with running(protocol, {"battery": traits, "pv": traits}) as rig:
        for name in ("battery", "pv"):
            adapter = await rig.connect(name)
            status = adapter.status()
            assert (status.connected, status.has_timer) == (True, False)
            assert status.resolution_kw == approx(resolution_kw)
            await adapter.control(Order(-3.9 * resolution_kw, 60, None))
            await rig.step(100)
            assert rig.plant.devices[name].order_kw == approx(-3 * resolution_kw)


@every_map
async def test_fault_15_a_sleeping_inverter_reads_as_asleep(protocol):
    async with running(protocol, {"pv": Traits(sleeps_at_night=True)}) as rig:
        await rig.step(pv_kw=0)
        pv = await rig.connect("pv")
        assert await pv.read() == Reading(0.0, asleep=True)
        await rig.step(pv_kw=2)
        assert await pv.read() == Reading(approx(-2))


@every_map
async def test_fault_16_a_missing_value_leaves_the_rest(protocol):
    async with running(protocol) as rig:
        adapter = await rig.connect("battery")
        rig.plant.devices["battery"].report = Reading(4.0, math.nan, 20.0, 30.0)
        await rig.emulator.publish()
        assert await adapter.read() == Reading(approx(4), None, approx(20), approx(30))


@every_protocol
async def test_a_reversed_meter_is_turned_round_by_its_link(protocol):
    async with running(protocol) as rig:
        assert (await (await rig.connect("meter", invert_power=True)).read()).kw == approx(20)


@every_protocol
@pytest.mark.parametrize("kind", ["drop", "delay", "garble", "exception", "offline"])
async def test_fault_20_a_wire_fault_is_an_error_for_one_device_and_passes(protocol, kind):
    async with running(protocol) as rig:
        adapter, meter = await rig.connect("battery"), await rig.connect("meter")
        battery = rig.plant.devices["battery"]
        await rig.emulator.set_fault("battery", WireFault(kind, delay_s=30))
        await rig.step(40)
        for call in (adapter.read, lambda: adapter.control(Order(5, 60, None))):
            with pytest.raises((DeviceError, TimeoutError)):
                await asyncio.wait_for(call(), 0.1)
        if kind in ("drop", "exception", "offline"):
            assert battery.orders_taken == 0
        await adapter.close()
        with pytest.raises(DeviceError, match=r"127\.0\.0\.1"):
            await rig.connect("battery", timeout=0.05)
        assert not adapter.status().connected
        assert (await meter.read()).kw == approx(-20)

        await rig.emulator.set_fault("battery", None)
        await rig.step()
        await adapter.connect()
        await adapter.control(Order(7, 60, None))
        await rig.step()
        reading = await adapter.read()
        assert (reading.kw, reading.age_s) == (approx(7), 0)


@every_protocol
async def test_a_short_delay_only_slows_it(protocol):
    async with running(protocol) as rig:
        adapter = await rig.connect("battery")
        await rig.emulator.set_fault("battery", WireFault("delay", 0.01))
        await adapter.control(Order(5, 60, None))
        assert rig.plant.devices["battery"].order_kw == approx(5)


@every_protocol
async def test_links_hold_through_a_restart_of_the_emulator(protocol):
    async with running(protocol) as rig:
        adapter = await rig.connect("meter")
        await rig.emulator.stop()
        with pytest.raises(DeviceError):
            await adapter.read()
        await rig.emulator.start()
        await adapter.connect()
        assert (await adapter.read()).kw == approx(-20)


@pytest.mark.parametrize("protocol", ["sunspec", "mqtt", "opcua", "iec61850"])
async def test_cancelling_at_any_await_leaks_nothing(protocol):
    async def work():
        await adapter.connect()
        await adapter.read()
        await adapter.control(Order(5, 60, None))
        await adapter.close()

    async with running(protocol) as rig:
        adapter = rig.adapter("battery")
        await work()
        await asyncio.sleep(0.05)
        files, tasks = psutil.Process().num_fds(), len(asyncio.all_tasks())
        for turns in range(1, 130, 2):
            task = asyncio.create_task(work())
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
            await adapter.close()
        await work()
        await eventually(lambda: psutil.Process().num_fds() <= files and len(asyncio.all_tasks()) <= tasks)


@pytest.mark.parametrize("protocol", ["sunspec", "mqtt", "opcua", "iec61850"])
async def test_what_cannot_be_done_is_an_error_and_reaches_no_device(protocol):
    async with running(protocol) as rig:
        with pytest.raises(DeviceError, match="not connected"):
            await rig.adapter("pv").read()
        pv, meter = await rig.connect("pv"), await rig.connect("meter")
        for order in (Order(math.nan, 60, -8), Order(-5, 0, -8), Order(-5, 60, -math.inf)):
            with pytest.raises(DeviceError, match="was not sent"):
                await pv.control(order)
        with pytest.raises(DeviceError):
            await meter.control(Order(1, 60, None))
        assert [device.orders_taken for device in rig.plant.devices.values()] == [0, 0, 0]


@every_protocol
async def test_a_name_stays_text_in_topics_and_node_ids(protocol):
    names = ["a", "a/+", "#", "ns=2;s=a", "a.PowerKw", "Dach Süd"]
    devices = dict.fromkeys(names, DEVICES["pv"]) | {"meter": DEVICES["meter"]}
    async with running(protocol, devices=devices) as rig:
        for index, name in enumerate(names):
            await (await rig.connect(name)).control(Order(-8 * index, 60, None))
        assert [rig.plant.devices[name].order_kw for name in names] == approx([0, -8, -16, -24, -32, -40])


def test_a_modbus_site_loads_no_other_protocol():
    program = "import sys, edge.adapters.sunspec; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert {"pymodbus", "asyncua", "paho", "numpy", "hil"} & set(loaded.stdout.split()) == {"pymodbus"}
