"""The exact writes, as a server that we did not write sees them."""

import pytest

from edge.adapters.base import Order
from edge.errors import DeviceError
from tests.edge.adapters.sunspec_peer import serving

INVERTER = {103: {"W": 0, "W_SF": 0, "St": 4}, 121: {"WMax": 10000, "WMax_SF": 1}}
TIMER = {"WSetEna": 0, "WSetMod": 0, "WSetEnaRvrt": 1, "WSetRvrtTms": 0}
WATTS = INVERTER | {704: TIMER | {"WSet": 0, "WSetRvrt": 99, "WSet_SF": 1}}
PERCENT = INVERTER | {704: TIMER | {"WSetPct": 0, "WSet_SF": 0, "WSetPct_SF": -1}}
LIMIT = INVERTER | {
    704: {"WMaxLimPctEna": 0, "WMaxLimPct": 1000, "WMaxLimPct_SF": -1}
    | {"WMaxLimPctRvrt": 0, "WMaxLimPctEnaRvrt": 0, "WMaxLimPctRvrtTms": 0}
}
OLD_LIMIT = INVERTER | {
    123: {"Conn": 0, "WMaxLim_Ena": 0, "WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLimPct_RvrtTms": 60}
}
RATES = INVERTER | {
    124: {"WChaMax": 20000, "WChaMax_SF": 0, "StorCtl_Mod": 0, "OutWRte": 10000, "InWRte": 10000}
    | {"InOutWRte_SF": -2, "InOutWRte_RvrtTms": 0, "ChaGriSet": 0}
}


async def writes_of(peer, call):
    await call
    return " ".join(f"{name}={raw}" for name, raw in peer.take_writes())


async def test_a_setpoint_comes_after_its_timer_and_a_renewal_leaves_the_settings():
    async with serving(WATTS) as peer:
        adapter = await peer.connect("battery")
        order = Order(12.349, 60.5, None)
        first = "WSetRvrt=0 WSetEnaRvrt=0 WSetRvrtTms=60 WSet=-1234 WSetMod=1 WSetEna=1"
        assert await writes_of(peer, adapter.control(order)) == first
        assert await writes_of(peer, adapter.control(order)) == "WSetRvrtTms=60 WSet=-1234 WSetEna=1"
        peer.set(704, **TIMER, WSet=0, WSetRvrt=99)  # it has restarted, and our connection lives on
        assert await writes_of(peer, adapter.control(order)) == first
        assert await writes_of(peer, adapter.release(None)) == "WSetEna=0 WSet=0 WSetRvrtTms=0"


async def test_a_setpoint_in_percent_where_watts_are_not_implemented():
    async with serving(PERCENT) as peer:
        adapter = await peer.connect("battery", invert_setpoint=True)
        writes = await writes_of(peer, adapter.control(Order(25, 60, None)))
        assert writes == "WSetEnaRvrt=0 WSetRvrtTms=60 WSetPct=250 WSetMod=0 WSetEna=1"
        assert adapter.status().resolution_kw == pytest.approx(0.1)


async def test_a_cap_reverts_to_the_safe_cap():
    async with serving(LIMIT) as peer:
        adapter = await peer.connect("pv")
        assert await writes_of(peer, adapter.control(Order(-50.09, 60, -20))) == (
            "WMaxLimPctRvrt=200 WMaxLimPctEnaRvrt=1 WMaxLimPctRvrtTms=60 WMaxLimPct=500 WMaxLimPctEna=1"
        )
        assert adapter.status().has_timer
        writes = await writes_of(peer, adapter.release(-20))
        assert writes == "WMaxLimPct=200 WMaxLimPctRvrtTms=0 WMaxLimPctEna=1"
        assert "WMaxLimPct=1000" in await writes_of(peer, adapter.control(Order(-500, 60, -20)))
        assert "WMaxLimPct=0" in await writes_of(peer, adapter.control(Order(5, 60, -20)))


async def test_model_123_never_lets_its_timer_lift_a_needed_cap():
    async with serving(OLD_LIMIT) as peer:
        adapter = await peer.connect("pv")
        writes = await writes_of(peer, adapter.control(Order(-50, 30, -20)))
        assert writes == "WMaxLimPct_RvrtTms=0 WMaxLimPct=50 WMaxLim_Ena=1"
        assert not adapter.status().has_timer
        assert await writes_of(peer, adapter.release(-20)) == "WMaxLimPct=20 WMaxLim_Ena=1"


async def test_model_123_has_a_timer_where_no_cap_is_needed():
    async with serving(OLD_LIMIT) as peer:
        assert not (await peer.connect("pv")).status().has_timer
        peer.context.safe_kw["pv"] = -80
        adapter = await peer.connect("pv")
        assert adapter.status().has_timer
        writes = await writes_of(peer, adapter.control(Order(-50, 30, -80)))
        assert writes == "WMaxLimPct_RvrtTms=30 WMaxLimPct=50 WMaxLim_Ena=1"
        writes = await writes_of(peer, adapter.release(-80))
        assert writes == "WMaxLim_Ena=0 WMaxLimPct=100 WMaxLimPct_RvrtTms=0"


