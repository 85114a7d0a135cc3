"""Alarms, from an emulated fault to a real web server."""

import contextlib
import ssl
from datetime import UTC, datetime

import pytest
from aiohttp import web

from edge.interfaces import retrying
from edge.interfaces.documents import Alarm
from edge.interfaces.outbox import Notice, trimmed
from tests.edge.interfaces.outward import CUT, certify, logged, problem, reload, until


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(retrying, "LONGEST_RETRY_S", 0.02)
    monkeypatch.setattr(retrying, "FIRST_RETRY_S", 0.02)


class Receiver:
    def __init__(self, port):
        self.port, self.status, self.requests, self.taken = port, 200, [], []
        self.url = f"http://127.0.0.1:{port}/hook/s3cret"

    async def _handle(self, request):
        self.requests.append((request.path, request.headers, await request.json()))
        if self.status == 200:
            self.taken.append(self.requests[-1][2])
        return web.Response(status=self.status, headers={"Location": "/elsewhere"})

    def events(self, key="device/roof"):
        return [each["event"] for each in self.taken if each["alarm"]["key"] == key]

    @contextlib.asynccontextmanager
    async def running(self, tls=None):
        runner = web.ServerRunner(web.Server(self._handle))
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", self.port, ssl_context=tls).start()
        try:
            yield
        finally:
            await runner.cleanup()


@pytest.fixture
def receiver(free_port):
    return Receiver(free_port())


async def drained(site):
    return await site.centre.outbox.next("webhook") is None


async def test_an_alarm_is_posted_once_when_raised_and_once_when_cleared(
    rig, site_file, receiver, monkeypatch
):
    monkeypatch.setenv("HOOK", receiver.url)
    monkeypatch.setenv("TOKEN", "sesame")
    async with receiver.running():
        site = await rig(site_file("home", webhook={"url_env": "HOOK", "token_env": "TOKEN"}))
        cut = site.begin(**CUT)
        await until(receiver.events, site)
        await until(lambda: drained(site))
        await site.restart("controller_stop")
        await site.cycles(20)
        site.end(cut)
        await until(lambda: "cleared" in receiver.events(), site)
    assert receiver.events() == ["raised", "cleared"]
    _, headers, notice = receiver.requests[0]
    assert (headers["Authorization"], headers["Idempotency-Key"]) == ("Bearer sesame", notice["id"])
    assert (notice["version"], notice["site"], notice["alarm"]["device"]) == (1, "home", "roof")
    assert notice["text"].startswith("home: warning: roof: ")


async def test_alarms_wait_through_an_outage_a_crash_and_refusals(rig, site_file, receiver, admin):
    site = await rig(site_file("home", webhook={"url": receiver.url}))
    cut = site.begin(**CUT)
    assert "connection refused" in await until(lambda: problem(site, "the webhook"), site)
    site.end(cut)
    await until(lambda: "device/roof" not in site.centre.alarms.active, site)
    await site.centre.commands.saved()
    await site.restart()
    receiver.status = 307
    async with receiver.running():
        await until(lambda: "status 307" in (problem(site, "the webhook") or ""))
        assert "s3cret" not in logged(site)
        receiver.status = 200
        await until(lambda: drained(site))
    assert receiver.events() == ["raised", "cleared"]
    assert {path for path, *_ in receiver.requests} == {"/hook/s3cret"}
    assert receiver.requests[0][2] == receiver.taken[0]
    assert site.centre.state(admin).mode == "mpc"


async def test_a_new_destination_hears_what_is_wrong_if_its_certificate_is_trusted(
    rig, receiver, tool, tmp_path
):
    keys, tls = certify(tool("openssl"), tmp_path, "hook"), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*keys.values())
    site, url = await rig("home", CUT), receiver.url.replace("http", "https")
    await until(lambda: site.centre.alarms.active, site)
    async with receiver.running(tls):
        for section, cause in (
            ({"url_env": "UNSET_HOOK"}, "UNSET_HOOK holds no web address"),
            ({"url": url, "token_env": "UNSET_TOKEN"}, "UNSET_TOKEN holds no token"),
            ({"url": url, "ca_file": keys["private_key"]}, "ca_file is not usable"),
            ({"url": url}, "certificate verify failed"),
        ):
            await reload(site, webhook=section)
            await until(lambda cause=cause: cause in (problem(site, "the webhook") or ""))
        await reload(site, webhook={"url": url, "ca_file": keys["certificate"]})
        assert await until(receiver.events) == ["raised"]


def test_a_full_queue_drops_alarms_that_came_and_went():
    def notices(story):
        time = datetime(2025, 1, 1, tzinfo=UTC)
        return [
            Notice(
                id=word,
                site="s",
                event="raised" if word[0] == "+" else "cleared",
                time=time,
                text="",
                alarm=Alarm(key=word[1], severity="warning", text="", since=time),
            )
            for word in story.split()
        ]

    queue = notices("+a -b +c -a +a -a +a -a +a")
    assert trimmed(queue, 9) == queue
    assert trimmed(queue, 6) == notices("+a -b +c -a +a")
    assert trimmed(notices("+a +b +c"), 2) == notices("+b +c")
