import json
import math
import struct

import pytest
from pytest import approx

from edge.adapters.base import Order
from edge.devices import Reading
from edge.errors import DeviceError
from tests.edge.adapters.sunspec_peer import serving

INVERTER = {"W": 1234, "W_SF": 1, "St": 4}


def dump(shared, name):
    data = json.loads((shared / "data" / "devices" / f"{name}.json").read_text())
    return serving({}, base=data["base_address"], registers=data["registers"])


@pytest.mark.parametrize(
    ("name", "kind", "reading", "identity"),
    [
        ("sma_sunny_boy_day", "pv", Reading(approx(-3.68)), "SMA SB3.6-1AV-41"),
        ("sma_sunny_boy_night", "pv", Reading(0.0, asleep=True), "SMA SB3.6-1AV-41"),
        ("fimer_pvs", "pv", Reading(approx(-141.38)), "FIMER -3Q58-"),
        ("simulated_der_700", "battery", Reading(approx(-9.8), 0, 10, 10), "DERSec DER Simulator"),
    ],
)
async def test_register_dumps(shared, name, kind, reading, identity):
    async with dump(shared, name) as peer:
        adapter = await peer.connect(kind)
        assert await adapter.read() == reading
        assert adapter.status().identity == identity
        assert peer.writes == []


async def test_a_listed_storage_model_does_not_make_a_battery(shared):
    async with dump(shared, "sma_sunny_boy_day") as peer:
        with pytest.raises(DeviceError, match="neither a state of charge nor a storage control"):
            await peer.connect("battery")


async def test_a_real_inverter_is_capped_without_touching_its_connect_point(shared):
    async with dump(shared, "sma_sunny_boy_day") as peer:
        adapter = await peer.connect("pv")
        await adapter.control(Order(-1.84, 60, -1))
        (limit, percent), (enable, on) = peer.writes
        assert peer.registers[limit - 40000 - 5] == 123
        assert (percent, enable - limit, on) == (5000, 4, 1)
        assert not adapter.status().has_timer


@pytest.mark.parametrize("model", [101, 102, 103, 111, 112, 113, 701, 201, 202, 203, 204, 211, 212, 213, 214])
async def test_every_power_model_and_its_sign(model):
    points = {"W": -12340.0} if model % 100 > 10 else {"W": -1234, "W_SF": 1}
    async with serving({model: points}) as peer:
        is_meter = model // 100 == 2
        adapter = await peer.connect("meter" if is_meter else "pv")
        assert await adapter.read() == Reading(approx(-12.34 if is_meter else 12.34))


@pytest.mark.parametrize(("base", "link"), [(0, {}), (50000, {}), (1000, {"base": 1000})])
async def test_other_bases_unknown_models_and_short_lengths(base, link):
    async with serving({1: [0x4100] + [0] * 64, 64999: [7] * 300, 103: INVERTER}, base=base) as peer:
        adapter = await peer.connect("pv", **link)
        assert (await adapter.read()).kw == approx(-12.34)
        assert adapter.status().identity == "A"


async def test_a_short_model_and_a_chain_with_no_end_marker():
    async with serving({204: [0] * 16 + [500, 0, 0, 0, 1]}) as peer:
        peer.refused = {40000 + len(peer.registers) - 2}
        assert (await (await peer.connect("meter")).read()).kw == 5


async def test_a_wrong_device_is_named_with_what_it_has():
    async with serving({1: {}, 103: INVERTER}) as peer:
        with pytest.raises(DeviceError, match=r"unit 1: none of its models \(1, 103\) gives a meter's power"):
            await peer.connect("meter")
        with pytest.raises(DeviceError, match="no SunSpec marker at 40002"):
            await peer.connect("pv", base=40002)
        with pytest.raises(DeviceError, match=r"unit 9: .*Check the link's unit"):
            await peer.connect("pv", unit=9)


async def test_a_map_that_moves_is_not_read_as_values():
    async with serving({103: INVERTER}) as peer:
        adapter = await peer.connect("pv")
        peer.registers[2] = 113
        with pytest.raises(DeviceError, match="model 103 is no longer at 40002"):
            await adapter.read()


