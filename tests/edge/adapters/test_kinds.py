"""Chargers, loads, generators, wind, reactive power and the meter's signals, on every protocol."""

import pytest
from pydantic import ValidationError
from pytest import approx

from edge.adapters.base import Order
from edge.devices import Reading
from edge.site.schema import Site
from hil.plant import Car
from tests.hil.emulators.rig import DEVICES, running

METER = {"meter": DEVICES["meter"]}
CHARGER = {"kind": "charger", "switches_phases": True, "max_discharge_kw": 4}
LOADS = {
    "lights": {"kind": "curtailable_load", "rated_kw": 6},
    "pump": {"kind": "deferrable_load", "rated_kw": 6, "energy_kwh": 10, "steps": 3},
    "tank": {"kind": "thermostatic_load", "rated_kw": 6, "min_c": 50, "max_c": 60}
    | {"c_per_kwh": 4, "time_constant": "20h"},
}
INVERTING = {
    "battery": DEVICES["battery"] | {"max_kva": 60},
    "wind": {"kind": "wind", "rated_kw": 40, "max_kva": 60},
    "diesel": {"kind": "generator", "rated_kw": 40, "cost_per_kwh": 0.4, "max_kva": 60},
}

any_kind = pytest.mark.parametrize("protocol", ["modbus", "mqtt", "opcua"])


@any_kind
async def test_a_charger_tells_of_its_car_and_takes_caps_phases_and_discharge(protocol):
    async with running(protocol, devices={"car": CHARGER} | METER) as rig:
        adapter, charger = await rig.connect("car"), rig.plant.chargers["car"]
        assert await adapter.read() == Reading(0, plugged=False)
        charger.car = Car(50, told_kwh=20, told_departure=rig.time + 7201)
        told = {"plugged": True, "wanted_kwh": 20, "departure": rig.time + 7201}
        # 3 kW is under 6 A on three phases, and 13 A on one.
        for kw, phases, taken_kw in ((7, None, 6.969), (3, None, 0), (3, 1, 2.99), (-9, None, -4)):
            await adapter.control(Order(kw, 60, 4.14, phases))
            await rig.step()
            assert await adapter.read() == Reading(approx(taken_kw), **told)
            assert charger.order_kw == approx(taken_kw)
        await rig.step(60)
        assert (charger.order_kw, charger.order_phases) == (approx(4.14), None)


@any_kind
async def test_loads_take_their_steps_and_go_back_to_their_own_mode(protocol):
    async with running(protocol, devices=LOADS | METER) as rig:
        adapters = [await rig.connect(name) for name in LOADS]
        for adapter in adapters:
            await adapter.control(Order(5, 60, None))
        await rig.step()
        readings = [await adapter.read() for adapter in adapters]
        assert [reading.kw for reading in readings] == approx([5, 4, 5])
        assert readings[2].temperature_c == approx(rig.plant.rooms["tank"].temperature_c)
        await adapters[0].release(None)
        assert rig.plant.devices["lights"].order_kw is None
        await rig.step(60)
        assert [rig.plant.devices[name].order_kw for name in LOADS] == [None] * 3


@pytest.mark.parametrize(
    "protocol", ["sunspec", "sunspec-100", "sunspec-float", "modbus", "mqtt", "opcua", "iec61850"]
)
async def test_inverters_and_generators_take_real_and_reactive_power(protocol):
    async with running(protocol, devices=INVERTING | METER) as rig:
        rig.plant.surroundings.wind_kw = 30
        await rig.step()
        for name in INVERTING:
            adapter, device = await rig.connect(name), rig.plant.devices[name]
            for kvar in (12, -8, None, 4):
                await adapter.control(Order(-20, 60, None, kvar=kvar))
                await rig.step()
                reading = await adapter.read()
                assert (reading.kw, reading.kvar, device.kvar) == approx((-20, kvar or 0, kvar or 0))
            await adapter.release(None)
            assert device.order_kvar is None


@pytest.mark.parametrize(
    "protocol", ["sunspec", "sunspec-float", "modbus", "mqtt", "opcua", "iec61850", "bacnet"]
)
async def test_a_meter_gives_each_phase_with_its_direction(protocol):
    async with running(protocol, grid={"max_current_a": 100}) as rig:
        around = rig.plant.surroundings
        around.load_shares, around.load_kvar = (1, 0, 0), 3
        await rig.step(load_kw=6.9, pv_kw=6.9)
        for sign in (1, -1):
            reading = await (await rig.connect("meter", invert_power=sign < 0)).read()
            assert (*reading.currents_a, reading.kvar) == approx([sign * each for each in (20, -10, -10, 3)])


@pytest.mark.parametrize("protocol", ["modbus", "mqtt", "opcua", "iec61850", "bacnet"])
async def test_a_meter_signals_an_island_and_a_dimming_order(protocol):
    async with running(protocol) as rig:
        meter, around = await rig.connect("meter"), rig.plant.surroundings
        for around.islanded, around.import_limit_kw in ((True, 4.25), (False, None)):
            await rig.step()
            reading = await meter.read()
            assert (reading.islanded, reading.import_limit_kw) == (around.islanded, around.import_limit_kw)


@pytest.mark.parametrize("device", [CHARGER, *LOADS.values()])
def test_sunspec_is_refused_where_it_has_no_model(device):
    linked = device | {"link": {"protocol": "sunspec", "host": "127.0.0.1"}}
    with pytest.raises(ValidationError, match=f"SunSpec has no model for a {device['kind']}"):
        Site.model_validate({"name": "x", "devices": {"a": linked} | METER})
