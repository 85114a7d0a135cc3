import asyncio
import base64
import json
import logging
import ssl
import time
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus, WebSocketException

from edge.adapters import Context, DeviceError, Order, Reading
from edge.adapters.ocpp.central import stop_listening
from edge.adapters.ocpp.connector import Connector
from edge.adapters.ocpp.rpc import NO_LOG, format_time, parse_time
from edge.adapters.ocpp.station import Station
from edge.adapters.registry import create_adapter
from edge.devices import Charger
from edge.devices.links import OcppLink
from hil.emulators.base import WireFault
from hil.plant import Car
from tests.hil.emulators.rig import running

PASSWORD = "open-sesame-0123456789"
SITE = {"car": {"kind": "charger", "switches_phases": True}, "meter": {"kind": "meter"}}
both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


@pytest.fixture
async def gateway(free_port, monkeypatch):
    """Makes an adapter that is listening, and has not been called yet."""
    monkeypatch.setenv("CHARGER_PASSWORD", PASSWORD)

    async def listen(**link):
        link = {
            "protocol": "ocpp",
            "station": "CP 1",
            "port": free_port,
            "password_env": "CHARGER_PASSWORD",
        } | link
        context = Context(lambda: listen.time)
        impatient, adapter = (
            create_adapter(
                "car", Charger.model_validate(SITE["car"] | {"link": link | {"timeout": wait}}), context
            )
            for wait in ("1ms", "30s")
        )
        with suppress(DeviceError):
            await impatient.connect()
        await impatient.close()
        listen.impatient = impatient
        return adapter

    listen.time = 0.0
    yield listen
    await stop_listening("127.0.0.1", free_port)


def dial(port, station="CP%201", password=PASSWORD, scheme="ws", **options):
    login = base64.b64encode(f"CP 1:{password}".encode()).decode()
    headers = {"Authorization": f"Basic {login}"} if password is not None else {}
    url = f"{scheme}://127.0.0.1:{port}/ocpp/{station}"
    return connect(
        url, subprotocols=["ocpp1.6"], additional_headers=headers, proxy=None, logger=NO_LOG, **options
    )


def opening(version, now):
    if version == "1.6":
        phases = [
            {"measurand": "Power.Active.Import", "phase": f"L{n}", "unit": "kW", "value": "2.3"}
            for n in (1, 2, 3)
        ]
        return [
            ["BootNotification", {"chargePointVendor": "Acme", "chargePointModel": "Wall"}],
            ["Heartbeat", {}],
            ["StatusNotification", {"connectorId": 1, "errorCode": "NoError", "status": "Charging"}],
            ["MeterValues", {"connectorId": 1, "meterValue": [{"timestamp": now, "sampledValue": phases}]}],
            ["StartTransaction", {"connectorId": 1, "idTag": "A1", "meterStart": 0, "timestamp": now}],
            ["Authorize", {"idTag": "stranger"}],
        ]
    power = {"measurand": "Power.Active.Import", "value": 69, "unitOfMeasure": {"unit": "W", "multiplier": 2}}
    event = {"eventType": "Started", "timestamp": now, "triggerReason": "CablePluggedIn", "seqNo": 0}
    event |= {"transactionInfo": {"transactionId": "t", "chargingState": "Charging"}, "evse": {"id": 1}}
    event |= {"meterValue": [{"timestamp": now, "sampledValue": [power]}]}
    return [
        [
            "BootNotification",
            {"reason": "PowerUp", "chargingStation": {"vendorName": "Acme", "model": "Wall"}},
        ],
        ["Heartbeat", {}],
        [
            "StatusNotification",
            {"timestamp": now, "connectorStatus": "Occupied", "evseId": 1, "connectorId": 1},
        ],
        ["TransactionEvent", event | {"idToken": {"idToken": "A1", "type": "ISO14443"}}],
        ["Authorize", {"idToken": {"idToken": "stranger", "type": "ISO14443"}}],
    ]


