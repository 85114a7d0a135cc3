"""Outside forecasts from a file, a web server and a broker, and forecasters from plug-ins."""

import asyncio
import contextlib
import json
import os
import threading
import time
from datetime import UTC
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from paho.mqtt.publish import single

from edge.control.outlook import Outlook
from edge.control.view import View
from edge.errors import InputError
from edge.runtime import download, forecast_feed, forecast_sources
from edge.runtime.clock import SystemClock
from edge.runtime.forecast_document import MAX_BYTES, parse_forecast
from edge.runtime.journal import Journal
from edge.series.series import iso
from edge.site.loader import load_site
from edge.site.schema import Site
from hil.broker import Broker

OWN_KW = 2.0


def hour():
    return time.time() // 3600 * 3600


def document(kw, **keys):
    return json.dumps({"start": iso(hour()), "step": "1h", "load_kw": [kw] * 24} | keys)


class Feed:
    """The feed beside a site that can be reloaded."""

    def __init__(self, caplog):
        self.caplog, self.journal = caplog, Journal(SystemClock())

    def load(self, **forecast):
        keys = {"name": "test", "devices": {"main": {"kind": "meter"}}, "forecast": forecast}
        self.site = Site.model_validate(keys)
        self.outlook = Outlook(self.site, 1.0)

    def planned_kw(self):
        view = View(self.site, time.time(), self.site.grid.range_kw, 0.0, 0, OWN_KW, OWN_KW, 0.0, {}, {})
        return self.outlook.situation(view, hour(), (None, None)).load_kw[8]

    async def until(self, kw, said=""):
        async with asyncio.timeout(20):
            while self.planned_kw() != pytest.approx(kw) or said not in self.caplog.text:
                await asyncio.sleep(0.01)


@pytest.fixture
async def feed(caplog, monkeypatch):
    monkeypatch.setattr(forecast_feed, "TICK_S", 0.01)
    for name in ("FILE_CHECK_S", "RETRY_S", "MESSAGE_PAUSE_S"):
        monkeypatch.setattr(forecast_sources, name, 0.02)
    caplog.set_level("INFO", "edgewatt")
    feed = Feed(caplog)
    feed.load()
    job = forecast_feed.feed_forecasts(lambda: feed.site, lambda: feed.outlook, feed.journal)
    task = asyncio.create_task(job)
    yield feed
    task.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await task


@pytest.fixture
def server():
    """It sends the bytes of `answer`, or with None keeps silent. At `/moved` it sends `moved`."""
    state, over = SimpleNamespace(answer=None, requests=[]), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append((self.path, self.headers["Authorization"]))
            with contextlib.suppress(ConnectionError):
                answer = state.moved if self.path == "/moved" else state.answer
                over.wait() if answer is None else self.wfile.write(answer.encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        thread = threading.Thread(target=httpd.serve_forever, args=[0.01])
        thread.start()
        state.url = f"http://127.0.0.1:{httpd.server_port}/day?key=secret"
        yield state
        over.set()
        httpd.shutdown()
        thread.join()


async def test_a_file_is_followed_as_it_comes_breaks_and_goes_stale(feed, tmp_path):
    path = tmp_path / "forecast"
    feed.load(outside=[{"file": str(path), "max_age": "1h"}])
    await feed.until(OWN_KW, "Check the path")
    path.write_text(document(7))
    await feed.until(7, "is good again")
    path.write_text(document("seven"))
    await feed.until(7, "load_kw: value 1, 'seven', is not a power")
    path.write_text(" " * MAX_BYTES + document(8))
    await feed.until(7, "over the limit")
    path.write_text("time,load_kw\n" + "".join(f"{iso(hour() + 3600 * row)},9\n" for row in range(24)))
    await feed.until(9)
    feed.load(outside=[{"file": str(path), "max_age": "1h"}])
    await feed.until(9)
    os.utime(path, (hour() - 7200, hour() - 7200))
    await feed.until(OWN_KW, "not within 1h of now")


async def test_the_alarm_of_a_source_ends_when_a_reload_mends_its_path(feed, tmp_path):
    (tmp_path / "right").write_text(document(7))
    feed.load(outside=[{"file": str(tmp_path / "wrong")}])
    await feed.until(OWN_KW, "Check the path")
    assert feed.journal.problems
    feed.load(outside=[{"file": str(tmp_path / "right")}])
    await feed.until(7)
    assert feed.journal.problems == {}


async def test_a_url_is_fetched_with_its_token_and_no_secret_is_logged(feed, server, monkeypatch):
    server.answer = "HTTP/1.1 503 Busy\r\n\r\n"
    feed.load(outside=[{"url": server.url, "token_env": "FORECAST_TOKEN"}])
    await feed.until(OWN_KW, "FORECAST_TOKEN holds no token")
    monkeypatch.setenv("FORECAST_TOKEN", "secret")
    await feed.until(OWN_KW, "status 503")
    body = document(7)
    server.answer = (
        f"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{len(body):x}\r\n{body}\r\n0\r\n\r\n"
    )
    await feed.until(7)
    assert server.requests[-1] == ("/day?key=secret", "Bearer secret")
    assert "secret" not in feed.caplog.text


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "no answer in time"),
        ("hello", "is not HTTP"),
        ("HTTP/1.1 302 Found\r\nLocation: /other\r\n\r\n", "Give the address that it leads to"),
        ("HTTP/1.1 302 Found\r\nLocation: ftp://127.0.0.1:1/\r\n\r\n", "Give the address that it leads to"),
        ("HTTP/1.1 200 OK\r\nContent-Length: 50\r\n\r\n{}", "cut short"),
        ("HTTP/1.1 200 OK\r\n\r\n" + " " * 2 * MAX_BYTES, "over the limit"),
    ],
    ids=["silent", "not http", "endless redirect", "redirect to ftp", "short", "large"],
)
async def test_a_bad_server_is_named(server, monkeypatch, answer, cause):
    server.answer = answer
    monkeypatch.setattr(download, "DEADLINE_S", 20 if answer else 0.2)
    with pytest.raises(InputError, match=cause):
        await download.download(server.url, None, MAX_BYTES)


