"""Our own adapters and profiles pass the suite that plug-ins are held to, and faulty ones do not."""

from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from edge.adapters.modbus.adapter import ModbusAdapter
from edge.adapters.profiles.library import built_in_names, load_profile
from hil.broker import Broker
from hil.emulators.bacnet import BacnetEmulator
from hil.emulators.conformance import AdapterConformance, started
from hil.emulators.iec61850 import Iec61850Emulator
from hil.emulators.modbus import ModbusEmulator
from hil.emulators.mqtt import MqttEmulator
from hil.emulators.ocpp import OcppEmulator
from hil.emulators.opcua import OpcUaEmulator
from hil.emulators.sunspec import SunSpecEmulator

INVERTING = ("meter", "battery", "pv", "generator")
LOADS = ("curtailable_load", "deferrable_load")
EVERY_KIND = (*INVERTING, "charger", *LOADS)
PLC_PROFILE = str(Path(__file__).parent / "peers" / "plc_battery.yaml")


def suite(kinds, emulator_class, settings=None, **options):
    class Suite(AdapterConformance):
        @asynccontextmanager
        async def serve(self, device):
            if emulator_class is not MqttEmulator:
                async with started(emulator_class([device], **options)) as emulator:
                    yield emulator
                return
            async with (
                started(Broker()) as broker,
                started(MqttEmulator([device], broker, **options)) as emulator,
            ):
                yield emulator

    Suite.kinds, Suite.settings = kinds, settings or {}
    if kinds == ("meter",):
        Suite.test_orders_act_and_a_release_lasts = None
        Suite.test_a_lease_lasts_while_renewed_and_ends_as_its_status_says = None
    return Suite


TestSunSpec = suite(INVERTING, SunSpecEmulator)
TestSunSpecOnRtu = suite(("battery",), SunSpecEmulator, line="rtu", family="100")
TestModbus = suite(EVERY_KIND, ModbusEmulator)
TestMqtt = suite(("meter", "battery", "charger"), MqttEmulator)
TestOpcUa = suite(("meter", "battery", "charger"), OpcUaEmulator)
TestOpcUaProfile = suite(("battery",), OpcUaEmulator, profiles={"device": PLC_PROFILE})
TestIec61850 = suite(INVERTING, Iec61850Emulator)
TestIec61850Selecting = suite(("pv",), Iec61850Emulator, control_model=4)
TestBacnet = suite(("meter", *LOADS, "thermostatic_load"), BacnetEmulator)
TestBacnetRelay = suite(LOADS[1:], BacnetEmulator, {"steps": 1})
TestBacnetStages = suite(LOADS[:1], BacnetEmulator, {"steps": 2})
TestOcpp16 = suite(("charger",), OcppEmulator, version="1.6")
TestOcpp201 = suite(("charger",), OcppEmulator, version="2.0.1")

for name in built_in_names():
    profile = load_profile(name)
    emulator_class = {"modbus": ModbusEmulator, "mqtt": MqttEmulator}.get(profile.protocol)
    for role_name, role in profile.roles.items() if emulator_class and name != "generic" else ():
        kinds = (role_name,) if role_name != "load" else LOADS if role.is_relay else LOADS[:1]
        settings = {"steps": 1} if role.is_relay else {}
        globals()[f"Test_{name}_{role_name}"] = suite(
            kinds, emulator_class, settings, profiles={"device": name}
        )


@pytest.mark.parametrize(
    ("change", "test", "complaint"),
    [
        (lambda order: replace(order, kw=-order.kw), "test_orders_act_and_a_release_lasts", "after an order"),
        (
            lambda order: replace(order, lease_s=3600),
            "test_a_lease_lasts_while_renewed_and_ends_as_its_status_says",
            "has_timer is true",
        ),
    ],
)
def test_the_suite_fails_a_faulty_adapter(monkeypatch, change, test, complaint):
    control = ModbusAdapter.control
    monkeypatch.setattr(ModbusAdapter, "control", lambda self, order: control(self, change(order)))
    with pytest.raises(AssertionError, match=complaint):
        getattr(TestModbus(), test)("battery")