async def test_neighbouring_models_share_a_request_unless_the_device_refuses():
    async with serving({103: INVERTER, 713: {"SoC": 55, "Pct_SF": 0}}) as peer:
        adapter = await peer.connect("battery")
        peer.reads.clear()
        assert (await adapter.read()).soc == 0.55
        assert len(peer.reads) == 1
        peer.refused = {40050}
        assert await adapter.read() == Reading(approx(-12.34), 0.55)


@pytest.mark.parametrize(
    ("model", "points", "asleep"),
    [
        (103, {"St": 2, "W": 3, "W_SF": 0}, True),
        (103, {"St": 8, "W": 0, "W_SF": 0}, True),
        (103, {}, True),
        (113, {"St": 1, "W": math.nan}, True),
        (701, {"InvSt": 1}, True),
        (701, {"InvSt": 0, "W": 900, "W_SF": 0}, False),
        (103, {"St": 7}, False),
        (103, {"St": 4, "W": 0, "W_SF": 0}, False),
    ],
)
async def test_fault_15_which_states_are_sleep(model, points, asleep):
    async with serving({model: points}) as peer:
        assert (await (await peer.connect("pv")).read()).asleep is asleep


async def test_fault_16_a_point_that_is_not_implemented_gives_way_to_another_model():
    storage = {713: {"SoC": 612, "Pct_SF": -1}, 124: {"ChaState": 60, "ChaState_SF": 0}}
    async with serving({113: {"W": math.nan, "St": 4}} | storage) as peer:
        adapter = await peer.connect("battery")
        assert await adapter.read() == Reading(None, approx(0.612))
        peer.set(113, W=-2000.0)
        peer.set(713, Pct_SF=None)
        assert await adapter.read() == Reading(2, 0.6)
        peer.set(124, ChaState=None)
        assert await adapter.read() == Reading(2, None)


async def test_fault_16_a_meter_with_no_power_is_not_read_as_zero():
    async with serving({203: {"W_SF": 0, "WphA": 0, "WphB": 0, "WphC": 0}}) as peer:
        assert await (await peer.connect("meter")).read() == Reading()


async def test_fault_17_a_scale_factor_is_read_with_its_value():
    async with serving({701: {"W": 1234, "W_SF": 1, "InvSt": 3}}) as peer:
        adapter = await peer.connect("pv")
        assert (await adapter.read()).kw == approx(-12.34)
        peer.set(701, W=9876, W_SF=-2)
        peer.reads.clear()
        assert (await adapter.read()).kw == approx(-0.09876)
        assert len(peer.reads) == 1


async def test_the_lowest_live_limit_counts_and_unfilled_ratings_do_not():
    bank = {"SoC": 50, "SoC_SF": 0, "W": 0, "W_SF": 0, "V": 400, "V_SF": 0, "AChaMax": 10, "AMax_SF": 0}
    bank |= {"WChaRteMax": 9000, "WDisChaRteMax": 8000, "WChaDisChaMax_SF": 0}
    async with serving({802: bank, 702: [0] * 50}) as peer:
        assert await (await peer.connect("battery")).read() == Reading(0, 0.5, 4, 8)


def module(name, watts):
    return [1, *struct.unpack(">8H", name.encode().ljust(16, b"\0")), 0, 0, watts] + [0] * 8


@pytest.mark.parametrize(
    "battery_side",
    [
        {802: {"W": -3000, "W_SF": 0}},
        {160: [0] * 8 + module("MPPT 1", 15340) + module("StCha 2", 3000) + module("StDisCha 3", 0)},
    ],
)
async def test_a_hybrid_inverter_is_split_into_battery_and_pv(battery_side):
    async with serving({103: INVERTER, 124: {"ChaState": 60, "ChaState_SF": 0}} | battery_side) as peer:
        adapters = [peer.adapter("battery"), peer.adapter("pv")]
        for adapter, kw in zip(adapters, (3, -15.34), strict=True):
            await adapter.connect()
            assert (await adapter.read()).kw == approx(kw)


async def test_a_hybrid_inverter_is_never_counted_twice():
    async with serving({103: INVERTER, 124: {"ChaState": 60, "ChaState_SF": 0}}) as peer:
        pv = await peer.connect("pv")
        peer.adapter("battery")
        with pytest.raises(DeviceError, match="devices at this unit have changed"):
            await pv.read()
        with pytest.raises(DeviceError, match="only their summed power"):
            await pv.connect()
        peer.adapter("battery", unit=2)
        await pv.connect()
        assert (await pv.read()).kw == approx(-12.34)
