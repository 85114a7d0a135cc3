"""Live prices from a file, a web server and a broker, and from the store after a restart."""

import asyncio
import contextlib
import json
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from paho.mqtt.publish import single
from pytest import approx

from edge.control.prices import horizon_prices
from edge.runtime import price_feed, price_sources
from edge.runtime.clock import SystemClock
from edge.runtime.journal import Journal
from edge.series.series import iso
from edge.site.schema import Site
from edge.store import Store
from hil.broker import Broker

FEE = 0.1


def answer(price, day=0):
    """A day of hours, as a price service sends it."""
    first = (time.time() // 86400 + day) * 86400
    hours = [{"start_timestamp": int(first + 3600 * n) * 1000, "marketprice": price} for n in range(24)]
    return json.dumps({"unit": "Eur/MWh", "data": hours})


class Running:
    def __init__(self, caplog, journal, feed):
        self.caplog, self.journal, self.prices = caplog, journal, None
        self.load(feed)

    def load(self, feed):
        tariff = {"market": {}, "import_price": FEE, "feed": feed}
        self.site = Site.model_validate({"name": "x", "tariff": tariff, "devices": {"m": {"kind": "meter"}}})

    def take(self, prices):
        self.prices = prices

    def market_price(self):
        """Per MWh, as the controller gets it for the present step."""
        prices = horizon_prices(self.site, self.prices, time.time() // 900 * 900)
        return prices and 1000 * (prices[0][0] - FEE)

    async def until(self, price, said=""):
        async with asyncio.timeout(20):
            while self.market_price() != approx(price) or said not in self.caplog.text:
                await asyncio.sleep(0.01)


@pytest.fixture
def running(caplog, monkeypatch):
    for name in ("LOOK_S", "RETRY_S"):
        monkeypatch.setattr(price_feed, name, 0.01)
    monkeypatch.setattr(price_sources, "LOOK_S", 0.01)
    caplog.set_level("INFO", "edgewatt")

    @contextlib.asynccontextmanager
    async def run(store=None, **keys):
        feed = Running(caplog, Journal(SystemClock(), store), keys)
        task = asyncio.create_task(price_feed.feed_prices(lambda: feed.site, feed.take, feed.journal))
        try:
            yield feed
        finally:
            task.cancel()
            await asyncio.wait([task])

    return run


@pytest.fixture
def server():
    """It answers a path in `pages` with that text, and any other with status 503."""
    state = SimpleNamespace(pages={}, tokens=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.tokens.append(self.headers["Authorization"])
            page = state.pages.get(self.path)
            self.send_response(503 if page is None else 200)
            self.end_headers()
            self.wfile.write((page or "").encode())

        def log_message(self, *_):
            """Nothing, to keep the test's output clean."""

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,)).start()
        state.url = f"http://127.0.0.1:{httpd.server_port}"
        yield state
        httpd.shutdown()


async def test_a_file_is_read_again_when_it_changes_and_a_bad_one_keeps_the_old_prices(running, tmp_path):
    path = tmp_path / "prices.json"
    async with running(file=str(path)) as feed:
        await feed.until(None, "prices.json: cannot be read")
        path.write_text(answer(80))
        await feed.until(80, "the price feed works again")
        path.write_text(answer(70).replace("Eur/MWh", ""))
        await feed.until(80, "is not stated. Give feed.unit")
        assert "The prices that it gave before stay in use" in feed.journal.problems["the price feed"]
        path.write_text(answer(60, day=-30))
        await feed.until(80, "far from now")
        path.write_text(answer(-5))
        await feed.until(-5)


async def test_the_alarm_of_a_feed_ends_when_a_reload_removes_the_feed(running, tmp_path):
    async with running(file=str(tmp_path / "absent")) as feed:
        await feed.until(None, "cannot be read")
        feed.load(None)
        await asyncio.sleep(0.2)
        assert feed.journal.problems == {}


async def test_an_address_is_asked_for_today_and_tomorrow_with_its_token(running, server, monkeypatch):
    monkeypatch.setenv("PRICE_TOKEN", "sesame")
    days = [f"{datetime.fromtimestamp(time.time() + 86400 * n, UTC):%Y/%m-%d}" for n in range(2)]
    async with running(url=server.url + "/{date:%Y/%m-%d}?key=hush", token_env="PRICE_TOKEN") as feed:
        await feed.until(None, "it answered with status 503")
        server.pages = {f"/{day}?key=hush": answer(80 + n, n) for n, day in enumerate(days)}
        await feed.until(80, f"known until {iso((time.time() // 86400 + 2) * 86400)}")
    assert feed.prices.columns["market_price"].tolist() == approx([0.080] * 24 + [0.081] * 24)
    assert set(server.tokens) == {"Bearer sesame"}
    assert "sesame" not in feed.caplog.text and "hush" not in feed.caplog.text


async def test_an_answer_that_is_too_large_or_no_json_is_refused(running, server, monkeypatch):
    monkeypatch.setattr(price_sources, "MAX_BYTES", 1 << 20)
    server.pages = {"/large": " " * ((1 << 20) + 1), "/login": "<html>Log in</html>"}
    async with running(url=f"{server.url}/large") as feed:
        await feed.until(None, "over the limit of 1,024 kB")
        feed.load({"url": f"{server.url}/login"})
        await feed.until(None, "is XML or HTML")
        assert feed.prices is None


async def test_a_retained_message_and_then_a_new_one_give_the_prices(running):
    broker = Broker()
    await broker.start()
    try:
        address = {"hostname": broker.host, "port": broker.port}
        await asyncio.to_thread(single, "prices", answer(80), qos=1, retain=True, **address)
        link = {"protocol": "mqtt", "host": broker.host, "port": broker.port, "topic": "prices"}
        async with running(link=link) as feed:
            await feed.until(80)
            await asyncio.to_thread(single, "prices", answer(90), qos=1, **address)
            await feed.until(90)
            assert feed.journal.problems == {}
    finally:
        await broker.stop()


async def test_after_a_restart_the_store_gives_the_prices_of_the_same_source_alone(running, server, tmp_path):
    server.pages = {"/a": answer(80)}
    with contextlib.closing(Store(tmp_path, lambda _: None)) as store:
        async with running(store, url=f"{server.url}/a") as feed:
            await feed.until(80)
    server.pages = {}
    for path, price in (("/b", None), ("/a", 80)):
        feed.caplog.clear()
        with contextlib.closing(Store(tmp_path, lambda _: None)) as store:
            async with running(store, url=server.url + path) as feed:
                await feed.until(price, "status 503")
                assert feed.market_price() == approx(price)
