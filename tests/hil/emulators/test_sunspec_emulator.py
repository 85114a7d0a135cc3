"""The emulator against mbpoll and pysunspec2's client."""

import asyncio
import re

import pytest
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from edge.errors import InputError
from hil.emulators.sunspec import SunSpecEmulator
from hil.plant import Traits
from tests.hil.emulators.rig import run_tool, running


async def scan(link, model=None, **values):
    """The device as pysunspec2 sees it, after it has written these values one by one."""

    def work():
        client = SunSpecModbusClientDeviceTCP(link.unit, link.host, link.port, timeout=10)
        client.scan()
        for name, value in values.items():
            point = client.models[model][0].points[name]
            point.cvalue = value
            point.write()
        client.close()
        return {number: found[0] for number, found in client.models.items() if isinstance(number, int)}

    return await asyncio.to_thread(work)


async def test_a_setpoint_and_its_reversion_show_in_the_700_models():
    async with running("sunspec") as rig:
        link = rig.emulator.link("battery")
        await scan(link, 704, WSetRvrt=1000, WSetEnaRvrt=1, WSetRvrtTms=20, WSetMod=1, WSet=-7000)
        assert rig.plant.devices["battery"].order_kw is None
        await scan(link, 704, WSetEna=1)
        await rig.step(19)
        models = await scan(link)
        assert (models[701].W.cvalue, models[713].SoC.cvalue) == (-7000, approx(50.04, abs=0.011))
        assert (models[701].model_len, models[704].model_len) == (153, 65)
        await rig.step(1)
        assert rig.plant.devices["battery"].order_kw == -1
        assert (await scan(link))[704].WSet.cvalue == 1000


@pytest.mark.parametrize(("family", "inverter", "meter"), [("100", 103, 203), ("float", 113, 213)])
async def test_the_older_models(family, inverter, meter):
    async with running(f"sunspec-{family}", gateway=True) as rig:
        battery, pv = rig.emulator.link("battery"), rig.emulator.link("pv")
        await scan(battery, 124, OutWRte=-20, StorCtl_Mod=2)
        assert rig.plant.devices["battery"].order_kw == 0
        await scan(battery, 124, ChaGriSet=1)
        await scan(pv, 123, WMaxLimPct_RvrtTms=5, WMaxLimPct=25, WMaxLim_Ena=1)
        await rig.step(4)
        assert (await scan(battery))[802].W.cvalue == -10_000
        assert (await scan(pv))[inverter].W.cvalue == 20_000
        await rig.step(1, load_kw=13)
        assert (await scan(rig.emulator.link("meter")))[meter].W.cvalue == 3000
        assert (await scan(pv))[123].WMaxLim_Ena.cvalue == 0
        assert rig.plant.devices["pv"].order_kw is None


async def test_a_device_with_no_timer_does_not_implement_one():
    async with running("sunspec", {"pv": Traits(has_timer=False)}) as rig:
        controls = (await scan(rig.emulator.link("pv")))[704]
        assert (controls.WMaxLimPctRvrtTms.cvalue, controls.WMaxLimPct.cvalue) == (None, 100)


async def test_mbpoll_reads_writes_and_is_refused(tool):
    async def mbpoll(address, *values):
        port = rig.emulator.link("pv").port
        return await run_tool(
            tool("mbpoll"), "-0", "-1", "-o", 10, "-p", port, "-r", address, "127.0.0.1", *values
        )

    async def read(address):
        return int(re.search(r"\]:\s+(\d+)", (await mbpoll(address))[1])[1])

    async with running("sunspec-100") as rig:
        controls = 40002 + 68 + 52 + 46 + 32  # after models 1, 103, 122 and 121
        assert [await read(address) for address in (40000, 40084, controls)] == [0x5375, 30_000, 123]
        assert (await mbpoll(controls + 5, 1250))[0] == (await mbpoll(controls + 9, 1))[0] == 0
        assert "Illegal data value" in (await mbpoll(controls + 5, 10_001))[1]
        for request in ([40084, 5], [controls + 4, 0], [39999]):
            assert "Illegal data address" in (await mbpoll(*request))[1]
        assert rig.plant.devices["pv"].order_kw == approx(-10)


async def test_a_port_that_is_taken_is_named():
    async with running("sunspec") as rig:
        port = rig.emulator.link("pv").port
        with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{port}: address already in use"):
            await SunSpecEmulator([rig.plant.meter], port=port).start()
