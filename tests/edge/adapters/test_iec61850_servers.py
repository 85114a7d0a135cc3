"""The adapter against servers that we did not write, which hold a device unlike our emulator's."""

from pathlib import Path

import iec61850
import pytest
from open61850.server import IedModel, MmsServer
from pytest import approx

from edge.adapters import Context, DeviceError, Order, Reading
from edge.adapters.registry import create_adapter
from edge.devices import Battery
from tests.hil.emulators.rig import DEVICES, eventually

SCL = Path(__file__).parent / "peers" / "storage.icd"
POWER = "PCSMeas/AcMMXU1.TotW"
POINTS = {"kw": POWER, "soc": "PCSMeas/ZBAT1.Soc", "setpoint": "DWGC1.WSptPct"}


class Peer:
    def __init__(self, port):
        self.port, self.time, self.adapters, self.heard = port, 0.0, [], []

    async def connect(self, points=None, **keys):
        link = {"protocol": "iec61850", "host": "127.0.0.1", "port": self.port, "timeout": "10s"}
        link |= {"logical_device": "PCSCtl", "points": POINTS | (points or {})} | keys
        battery = Battery.model_validate(DEVICES["battery"] | {"link": link})
        self.adapters.append(create_adapter("battery", battery, Context(lambda: self.time)))
        await self.adapters[-1].connect()
        return self.adapters[-1]


@pytest.fixture
async def peer():
    """open61850's own threaded server. `heard` lists what it was told, in order."""

    def hear_command(command):
        value = getattr(command.ctl_val, "members", [command.ctl_val])[0].value
        peer.heard.append((command.object_item.split("$")[2], value))

    def hear_setting(_, name, value):
        if "$SP$" in name.item:
            peer.heard.append((name.item.split("$")[2], getattr(value, "members", [value])[0].value))

    model = IedModel.from_scl(SCL)
    model.set(f"{POWER}.instMag.f[MX]", 0.0125)
    model.set(f"{POWER}.mag.f[MX]", 0.012)
    model.set("PCSMeas/ZBAT1.Soc.mag.i[MX]", 615)
    with MmsServer(model, "127.0.0.1", 0) as server:
        server.start()
        server.write_hooks.append(hear_setting)
        for name in ("Mod", "WSptPct"):
            server.controls.set_handler(f"PCSCtl/DWGC1.{name}", hear_command)
        peer = Peer(server.port)
        peer.server, peer.model = server, model
        yield peer
        for adapter in peer.adapters:
            await adapter.close()


async def test_units_counts_and_signs_come_from_the_device(peer):
    assert await (await peer.connect()).read() == Reading(approx(-12.5), approx(0.615))
    assert (await (await peer.connect({"kw": {"ref": POWER, "scale": 2000}})).read()).kw == approx(25)
    assert peer.heard == []


@pytest.mark.parametrize(
    ("bits", "is_used"),
    [
        ([9], True),
        ([1], False),
        ([0, 1], False),
        ([6], False),
        ([7], False),
        ([10], False),
        ([11], False),
        ([12], False),
    ],
    ids=["inaccurate", "invalid", "questionable", "failure", "old", "substituted", "test", "blocked"],
)
@pytest.mark.parametrize("report", [None, "PCSMeas/LLN0.brcb"])
async def test_a_value_of_doubtful_quality_is_missing_and_the_rest_are_used(peer, report, bits, is_used):
    adapter = await peer.connect(report=report)
    peer.model.set(f"{POWER}.q[MX]", sum(1 << 12 - bit for bit in bits))
    reading = await adapter.read()
    assert (reading.kw is not None, reading.soc) == (is_used, approx(0.615))


async def test_the_timer_is_armed_first_and_a_setting_is_written_only_when_it_changes(peer):
    adapter = await peer.connect()
    assert adapter.status().has_timer
    for order in (Order(25, 60, None), Order(-10, 60, None), Order(0, 0.4, None)):
        await adapter.control(order)
    await adapter.release(None)
    assert peer.heard == [
        *[("RvrtTms", 60), ("WSptPct", -50), ("Mod", 1)],  # of 50 kW in
        *[("WSptPct", 25), ("Mod", 1)],  # of 40 kW out
        *[("RvrtTms", 1), ("WSptPct", 0), ("Mod", 1)],  # zero would never run out
        ("Mod", 5),
    ]


async def test_a_counted_setting_with_no_mode_or_timer_is_rounded_toward_zero_and_left_idle(peer):
    adapter = await peer.connect({"setpoint": "DWGC1.WSet", "enable": "none", "timer": "none"})
    assert (adapter.status().has_timer, adapter.status().resolution_kw) == (False, approx(0.1))
    await adapter.control(Order(12.39, 60, None))
    await adapter.release(None)
    with pytest.raises(DeviceError, match="does not fit its type"):
        await adapter.control(Order(1e9, 60, None))
    assert peer.heard == [("WSet", -123), ("WSet", 0)]