async def test_a_redirect_is_followed_without_the_token_and_its_body_is_not_read(server, monkeypatch):
    monkeypatch.setenv("FORECAST_TOKEN", "secret")
    server.answer = "HTTP/1.1 302 Found\r\nLocation: /moved\r\nContent-Length: 999999999\r\n\r\n"
    server.moved = "HTTP/1.1 200 OK\r\n\r\nhere"
    assert await download.download(server.url, "FORECAST_TOKEN", MAX_BYTES) == b"here"
    assert server.requests == [("/day?key=secret", "Bearer secret"), ("/moved", None)]


async def test_a_topic_is_followed_across_a_restart_of_the_broker(feed):
    broker = Broker()

    async def publish(payload):
        await asyncio.to_thread(single, "site/forecast", payload, 1, True, broker.host, broker.port)

    await broker.start()
    try:
        await publish(document(7))
        feed.load(outside=[{"mqtt": {"host": broker.host, "port": broker.port, "topic": "site/forecast"}}])
        await feed.until(7)
        await publish("[]")
        await feed.until(7, "not a JSON object")
        await broker.stop()
        await feed.until(7, "Check that it runs")
        await broker.start()
        await publish(document(8))
        await feed.until(8)
        await publish(document(9, issued=iso(hour() - 86400)))
        await feed.until(OWN_KW, "not within 12h of now")
    finally:
        await broker.stop()


async def test_plug_ins_are_used_and_one_that_is_missing_or_fails_is_named(feed, tmp_path, monkeypatch):
    (tmp_path / "flat_forecaster.py").write_text(
        "class Flat:\n"
        "    def __init__(self, subject): self.kw = subject.step_s / 100\n"
        "    def predict(self, past_kw, start, steps): return [self.kw] * steps\n"
        "def broken(subject): raise RuntimeError('no model')\n"
    )
    (info := tmp_path / "flat-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: flat\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[edgewatt.forecasters]\nflat = flat_forecaster:Flat\nbroken = flat_forecaster:broken\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    feed.load(load="plugin:flat")
    await feed.until(9)
    feed.load(load="plugin:broken")
    await feed.until(OWN_KW, "plugin:broken failed: RuntimeError: no model")
    feed.load(load="plugin:absent")
    await feed.until(OWN_KW, "forecast.load: plugin:absent is not installed")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[" * 100_000, "not a JSON object"),
        (document(1, start=5), "start: is missing, or not text"),
        (document(1, step="1s"), "step: is not from 1min"),
        (document(1, issued="today"), "issued: 'today' is not an ISO time"),
        (document(float("nan")), "load_kw: value 1, nan, is not a power"),
        (document(True), "load_kw: value 1, True, is not a power"),
        (document(1, pv_kw=[]), "pv_kw: is not a list"),
        (document(1, pv_kw=[0, -3]), "Write generation as a positive number"),
        (document(1).replace("load_kw", "load_w"), "has none of load_kw"),
    ],
    ids=range(9),
)
def test_a_bad_document_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_forecast(text, UTC)


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("{pv: persistance}", "forecast.pv: 'persistance' is not a forecaster"),
        ("{outside: [{max_age: 1h}]}", "names no source"),
        ("{outside: [{file: a, url: 'http://127.0.0.1'}]}", "file is set too"),
        ("{outside: [{url: 'ftp://127.0.0.1'}]}", "not a web address"),
        ("{outside: [{url: 'http://me:pw@127.0.0.1'}]}", "holds a login"),
        ("{outside: [{url: 'http://127.0.0.1', every: 13h}]}", "would go stale"),
        ("{outside: [{file: a, token_env: T}]}", "serves only a url"),
        ("{outside: [{mqtt: {host: 127.0.0.1, topic: 'a/#'}}]}", "wildcard"),
    ],
)
def test_a_bad_section_is_explained_with_its_line(tmp_path, section, cause):
    path = tmp_path / "site.yaml"
    path.write_text(f"name: test\ndevices: {{main: {{kind: meter}}}}\nforecast: {section}\n")
    with pytest.raises(InputError, match=f"site.yaml:3: .*{cause}"):
        load_site(path)
