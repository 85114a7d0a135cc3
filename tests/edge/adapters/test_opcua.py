"""The adapter against asyncua's ordinary server."""

import asyncio
import math
import re
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole

from edge.adapters.base import Context, Order, Status
from edge.adapters.opcua import OpcUaAdapter
from edge.devices import Battery, Reading
from edge.errors import DeviceError
from tests.hil.emulators.rig import DEVICES

pytestmark = pytest.mark.asyncio(loop_scope="module")


class Users:
    def get_user(self, _server, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) in ((None, None), ("ems", "sesame")) else None


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server(certificates):
    server = Server(user_manager=Users())
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    await server.load_certificate(certificates["server"][0])
    await server.load_private_key(certificates["server"][1])
    await server.register_namespace("urn:plc")
    async with server:
        yield server


class Plc:
    def __init__(self, server):
        self.server = server
        self.time = 0.0
        self.nodes = {}
        self.adapters = []

    async def offer(self, **variables):
        self.object = await self.server.nodes.objects.add_object(2, "Battery")
        for name, value in ({"Version": 1} | variables).items():
            self.nodes[name] = await self.object.add_variable(2, name, value)

    async def connect(self, **link):
        url, node = f"opc.tcp://127.0.0.1:{self.server.bserver.port}", self.object.nodeid.to_string()
        link = {"protocol": "opcua", "url": url, "node": node, "timeout": "10s"} | link
        device = Battery.model_validate(DEVICES["battery"] | {"link": link})
        self.adapters.append(OpcUaAdapter("b", device, Context(lambda: self.time)))
        await self.adapters[-1].connect()
        return self.adapters[-1]


@pytest_asyncio.fixture(loop_scope="module")
async def plc(server):
    plc = Plc(server)
    yield plc
    await asyncio.gather(*(adapter.close() for adapter in plc.adapters))


async def test_any_numeric_type_is_read_and_a_command_is_one_array(plc):
    single = ua.Variant(1.5, ua.VariantType.Float)
    await plc.offer(
        PowerKw=single, MaxChargeKw=20, ClockS=500, HasTimer=True, Command=[0.0] * 4, Identity="PLC"
    )
    adapter = await plc.connect(node=f"nsu=urn:plc;i={plc.object.nodeid.Identifier}")
    assert adapter.status() == Status(True, "PLC", True)
    assert await adapter.read() == Reading(1.5, max_charge_kw=20)
    with pytest.raises(DeviceError, match=r"cannot write Command.*BadUserAccessDenied"):
        await adapter.control(Order(5, 60, None))
    await plc.nodes["Command"].set_writable()
    plc.time = 2
    await adapter.control(Order(5, 60, None))
    assert await plc.nodes["Command"].read_value() == pytest.approx([5, 60, math.nan, 502], nan_ok=True)
    await adapter.release(-3)
    assert await plc.nodes["Command"].read_value() == pytest.approx([-3, math.nan, -3, math.nan], nan_ok=True)


async def test_fault_14_values_age_while_the_program_behind_the_server_stands_still(plc):
    await plc.offer(PowerKw=1.0, ClockS=500.0)
    adapter = await plc.connect()
    plc.time = 8
    assert await adapter.read() == Reading(1, age_s=8)
    plc.time = 31
    await adapter.connect()
    with pytest.raises(DeviceError, match="31 s old"):
        await adapter.read()
    await plc.nodes["ClockS"].write_value(500.1)
    assert await adapter.read() == Reading(1)


async def test_fault_14_with_no_clock_each_value_is_as_old_as_its_time_stamp(plc):
    await plc.offer(PowerKw=1.0, Soc=0.5)
    for name, value, age_s in (("PowerKw", 2.0, 300), ("Soc", 0.5, 900)):
        stamp = datetime.now(UTC) - timedelta(seconds=age_s)
        await plc.nodes[name].write_value(ua.DataValue(ua.Variant(value), SourceTimestamp=stamp))
    adapter = await plc.connect(max_age="10min")
    assert await adapter.read() == Reading(2, age_s=pytest.approx(300, abs=60))
    with pytest.raises(DeviceError, match="max_age"):
        await (await plc.connect()).read()


async def test_fault_16_a_value_that_is_not_good_is_missing(plc):
    await plc.offer(PowerKw=1.0, Soc=0.5, MaxChargeKw="20", MaxDischargeKw=math.inf, ClockS=0.0)
    last_usable = ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue)
    await plc.nodes["Soc"].write_value(ua.DataValue(ua.Variant(0.5), StatusCode=last_usable))
    assert await (await plc.connect()).read() == Reading(1)


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ({"node": "ns=2;s=absent"}, "BadNodeIdUnknown"),
        ({"node": "nsu=urn:other;i=1"}, "no such namespace.*urn:plc"),
        ({"node": "i=85"}, "lacks the variables PowerKw and Version = 1"),
        ({"username": "ems"}, "BadUserAccessDenied|BadIdentityToken"),
    ],
)
async def test_a_wrong_link_is_named(plc, link, cause):
    await plc.offer(PowerKw=1.0)
    with pytest.raises(DeviceError, match=cause):
        await plc.connect(**link)


async def test_encryption_and_a_login_with_only_the_known_server(plc, certificates, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    await plc.offer(PowerKw=1.0, ClockS=0.0)
    monkeypatch.setenv("PLC_PASSWORD", "sesame")
    certificate, key = certificates["client"]
    link = {"certificate": certificate, "private_key": key, "username": "ems", "password_env": "PLC_PASSWORD"}
    adapter = await plc.connect(**link, server_certificate=certificates["server"][0])
    assert await adapter.read() == Reading(1)
    with pytest.raises(DeviceError, match="cannot connect"):
        await plc.connect(**link, server_certificate=certificates["stranger"][0], timeout="500ms")
    with pytest.raises(DeviceError, match=r"server_certificate: .* is not a certificate"):
        await plc.connect(**link, server_certificate=key)
    monkeypatch.setenv("PLC_PASSWORD", "barley")
    with pytest.raises(DeviceError, match="BadUserAccessDenied") as refusal:
        await plc.connect(**link, server_certificate=certificates["server"][0])
    assert not re.search("sesame|barley|PRIVATE KEY", f"{refusal.value}{caplog.text}")
