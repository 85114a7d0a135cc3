"""Modbus profiles against a pymodbus server, register by register, and mbpoll against their emulator."""

import re
import struct
from pathlib import Path

import pytest
from pytest import approx

from edge.adapters import DeviceError, Order, Reading
from edge.adapters.profiles.library import load_profile
from tests.edge.adapters.register_peer import meter_profile, serving_registers
from tests.edge.adapters.sunspec_peer import serving
from tests.hil.emulators.rig import DEVICES, run_tool, running

METER, BATTERY = DEVICES["meter"], DEVICES["battery"]
CHARGER = {"kind": "charger"}
MANUAL = (Path(__file__).parents[3] / "docs" / "profiles.md").read_text(encoding="utf-8")


def floats(*values):
    return list(struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values)))


@pytest.mark.parametrize("framing", ["socket", "rtu"])
async def test_the_manual_s_meter_is_one_short_file_that_works(tmp_path, framing):
    text = re.search(r"```yaml\n(version.*?)```", MANUAL, re.DOTALL)[1]
    assert len(text.splitlines()) < 30
    (tmp_path / "acme.yaml").write_text(text)
    async with serving_registers(inputs={40: [0xFFFE, 0x7960]}, framing=framing) as peer:
        meter = await peer.connect(METER, tmp_path / "acme.yaml", framing=framing.replace("socket", "tcp"))
        assert await meter.read() == Reading(approx(-10))


async def test_reads_are_merged_until_the_device_refuses_the_gaps():
    values = {6: floats(9, 1, 2, -2000, 200, 400), 52: floats(-1400)}
    whole = {0: [0] * 6 + values[6] + [0] * 34 + values[52]}
    for inputs, requests in ((whole, [(6, 48)]), (values, [(6, 12), (52, 2)])):
        async with serving_registers(inputs=inputs) as peer:
            meter = await peer.connect(METER, "eastron_sdm630")
            peer.reads.clear()
            assert await meter.read() == Reading(approx(-1.4), currents_a=(-9, 1, 2))
            assert peer.reads == requests


async def test_fault_16_a_marker_or_nan_leaves_the_rest():
    async with serving_registers({30845: [0xFFFF, 0xFFFF]}, {30775: [0, 1500]}) as peer:
        assert await (await peer.connect(BATTERY, "sma_sunny_island")).read() == Reading(-1.5, None)
    async with serving_registers(inputs={6: floats(float("nan"), 1, 1, 0, 0, 0), 52: floats(500)}) as peer:
        assert await (await peer.connect(METER, "eastron_sdm630")).read() == Reading(0.5)


@pytest.mark.parametrize(
    ("words", "kw"), [([1234, 0, 1], 12.34), ([1234, 0, 0xFFFE], 0.01234), ([1, 0, 0x8000], None)]
)
async def test_fault_17_a_scale_factor_comes_in_the_request_of_its_value(tmp_path, words, kw):
    async with serving_registers({0: words}) as peer:
        profile = meter_profile(tmp_path, "address: 0, type: int16, scale_at: 2, scale: 0.001")
        assert (await (await peer.connect(METER, profile)).read()).kw == approx(kw)
        assert set(peer.reads) == {(0, 3)}


async def test_fault_18_word_order_and_sign_are_declared_and_an_address_off_by_one_is_refused(tmp_path):
    async with serving_registers({0: [0x9C8A, 0x44E3, 0x7F00, 0x7F00]}) as peer:
        profile = meter_profile(tmp_path, "address: 0, type: float32, word_order: low_first, scale: -0.001")
        assert (await (await peer.connect(METER, profile)).read()).kw == approx(-1.820892)
        assert (await (await peer.connect(METER, profile, invert_power=True)).read()).kw == approx(1.820892)
        meter = await peer.connect(METER, meter_profile(tmp_path, "address: 2, type: float32"))
        with pytest.raises(DeviceError, match=r"at holding register 2, which cannot be right.*count from 0"):
            await meter.read()


async def test_a_charger_s_failsafe_and_watchdog_come_first_and_spare_its_flash():
    async with serving_registers({257: [15000, 0], 261: [0, 0]}, {5: [7], 14: [4100]}) as peer:
        charger = await peer.connect(CHARGER, "heidelberg_energy_control", safe_kw=4.14)
        assert (await charger.read(), charger.status().has_timer) == (
            Reading(approx(4.1), plugged=True),
            True,
        )
        await charger.control(Order(7, 600, 4.14))
        assert peer.take_writes() == [(6, 258, [4]), (6, 262, [60]), (6, 257, [65535]), (6, 261, [101])]
        await charger.control(Order(4.1, 600, 4.14))
        assert peer.take_writes() == [(6, 261, [0])]
        await (await peer.connect(CHARGER, "heidelberg_energy_control")).release(0)  # as after its restart
        peer.writes.clear()
        await charger.release(4.14)
        assert peer.take_writes() == [(6, 262, [60]), (6, 261, [60])]