@both_versions
async def test_a_strict_charger_that_we_did_not_write_over_tls(
    version, gateway, node_peer, free_port, certificates
):
    certificate, key = certificates["server"]
    adapter = await gateway(certificate=certificate, private_key=key, cards=["a1"])
    arguments = (f"wss://127.0.0.1:{free_port}", version, certificate)
    async with node_peer("ocpp_charger.js", *arguments, CHARGER_PASSWORD=PASSWORD) as charger:
        answers = []
        for call in opening(version, format_time(time.time())):
            charger.tell(call)
            answers.append((await charger.hear())["answer"])
        cards = [(each.get("idTagInfo") or each["idTokenInfo"])["status"] for each in answers[-2:]]
        assert (answers[0]["status"], cards) == ("Accepted", ["Accepted", "Invalid"])

        await adapter.connect()
        assert adapter.status().identity == "Acme Wall"
        assert await adapter.read() == Reading(approx(6.9), plugged=True)
        gateway.time = 31
        assert await adapter.read() == Reading(None, plugged=True)
        before = int(time.time())
        await adapter.control(Order(1.449, 60, 4.14, phases=1))
        await adapter.control(Order(3, 60, 4.14))
        await adapter.release(4.14)
        calls = []
        while not calls or calls[-1]["method"] != "ClearChargingProfile":
            calls.append(await charger.hear())
    profiles = [
        call["params"].get("csChargingProfiles") or call["params"]["chargingProfile"]
        for call in calls
        if call["method"] == "SetChargingProfile"
    ]
    schedules = [
        each["chargingSchedule"] if version == "1.6" else each["chargingSchedule"][0] for each in profiles
    ]
    periods = [each["chargingSchedulePeriod"][0] for each in schedules]
    assert [(each["limit"], each["numberPhases"]) for each in periods] == [(6, 3), (6.3, 1), (0, 3)]
    assert [(each["stackLevel"], "validTo" in each) for each in profiles] == [
        (0, False),
        (1, True),
        (1, True),
    ]
    ends_at = parse_time(profiles[1]["validTo"])
    assert before + 60 <= ends_at <= time.time() + 60
    assert parse_time(schedules[1]["startSchedule"]) + schedules[1]["duration"] == ends_at
    assert list(calls[-1]["params"].values()) == [profiles[1].get("chargingProfileId") or profiles[1]["id"]]


async def test_only_the_right_password_gets_in_and_it_reaches_no_log(gateway, free_port, caplog):
    caplog.set_level(logging.DEBUG)
    await gateway()
    for wrong in ({"station": "other"}, {"password": None}, {"password": ""}, {"password": PASSWORD + "x"}):
        with pytest.raises(InvalidStatus, match="401"):
            await dial(free_port, **wrong)
    with pytest.raises(DeviceError, match="wrong password") as failure:
        await gateway.impatient.connect()
    async with dial(free_port) as socket:
        for noise in ("", "{", "[2]", "[3, [], {}]", "[" * 5000, b"\xff", '[2, "a", {}, 7]'):
            await socket.send(noise)
        assert json.loads(await socket.recv())[:3] == [4, "a", "NotImplemented"]
    said = caplog.text + str(failure.value)
    assert PASSWORD not in said and base64.b64encode(f"CP 1:{PASSWORD}".encode()).decode() not in said


async def test_with_a_ca_file_a_charger_needs_a_certificate_that_it_signed(gateway, free_port, certificates):
    certificate, key = certificates["server"]
    await gateway(certificate=certificate, private_key=key, ca_file=certificates["client"][0])

    def dial_as(party):
        context = ssl.create_default_context(cafile=certificate)
        context.load_cert_chain(*certificates[party])
        return dial(free_port, scheme="wss", ssl=context)

    with pytest.raises((OSError, EOFError, WebSocketException)):
        await dial_as("stranger")
    async with dial_as("client") as socket:
        await socket.send('[2, "a", "Heartbeat", {}]')
        assert "currentTime" in await socket.recv()