@pytest.mark.parametrize("name", ["Mod", "WSptPct"])
async def test_a_refusal_names_its_cause_unless_there_was_nothing_to_do(peer, name):
    adapter = await peer.connect()
    peer.server.controls.set_handler(f"PCSCtl/DWGC1.{name}", lambda _: 2)
    with pytest.raises(DeviceError, match=f"PCSCtl/DWGC1.{name}: blocked-by-switching-hierarchy"):
        await adapter.control(Order(5, 60, None))
    peer.server.controls.set_handler(f"PCSCtl/DWGC1.{name}", lambda _: 5)
    await adapter.control(Order(5, 60, None))


async def test_a_mode_that_only_shows_its_state_is_left_alone(peer):
    peer.model.set("PCSCtl/DWGC1.Mod.ctlModel[CF]", 0)
    await (await peer.connect()).control(Order(5, 60, None))
    assert [name for name, _ in peer.heard] == ["RvrtTms", "WSptPct"]


async def test_reports_replace_reads_until_they_grow_old(peer):
    adapter, asked = await peer.connect(report="PCSMeas/LLN0.brcb"), []
    peer.server.read_hooks.append(lambda _, name: asked.append(name.item))
    peer.model.set(f"{POWER}.mag.f[MX]", -0.02)
    assert await adapter.read() == Reading(approx(20), approx(0.615))
    assert not any("TotW" in item for item in asked)

    peer.server.reports.stop()  # no integrity report comes any more
    await adapter.read()
    peer.model.set(f"{POWER}.mag.f[MX]", -0.03, notify=False)
    peer.time += 1.5
    assert await adapter.read() == Reading(approx(20), approx(0.615), age_s=1.5)
    peer.time += 0.5
    assert await adapter.read() == Reading(approx(30), approx(0.615))

    peer.model.set("PCSMeas/LLN0$BR$brcb01$RptEna", False)
    with pytest.raises(DeviceError, match="ended its reports"):
        await adapter.read()


async def test_a_report_with_fixed_settings_serves_and_what_it_buffered_does_not(peer):
    peer.server.write_hooks.insert(
        0, lambda _, name, value: 3 if name.item.endswith(("BufTm", "IntgPd")) else None
    )
    await (await peer.connect(report="PCSMeas/LLN0.brcb01")).close()
    await eventually(
        lambda: (
            not peer.server.connections
            and peer.server.reports.controls["PCSMeas", "LLN0$BR$brcb01"].owner is None
        )
    )
    for megawatts in (1.0, 2.0):
        peer.model.set(f"{POWER}.mag.f[MX]", megawatts)
    peer.model.set(f"{POWER}.mag.f[MX]", 0.003, notify=False)
    peer.model.set("PCSMeas/LLN0$BR$brcb01$EntryID", bytes(8))  # it would send its whole buffer
    peer.server.write_hooks.insert(0, lambda _, name, value: True if name.item.endswith("GI") else None)
    assert (await (await peer.connect(report="PCSMeas/LLN0.brcb01")).read()).kw == approx(-3)


async def test_each_client_takes_a_free_instance_of_the_report(peer):
    for _ in range(2):
        await peer.connect(report="PCSMeas/LLN0.brcb")
    with pytest.raises(DeviceError, match="each of its instances is in use"):
        await peer.connect(report="PCSMeas/LLN0.brcb")


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"logical_device": None}, "2 logical devices. Set logical_device to one of: PCSCtl, PCSMeas"),
        ({"logical_device": "LD0"}, "no logical device LD0"),
        ({"report": "LLN0.brcb"}, "no report control block PCSCtl/LLN0.brcb"),
        ({"points": {"kw": "MMXU1.TotW"}}, "no value MMXU1.TotW.*points.kw"),
        ({"points": {"kw": "PCSMeas/AcMMXU1.PhV"}}, "not an active power: its SIUnit is 29"),
        ({"points": {"timer": "DWGC1.Timer"}}, "no control or setting DWGC1.Timer"),
        ({"points": {"setpoint": POWER}}, "no control or setting"),
    ],
)
async def test_a_link_that_does_not_fit_the_device_says_what_to_change(peer, keys, complaint):
    with pytest.raises(DeviceError, match=complaint):
        await peer.connect(**keys)
    assert not peer.adapters[-1].status().connected


async def test_another_stack_is_read_and_commanded():
    server, heard = iec61850.IedServer.from_scl(SCL, ied_name="PCS"), []
    server.bind("127.0.0.1:0")
    server.on_control("Ctl/DWGC1.Mod", ctl_model="sbo-normal", operate=lambda *given: heard.append(given[1]))
    server.on_control(
        "Ctl/DWGC1.WSptPct", ctl_model="direct-enhanced", operate=lambda *given: heard.append(given[1])
    )
    async with server:
        server.update_float32("Meas/AcMMXU1.TotW.instMag.f", 0.0125)
        server.update_int32("Meas/ZBAT1.Soc.mag.i", 615)
        adapter = await Peer(int(server.bound_addr.rpartition(":")[2])).connect()
        try:
            assert await adapter.read() == Reading(approx(-12.5), approx(0.615))
            await adapter.control(Order(25, 60, None))
            await adapter.release(None)
        finally:
            await adapter.close()
    assert heard == [[-50], 1, 5]
