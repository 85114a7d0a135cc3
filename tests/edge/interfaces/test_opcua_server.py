"""The server's own process, against asyncua's client and node-opcua's."""

import asyncio
import contextlib
import json
import math
import os
import socket
from pathlib import Path

import psutil
import pytest
from asyncua import Client, ua
from pytest import approx

from edge.errors import EdgewattError
from edge.interfaces.opcua.child import _identity
from edge.interfaces.rights import hash_of
from tests.edge.interfaces.outward import CUT, EVENING, HALF, certify, problem, reload, until

TOPIC = "the OPC UA server"
TOKENS = {
    "scada": {"hash": hash_of("whole"), "right": "write"},
    "viewer": {"hash": hash_of("read")},
    "owner": {"hash": hash_of("part"), "right": "write", "devices": ["battery"]},
}


def client(port, secret=None):
    made = Client(f"opc.tcp://127.0.0.1:{port}", timeout=60, watchdog_intervall=600)
    if secret:
        made.set_user("anyone")
        made.set_password(secret)
    return made


def node(session, path):
    return session.get_node(ua.NodeId(path, 2))


async def names(session, path):
    return [each.BrowseName.Name for each in await node(session, path).get_children_descriptions()]


async def status(request):
    try:
        await request
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name
    return "Good"


async def has(session, path, value=None, code="Good"):
    data = await node(session, path).read_data_value(raise_on_bad_status=False)
    return data.StatusCode.name == code and value in (None, data.Value.Value)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


async def test_data_and_rights(rig, site_file, free_port, admin):
    port = free_port()
    with socket.create_server(("127.0.0.1", port)):
        path = site_file("workshop", opcua={"port": port}, tokens=TOKENS)
        site = await rig(path, EVENING, devices=HALF)
        assert "address already in use" in await until(lambda: problem(site, TOPIC))
    await until(lambda: not problem(site, TOPIC))
    assert await status(client(port, "wrong").connect()) == "BadUserAccessDenied"
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"HELF" + (1 << 30).to_bytes(4, "little") + bytes(70_000))  # far too large a chunk
    with contextlib.suppress(ConnectionError):
        assert await asyncio.wait_for(reader.read(), 25) == b""  # before the idle time-out would close it
    writer.close()
    manual = "devices/battery/control/manual_kw"

    async with client(port) as anonymous, client(port, "whole") as scada, client(port, "part") as owner:
        await until(lambda: has(anonymous, "state/flows/load_kw", approx(30, abs=0.1)), site)
        assert await names(anonymous, "devices") == ["battery", "roof", "main"]
        assert len(await node(anonymous, "plan/time").read_value()) == 96
        assert await has(anonymous, manual, code="BadNoData")
        async with client(port, "read") as viewer:
            for session in (anonymous, viewer):
                assert await status(node(session, manual).write_value(1.0)) == "BadUserAccessDenied"

        assert await names(owner, "devices") == ["battery"]
        assert not {"flows", "savings", "alarms", "demand_response"} & {*await names(owner, "state")}
        for hidden in ("devices/roof/measurement/kw", "state/flows/grid_kw", "plan/grid_kw"):
            assert await status(node(owner, hidden).read_value()) == "BadNodeIdUnknown"
        assert await status(node(owner, "devices").get_child("2:roof")) == "BadNoMatch"
        subscription = await owner.create_subscription(100)
        watch = subscription.subscribe_data_change(node(owner, "state/flows/grid_kw"))
        assert await status(watch) == "BadNodeIdUnknown"
        assert await status(node(owner, "state/held_safe").write_value(True)) == "BadUserAccessDenied"

        for target, value, code in (
            (manual, 51.0, "BadOutOfRange"),
            (manual, math.inf, "BadOutOfRange"),
            (manual, True, "BadOutOfRange"),
            (manual, [1.0], "BadTypeMismatch"),
            ("devices/battery/control/mode", "solar", "BadInvalidState"),
            ("state/flows/grid_kw", 1.0, "BadNotWritable"),
        ):
            assert await status(node(scada, target).write_value(value)) == code
        assert "is not a charger" in await node(scada, "refusal").read_value()
        assert await node(owner, "refusal").read_value() != await node(scada, "refusal").read_value()
        await node(owner, manual).write_value(50.0)
        await site.cycles(15)
        assert site.plant.grid_kw == approx(60, rel=0.01)
        await until(lambda: has(scada, "devices/battery/control/setpoint/limit", "import limit"), site)
        await node(scada, manual).write_value(math.nan)
        interval = {"start": site.time(), "end": site.time(80_000), "import_limit_kw": 40}
        request = json.dumps({"intervals": [interval]})
        await node(scada, "edgewatt").call_method("2:command", "demand_response", "e", request)
        await until(lambda: has(scada, "state/flows/import_limit_kw", 40), site)
        trail = await site.centre.records.audit(admin, 100)
        assert [(each.caller, each.action) for each in trail if not each.refusal] == [
            ("scada", "demand_response"),
            ("scada", "manual"),
            ("owner", "manual"),
        ]
        assert (trail[-1].caller, trail[-1].via) == ("anonymous", "opcua 127.0.0.1")

        site.begin(**CUT)
        await until(lambda: has(scada, "devices/roof/measurement/kw", code="UncertainLastUsableValue"), site)
        alarms = await until(node(scada, "state/alarms").read_value, site)
        assert json.loads(alarms[0])["key"] == "device/roof"

        devices = {name: each for name, each in site.centre.runtime.site.devices.items() if name != "roof"}
        await reload(site, devices=devices, tokens={"scada": TOKENS["scada"]}, policy="self_consumption")
        await until(lambda: has(scada, "devices/roof/health", code="BadNodeIdUnknown"), site)
        assert await names(scada, "devices") == ["battery", "main"]
        assert await status(node(owner, manual).read_value()) == "BadSessionNotActivated"

    (server,) = (
        each for each in psutil.Process().children() if "edge.interfaces.opcua.child" in each.cmdline()
    )
    server.suspend()
    cycles = site.centre.runtime.cycles
    await site.cycles(20)
    server.kill()
    assert "its process died" in await until(lambda: problem(site, TOPIC))
    assert site.centre.runtime.cycles == cycles + 20
    await reload(site, opcua=None)
    await until(lambda: not problem(site, TOPIC))
    assert not listens(port)