async def test_model_704_with_no_revert_value_is_no_safe_timer_either():
    async with serving(LIMIT) as peer:
        peer.set(704, WMaxLimPctRvrt=None, WMaxLimPctRvrtTms=60)
        adapter = await peer.connect("pv")
        writes = await writes_of(peer, adapter.control(Order(-50, 60, -20)))
        assert writes == "WMaxLimPctRvrtTms=0 WMaxLimPct=500 WMaxLimPctEna=1"
        assert not adapter.status().has_timer


async def test_fault_26_each_mode_sets_every_register_involved():
    async with serving(RATES) as peer:
        adapter = await peer.connect("battery")
        for kw, registers in (
            (5, "ChaGriSet=1 OutWRte=-2500 InWRte=2500"),
            (0, "ChaGriSet=0 OutWRte=0 InWRte=0"),
            (-30, "OutWRte=10000 InWRte=-10000"),
            (5, "ChaGriSet=1 OutWRte=-2500 InWRte=2500"),
        ):
            writes = await writes_of(peer, adapter.control(Order(kw, 60, None)))
            assert writes == f"InOutWRte_RvrtTms=60 {registers} StorCtl_Mod=3"
        await adapter.connect()
        writes = await writes_of(peer, adapter.release(None))
        assert writes == "StorCtl_Mod=0 OutWRte=10000 InWRte=10000 ChaGriSet=0 InOutWRte_RvrtTms=0"
        reading = await adapter.read()
        assert (reading.max_charge_kw, reading.max_discharge_kw) == (20, 20)


async def test_fault_17_a_write_uses_the_scale_factor_and_rating_of_that_moment():
    async with serving(LIMIT) as peer:
        adapter = await peer.connect("pv")
        await writes_of(peer, adapter.control(Order(-40, 60, -20)))
        peer.set(704, WMaxLimPct_SF=-2)
        peer.set(121, WMax=5000)
        writes = await writes_of(peer, adapter.control(Order(-40, 60, -20)))
        assert writes == "WMaxLimPctRvrt=4000 WMaxLimPctRvrtTms=60 WMaxLimPct=8000 WMaxLimPctEna=1"
        peer.set(704, WMaxLimPct_SF=None)
        with pytest.raises(DeviceError, match="scale factor"):
            await adapter.control(Order(-40, 60, -20))
        assert peer.writes == []


async def test_a_refused_timer_stops_the_setpoint_unless_the_link_does_without():
    async with serving(RATES) as peer:
        adapter = await peer.connect("battery")
        peer.read_only = {40000 + peer.points[124, "InOutWRte_RvrtTms"][0]}
        with pytest.raises(DeviceError, match="refused to write InOutWRte_RvrtTms of model 124"):
            await adapter.control(Order(-5, 60, None))
        assert peer.writes == []
        adapter = await peer.connect("battery", use_timer=False)
        assert "InWRte=-2500" in await writes_of(peer, adapter.control(Order(-5, 60, None)))
        assert not adapter.status().has_timer


@pytest.mark.parametrize(
    ("newer", "link", "point"),
    [(WATTS[704], {}, "WSet="), ({}, {}, "InWRte="), (WATTS[704], {"control_model": 124}, "InWRte=")],
)
async def test_the_choice_between_models(newer, link, point):
    async with serving(RATES | {704: newer}) as peer:
        adapter = await peer.connect("battery", **link)
        assert point in await writes_of(peer, adapter.control(Order(5, 60, None)))


async def test_an_inverter_with_no_control_is_read_and_its_controls_are_found_when_it_wakes():
    async with serving(INVERTER | {123: {}}) as peer:
        adapter = await peer.connect("pv")
        await adapter.release(-80)
        for call in (lambda: adapter.control(Order(-5, 60, -5)), lambda: adapter.release(-5)):
            with pytest.raises(DeviceError, match="curtailable: false"):
                await call()
        peer.set(123, **OLD_LIMIT[123])
        assert "WMaxLimPct=5 " in await writes_of(peer, adapter.control(Order(-5, 60, -5)))


async def test_reactive_power_follows_the_real_and_is_enabled_last():
    points = {
        "WSetEna": 0,
        "WSet": 0,
        "WSet_SF": 0,
        "VarSetEna": 0,
        "VarSetMod": 0,
        "VarSet": 0,
        "VarSet_SF": 1,
    }
    async with serving({701: {"W": 0, "W_SF": 0}, 704: points | {"VarSetRvrtTms": 0}}) as peer:
        adapter = peer.adapter("battery")
        adapter.device = adapter.device.model_copy(update={"max_kva": 60})
        await adapter.connect()
        await adapter.control(Order(-5, 60, None, kvar=2.019))
        reactive = [("VarSetRvrtTms", 60), ("VarSet", -201), ("VarSetMod", 4), ("VarSetEna", 1)]
        assert peer.take_writes() == [("WSet", 5000), ("WSetEna", 1), *reactive]
        await adapter.release(None)
        assert peer.take_writes()[-1] == ("VarSetEna", 0)