async def test_a_fallback_current_above_the_safe_one_is_no_timer():
    holding = {344: floats(0), 1201: [0x4100, 0, 0, 0, 0, 0, 0, 0, 0, *floats(0, 10), 1, 3]}
    async with serving_registers(holding) as peer:
        for safe_kw, has_timer in ((4.14, False), (6.9, True)):
            charger = await peer.connect(CHARGER | {"switches_phases": True}, "alfen_eve", safe_kw)
            assert charger.status().has_timer is has_timer
        await charger.control(Order(2.3, 60, 6.9, phases=1))
        assert peer.writes == [(16, 1215, [1]), (16, 1210, floats(10))]
        with pytest.raises(DeviceError, match="would run out between renewals"):
            await charger.control(Order(2.3, 600, 6.9))


async def test_fault_26_each_mode_sets_every_register():
    async with serving_registers({30845: [0, 50], 40236: [0, 0], 40793: [0] * 10}, {31393: [0] * 4}) as peer:
        battery = await peer.connect(BATTERY, "sma_storage")
        for kw, values in (
            (3, [2289, 3000, 3000, 0, 0, 0]),
            (-2, [2290, 0, 0, 2000, 2000, 0]),
            (0, [2424, *[0] * 5]),
        ):
            await battery.control(Order(kw, 60, None))
            assert [words[1] for _, _, words in peer.take_writes()] == values
        await battery.release(None)
        assert [words[1] for _, _, words in peer.writes] == [2424, 0, 50000, 0, 40000, 0]


@pytest.mark.parametrize("mode", [1, 3])
async def test_a_setting_that_the_owner_must_make_is_checked_before_any_order(mode):
    async with serving_registers({37: [0], 842: [0, 50], 2902: [mode]}, units=(1, 100)) as peer:
        battery = await peer.connect(BATTERY, "victron_gx")
        if mode == 3:
            await battery.control(Order(-40, 60, None))
        else:
            with pytest.raises(DeviceError, match=r"2902 is 1, not 3.*External control"):
                await battery.control(Order(-40, 60, None))
        assert peer.writes == [(16, 37, [0x8000])] * (mode == 3)  # clamped, not wrapped round to charging


async def test_a_relay_on_a_coil_needs_a_load_of_one_step(tmp_path):
    on, off = (f"[{{address: 3, table: coil, type: bool, value: {value}}}]" for value in ("true", "false"))
    (tmp_path / "relay.yaml").write_text(
        "version: 1\nmanufacturer: Acme\nmodel: R\nprotocol: modbus\nsource: a test\ntried: here\nload:\n"
        f"  read: {{on: {{address: 3, table: coil, type: bool}}}}\n  hold: {on}\n  hold_zero: {off}\n"
        f"  release: {on}\n  release_zero: {off}\n  samples: [{{raw: {{3: 1}}, reads: {{on: true}}}}]\n"
    )
    load = {"kind": "curtailable_load", "rated_kw": 3}
    async with serving_registers() as peer:
        relay = await peer.connect(load | {"steps": 1}, tmp_path / "relay.yaml")
        for kw, taken_kw in ((3, 3), (2.9, 0)):
            await relay.control(Order(kw, 60, None))
            assert await relay.read() == Reading(taken_kw)
        with pytest.raises(DeviceError, match="Set `steps: 1`"):
            await (await peer.connect(load, tmp_path / "relay.yaml")).control(Order(1, 60, None))


@pytest.mark.parametrize("name", ["fronius_gen24", "solaredge"])
async def test_the_samples_of_sunspec_profiles(name):
    for kind, role in load_profile(name).roles.items():
        for sample in role.samples:
            async with serving({int(model): points for model, points in sample.raw.items()}) as peer:
                reading = await (await peer.connect(kind, profile=name, unit=1)).read()
                assert {signal: getattr(reading, signal) for signal in sample.reads} == approx(sample.reads)


@pytest.mark.parametrize("line", ["tcp", "serial"])
async def test_mbpoll_reads_and_commands_the_emulator(tool, line):
    profiles = {"meter": "eastron_sdm630", "car": "heidelberg_energy_control"}
    async with running(f"modbus-{line}", devices={"meter": METER, "car": CHARGER}, profiles=profiles) as rig:

        async def mbpoll(name, *arguments, values=()):
            link = rig.emulator.link(name)
            way = ["-m", "rtu", "-P", "none", link.serial] if link.serial else ["-p", link.port, link.host]
            status, output = await run_tool(tool("mbpoll"), "-0", "-1", "-o", 10, *arguments, *way, *values)
            assert status == 0, output
            return output

        assert re.search(r"\[52\]:\s+10000\s", await mbpoll("meter", "-t", "3:float", "-B", "-r", 52))
        for address, value in ((258, 4), (262, 60), (257, 30000), (261, 100)):
            await mbpoll("car", "-r", address, values=[value])
        assert rig.plant.devices["car"].order_kw == approx(6.9)
        await rig.step(30)
        assert rig.plant.devices["car"].order_kw == approx(4.14)


async def test_mbpoll_writes_a_whole_order_to_the_generic_map(tool):
    async with running("modbus") as rig:
        words = [*floats(60, float("nan"), -7.5, float("nan")), 0, 1]
        await run_tool(
            tool("mbpoll"), "-0", "-r", 100, "-p", rig.emulator.link("battery").port, "127.0.0.1", *words
        )
        battery = rig.plant.devices["battery"]
        assert (battery.order_kw, battery.expires_at) == (-7.5, rig.time + 60)
