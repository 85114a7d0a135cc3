"""The adapter against mosquitto, with mosquitto_pub and mosquitto_sub playing the device."""

import asyncio
import getpass
import json
import re
import subprocess

import pytest
from pytest import approx

from edge.adapters.base import Context, Order, Status
from edge.adapters.mqtt import MqttAdapter
from edge.devices import Battery, Reading
from edge.errors import DeviceError
from hil.broker import Broker
from hil.emulators.ports import reserve
from tests.hil.emulators.rig import DEVICES, run_tool, running


class Bench:
    def __init__(self, tool, port):
        self.time = 0.0
        self.tool = tool
        self.port = port
        self.options = ["-h", "127.0.0.1", "-p", port]
        self.adapter = None

    def create(self, **link):
        link = {"protocol": "mqtt", "host": "127.0.0.1", "port": self.port, "topic": "site/b"} | link
        device = Battery.model_validate(DEVICES["battery"] | {"link": {"timeout": "10s"} | link})
        self.adapter = MqttAdapter("b", device, Context(lambda: self.time))
        return self.adapter

    async def publish(self, message, *flags, leaf="state"):
        """At QoS 1, so the broker has it when this returns."""
        text = message if isinstance(message, str) else json.dumps({"v": 1} | message)
        flags = [*self.options, "-q", 1, "-t", f"site/b/{leaf}", *flags]
        status, output = await run_tool(self.tool("mosquitto_pub"), *flags, *(["-m", text] if text else []))
        assert status == 0, output

    async def overhear(self, leaf):
        """Subscribes, and gives a coroutine for the next message. A retained one shows that it listens."""
        await self.publish("ready", "-r", leaf="ready")
        flags = [*self.options, "-t", "site/b/ready", "-t", f"site/b/{leaf}", "-C", 2, "-W", 20]
        process = await asyncio.create_subprocess_exec(
            self.tool("mosquitto_sub"), *map(str, flags), stdout=subprocess.PIPE
        )
        assert await process.stdout.readline() == b"ready\n"

        async def next_message():
            return json.loads((await process.communicate())[0])

        return next_message()

    async def connect(self, state, **link):
        request = await self.overhear("get")
        connecting = asyncio.create_task(self.create(**link).connect())
        assert await request == {"v": 1}
        await self.publish(state)
        await connecting
        return self.adapter


@pytest.fixture
async def bench(tool):
    tool("mosquitto")
    broker = Broker(embedded=False)
    await broker.start()
    bench = Bench(tool, broker.port)
    yield bench
    if bench.adapter:
        await bench.adapter.close()
    await broker.stop()


async def test_fault_14_a_retained_value_never_counts(bench):
    await bench.publish({"kw": 99, "soc": 0.9, "has_timer": True}, "-r")
    with pytest.raises(DeviceError, match="no live message came on site/b/state"):
        await bench.create(timeout="300ms").connect()
    await bench.adapter.close()
    adapter = await bench.connect({"kw": 1})
    assert await adapter.read() == Reading(1)
    assert adapter.status() == Status(connected=True)


async def test_fault_14_each_signal_has_its_own_age(bench):
    adapter = await bench.connect({"kw": 1, "soc": 0.5, "max_charge_kw": 9})
    bench.time = 20
    await bench.publish({"kw": 2, "max_charge_kw": None})
    assert await adapter.read() == Reading(2, 0.5)
    bench.time = 31
    assert await adapter.read() == Reading(2, age_s=11)
    bench.time = 51
    with pytest.raises(DeviceError, match=r"31 s old.*max_age"):
        await adapter.read()


async def test_fault_14_a_device_that_sends_only_changes_is_asked_in_time(bench):
    adapter = await bench.connect({"kw": 1, "soc": 0.5}, max_age="10min")
    request = await bench.overhear("get")
    bench.time = 599
    assert await adapter.read() == Reading(1, 0.5, age_s=599)
    assert await request == {"v": 1}


async def test_fault_14_a_message_that_was_held_up_or_repeated_is_as_old_as_its_stamp(bench):
    adapter = await bench.connect({"kw": 1, "clock_s": 500})
    bench.time = 20
    for _ in range(2):
        await bench.publish({"kw": 2, "clock_s": 501})
        assert await adapter.read() == Reading(2, age_s=approx(19, abs=0.2))
    await bench.publish({"kw": 3, "clock_s": 0})
    assert await adapter.read() == Reading(3)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ("12.5", "not a JSON object"),
        ("{kw", "not JSON"),
        ("[" * 4000, "not JSON"),
        ('{"v": 2, "kw": 1}', 'lacks "v": 1'),
        ({"kw": "1"}, "kw of the wrong type"),
        ({"kw": True}, "kw of the wrong type"),
        ({"kw": 1, "note": "x" * 5000}, "over 4096 bytes"),
        ({"error": "fuse\nblown"}, "it reports: fuse blown"),
    ],
    ids=range(8),
)
async def test_a_bad_message_is_named_until_a_good_one_follows(bench, message, cause):
    adapter = await bench.connect({"kw": 1})
    await bench.publish(message)
    with pytest.raises(DeviceError, match=cause):
        await adapter.read()
    await bench.publish({"kw": 2, "soc": 10**400, "later_addition": []})
    assert await adapter.read() == Reading(2)