async def test_node_opcua_over_an_encrypted_channel(
    rig, site_file, free_port, tool, tmp_path, admin, monkeypatch
):
    program, modules = tool("node"), Path(__file__).parents[3] / ".venv" / "node" / "node_modules"
    if not modules.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the node peers are not installed")
    port = free_port()
    section = {"port": port, "open_on_loopback": False, **certify(tool("openssl"), tmp_path, "gateway")}
    site = await rig(site_file("workshop", opcua=section, tokens=TOKENS), EVENING, devices=HALF)
    scada = await asyncio.create_subprocess_exec(
        *(program, Path(__file__).parent / "peers" / "opcua_client.js"),
        *(f"opc.tcp://127.0.0.1:{port}", tmp_path / "pki", "whole"),
        stdout=asyncio.subprocess.PIPE,
        env={"NODE_PATH": str(modules), "HOME": str(tmp_path), "PATH": os.environ["PATH"]},
    )
    try:
        await until(lambda: site.centre.device(admin, "battery").control.manual_kw or scada.returncode)
        await until(lambda: scada.returncode is not None, site)
    finally:
        if scada.returncode is None:
            scada.kill()
        output, _ = await scada.communicate()
    assert json.loads(output.splitlines()[-1]) == {
        "devices": ["battery", "roof", "main"],
        "site": "workshop",
        "steps": 96,
        "write": "Good",
        "call": "Good",
        "changed": 7.5,
    }
    assert site.centre.device(admin, "battery").control.backup_soc == 0.3

    endpoints = await client(port).connect_and_get_server_endpoints()
    assert {each.SecurityMode for each in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    assert {each.TokenType for each in endpoints[0].UserIdentityTokens} == {ua.UserTokenType.UserName}
    plain = client(port)
    monkeypatch.setattr(Client, "find_endpoint", lambda offered, *_: offered[0])  # it ignores the offer
    plain.set_user("scada")
    plain.set_password("whole")
    assert await status(plain.connect()) == "BadUserAccessDenied"


def test_a_certificate_or_key_that_cannot_serve_is_named(tool, tmp_path):
    certificate, key = certify(tool("openssl"), tmp_path, "gateway").values()
    assert _identity(certificate, key)[2] == "urn:gateway:edgewatt"
    with pytest.raises(EdgewattError, match=r"opcua\.certificate: .* with a URI"):
        _identity(key, key)
    with pytest.raises(EdgewattError, match=r"opcua\.private_key: .* no passphrase"):
        _identity(certificate, certificate)
