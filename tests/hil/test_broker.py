import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import hil.broker
from edge.errors import EdgewattError
from hil.broker import Broker
from tests.hil.emulators.rig import eventually, run_tool


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.parametrize("kind", ["mosquitto", "embedded"])
async def test_it_restarts_on_its_port_in_silence(tool, kind, capfd, caplog):
    tool("mosquitto")
    children = set(psutil.Process().children(recursive=True))
    broker, ports = Broker(embedded=kind == "embedded"), set()
    assert broker.kind == kind
    for _ in range(2):
        await broker.start()
        try:
            ports.add(broker.port)
            address = ["-h", broker.host, "-p", broker.port]
            assert await run_tool(tool("mosquitto_pub"), *address, "-q", 1, "-t", "a", "-m", "b") == (0, "")
        finally:
            await broker.stop()
        assert not is_listening(broker.port)
    assert len(ports) == 1
    assert set(psutil.Process().children(recursive=True)) <= children
    assert (capfd.readouterr().err, caplog.text) == ("", "")


async def test_mosquitto_ends_when_its_parent_is_killed(tool):
    tool("mosquitto")
    program = (
        "import asyncio; from hil.broker import Broker\n"
        "broker = Broker(); asyncio.run(broker.start()); print(broker.port, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], cwd=Path(__file__).parents[2], **pipes) as parent:
        port = int(parent.stdout.readline())
        children = psutil.Process(parent.pid).children(recursive=True)
        (mosquitto,) = [child for child in children if child.name() == "mosquitto"]
        assert is_listening(port)
        parent.kill()
        await eventually(lambda: not mosquitto.is_running())


def test_without_mosquitto_it_is_embedded(monkeypatch):
    monkeypatch.setattr(hil.broker, "find_mosquitto", lambda: None)
    assert Broker().kind == "embedded"
    with pytest.raises(EdgewattError, match="mosquitto is not installed"):
        Broker(embedded=False)


async def test_a_mosquitto_that_fails_gives_its_reason(monkeypatch, tmp_path):
    program = tmp_path / "mosquitto"
    program.write_text("#!/bin/sh\necho 'Error: out of luck' >&2\nexit 1\n")
    program.chmod(0o755)
    monkeypatch.setattr(hil.broker, "find_mosquitto", lambda: str(program))
    with pytest.raises(EdgewattError, match=r"did not start on 127.0.0.1:\d+: Error: out of luck"):
        await Broker().start()
