"""Both OPC UA adapters against a server of another stack, with encryption and a login."""

from pathlib import Path

import pytest
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from cryptography.x509.oid import ExtendedKeyUsageOID
from pytest import approx

from edge.adapters import Context, DeviceError, Order, Reading
from edge.adapters.registry import create_adapter
from edge.devices import Battery
from tests.hil.emulators.rig import DEVICES

PROFILE = Path(__file__).parent / "peers" / "plc_battery.yaml"


async def test_the_convention_and_a_profile(node_peer, free_port, tmp_path, certificates, monkeypatch):
    adapters = []

    async def connect(name, **link):
        address = {
            "protocol": "opcua",
            "url": f"opc.tcp://127.0.0.1:{free_port}",
            "node": f"nsu=urn:plc;s={name}",
        }
        secure = dict(zip(("certificate", "private_key"), map(str, ours), strict=True))
        secure |= {"server_certificate": theirs, "username": "ems", "password_env": "PLC", "timeout": "30s"}
        device = Battery.model_validate(DEVICES["battery"] | {"link": address | secure | link})
        adapters.append(create_adapter("b", device, Context(lambda: 0.0)))
        await adapters[-1].connect()
        return adapters[-1]

    monkeypatch.setenv("PLC", "sesame")
    ours = tmp_path / "ours.der", tmp_path / "ours.pem"
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    await setup_self_signed_certificate(ours[1], ours[0], "urn:edgewatt:test", "localhost", uses, {})
    async with node_peer("opcua_server.js", free_port, tmp_path) as plc:
        theirs = (await plc.hear())["certificate"]
        try:
            battery = await connect("Battery")
            assert await battery.read() == Reading(-2.5, 0.4)
            await battery.control(Order(5, 60, None))
            assert await plc.hear() == {"Command": [5, 60, None, 100]}

            storage = await connect("Storage", profile=str(PROFILE))
            assert await storage.read() == Reading(approx(-2.5), approx(0.4))
            for kw in (5, -1.2345):
                await storage.control(Order(kw, 60, None))
            await storage.release(None)
            writes = [
                ("Timeout", 60),
                ("Setpoint", -5000),
                ("Enable", True),
                ("Setpoint", 1234),
                ("Enable", True),
            ]
            assert [(await plc.hear()).popitem() for _ in range(6)] == [*writes, ("Enable", False)]

            with pytest.raises(DeviceError, match=r"it has no Status/ActivePower.*PowerKw"):
                await connect("Battery", profile=str(PROFILE))
            with pytest.raises(DeviceError, match="cannot connect"):
                await connect("Battery", server_certificate=certificates["stranger"][0], timeout="1s")
            monkeypatch.setenv("PLC", "hunter2")
            with pytest.raises(DeviceError, match=r"BadUserAccessDenied|BadIdentityToken") as failure:
                await connect("Battery")
            assert "hunter2" not in str(failure.value)
        finally:
            for adapter in adapters:
                await adapter.close()