async def test_a_huge_message_is_not_collected(bench, tmp_path):
    adapter = await bench.connect({"kw": 1})
    (tmp_path / "huge").write_bytes(b" " * 2_000_000)
    await bench.publish("", "-f", tmp_path / "huge")
    with pytest.raises(DeviceError, match="over 1 MB"):
        await adapter.read()


async def test_a_command_carries_its_lease_waits_for_its_own_ack_and_is_not_retained(bench):
    adapter = await bench.connect({"kw": 1, "clock_s": 500})
    bench.time = 4
    heard = await bench.overhear("command")
    sending = asyncio.create_task(adapter.control(Order(5, 60, None)))
    command = await heard
    assert command == {"v": 1, "id": command["id"], "kw": 5, "lease_s": 60, "safe_kw": None, "sent_s": 504}
    await bench.publish({"id": "another"}, leaf="ack")
    await bench.publish({"id": command["id"], "error": "too hot"}, leaf="ack")
    with pytest.raises(DeviceError, match="refused the command: too hot"):
        await sending
    heard = await bench.overhear("command")
    await bench.publish({"id": "the first that a new subscriber sees"}, leaf="command")
    assert (await heard)["id"] == "the first that a new subscriber sees"


async def test_a_device_with_no_clock_gets_no_lease(bench):
    adapter = await bench.connect({"kw": 1})
    with pytest.raises(DeviceError, match="does not report its clock"):
        await adapter.control(Order(5, 60, None))


@pytest.mark.parametrize("protocol", ["mqtt", "mqtt-embedded"])
@pytest.mark.parametrize("reports_meanwhile", [True, False])
async def test_fault_20_both_ends_come_back_after_a_broker_restart(protocol, reports_meanwhile):
    async with running(protocol) as rig:
        adapter = await rig.connect("battery")
        await rig.broker.stop()
        if reports_meanwhile:
            await rig.step()
            for call in (adapter.read, lambda: adapter.control(Order(9, 60, None)), adapter.connect):
                with pytest.raises(DeviceError, match=f"broker 127.0.0.1:{rig.broker.port}"):
                    await call()
            assert not adapter.status().connected
        await rig.broker.start()
        await rig.step()
        await adapter.connect()
        await adapter.control(Order(5, 60, None))
        await rig.step()
        assert (await adapter.read()).kw == 5
        assert rig.plant.devices["battery"].orders_taken == 1


async def test_tls_and_a_login_that_reaches_no_log(tool, certificates, tmp_path, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    (server, server_key), (client, client_key) = certificates["server"], certificates["client"]
    with reserve("127.0.0.1", 0) as reservation:
        bench = Bench(tool, reservation.getsockname()[1])
    await run_tool(tool("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "ems", "sesame")
    (tmp_path / "conf").write_text(
        f"user {getpass.getuser()}\nlistener {bench.port} 127.0.0.1\npassword_file {tmp_path / 'users'}\n"
        f"certfile {server}\nkeyfile {server_key}\ncafile {client}\nrequire_certificate true\n"
    )
    (tmp_path / "password").write_text("sesame\n")
    monkeypatch.setenv("WRONG_PASSWORD", "barley")
    bench.options += ["--cafile", server, "--cert", client, "--key", client_key, "-u", "ems", "-P", "sesame"]
    link = {
        "tls": True,
        "ca_file": server,
        "certificate": client,
        "private_key": client_key,
        "username": "ems",
    }
    broker = await asyncio.create_subprocess_exec(
        tool("mosquitto"), "-c", tmp_path / "conf", stderr=subprocess.PIPE
    )
    try:
        await broker.stderr.readuntil(b"running")
        adapter = await bench.connect({"kw": 1}, **link, password_file=str(tmp_path / "password"))
        assert await adapter.read() == Reading(1)
        for change, cause in (
            ({"password_env": "WRONG_PASSWORD"}, "refused the login"),
            ({"password_env": "EDGEWATT_TEST_UNSET"}, "EDGEWATT_TEST_UNSET is not set"),
            ({"password_file": str(tmp_path / "absent")}, "password_file: cannot read"),
            ({"ca_file": certificates["stranger"][0]}, "certificate verify failed"),
            ({"ca_file": str(tmp_path / "absent")}, "is not usable"),
        ):
            await bench.adapter.close()
            with pytest.raises(DeviceError, match=cause) as refusal:
                await bench.create(**link | change).connect()
            assert not re.search("sesame|barley|PRIVATE KEY", f"{refusal.value}{caplog.text}")
    finally:
        await bench.adapter.close()
        broker.terminate()
        await broker.communicate()