@both_versions
async def test_a_car_comes_charges_on_one_phase_and_leaves(version):
    async with running(f"ocpp-{version}", devices=SITE) as rig:
        adapter, charger = await rig.connect("car", rate_unit="W"), rig.plant.chargers["car"]
        assert await adapter.read() == Reading(0, plugged=False)
        charger.car = Car(50, told_kwh=20, told_departure=rig.time + 7200)
        await adapter.control(Order(3, 60, 0, phases=1))
        await rig.step()
        told = {"wanted_kwh": 20, "departure": charger.car.told_departure} if version == "2.0.1" else {}
        assert await adapter.read() == Reading(approx(2.99), plugged=True, **told)
        charger.unplug()
        await rig.step(60)
        assert (await adapter.read(), charger.order_kw) == (Reading(0, plugged=False), 0)


@pytest.mark.parametrize("kind", ["drop", "delay", "garble", "exception", "offline"])
async def test_fault_20_an_order_that_is_not_confirmed_is_an_error_and_the_link_recovers(kind):
    async with running("ocpp", devices=SITE) as rig:
        adapter, charger = await rig.connect("car"), rig.plant.chargers["car"]
        await rig.emulator.set_fault("car", WireFault(kind, delay_s=30))
        with pytest.raises((DeviceError, TimeoutError)):
            await asyncio.wait_for(adapter.control(Order(11, 60, 0)), 0.1)
        await adapter.close()
        await rig.emulator.set_fault("car", None)
        await asyncio.sleep(0.01)
        await adapter.connect()
        assert not charger.order_kw
        await adapter.control(Order(6.9, 60, 0))
        assert charger.order_kw == approx(6.9)


def test_samples_kept_while_offline_are_not_taken_as_new():
    def samples(stamp, **sample):
        return [{"timestamp": format_time(stamp), "sampledValue": [sample]}]

    connector = Connector()
    connector.take_state("Charging", format_time(1000), now=0)
    connector.take_samples(samples(400, measurand="Power.Active.Import", value="11000"), now=1)
    connector.take_samples(samples(1001, value="52000"), now=2)  # with no measurand it is an energy
    assert connector.kw is None
    connector.take_samples(samples(1002, measurand="Current.Import", phase="L2", value="9.5"), now=3)
    assert (connector.kw, connector.amperes, connector.sampled_at) == (None, 9.5, 3)


def test_a_sample_with_power_outweighs_a_state_of_rest_until_the_next_state():
    connector = Connector()
    connector.take_state("SuspendedEV", None, now=0)
    assert connector.is_still
    connector.take_samples([{"sampledValue": [{"measurand": "Power.Active.Import", "value": 7000}]}], now=1)
    assert (connector.is_still, connector.kw) == (False, 7)
    connector.take_state("Finishing", None, now=2)
    assert connector.is_still


KEYS = st.sampled_from(
    [
        *("connectorId", "evse", "id", "status", "timestamp", "meterValue", "sampledValue", "measurand"),
        *("value", "phase", "unitOfMeasure", "multiplier", "transactionInfo", "chargingState"),
        *("chargingNeeds", "acChargingParameters", "energyAmount", "idToken"),
    ]
)
LEAVES = (
    st.none() | st.floats() | st.sampled_from([1, 10**400, "Charging", "Power.Active.Import", "nan", "L1"])
)
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner), max_leaves=8
)


@settings(max_examples=60)
@given(st.dictionaries(KEYS, VALUES, max_size=4))
def test_any_payload_is_answered(payload):
    station = Station(OcppLink(protocol="ocpp", station="a", password_env="X"), lambda: 0.0)
    station.connectors[1] = Connector()
    for action in ("StatusNotification", "MeterValues", "TransactionEvent", "NotifyEVChargingNeeds"):
        assert json.dumps(station.handle(action, payload | {"connectorId": 1})).startswith("{")
