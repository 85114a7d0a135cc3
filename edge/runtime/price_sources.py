"""Fetches what a price feed's file, MQTT topic or web address holds, each time that it may have changed."""

import asyncio
import contextlib
import os
import re
import threading
import time
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import Future
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from edge.adapters.support import cause_of
from edge.errors import DeviceError
from edge.site.tariff import Feed
from edge.textfile import file_version, read_bytes

MAX_BYTES = 8 * 1024 * 1024
LOOK_S = 5.0  # between looks at a file, and between two messages
TIMEOUT_S = 20.0
_DATE = re.compile(r"\{date(?::([^{}]*))?\}")

Result = TypeVar("Result")


def payloads(feed: Feed, zone: tzinfo) -> AsyncGenerator[tuple[str, bytes], None]:
    """Each with a name for messages."""
    if feed.url:
        return _from_web(feed, feed.url, zone)
    return _from_file(Path(feed.file)) if feed.file else _from_broker(feed)


async def in_thread(work: Callable[[], Result]) -> Result:
    """A daemon thread, so that a server that hangs cannot hold up the end of the process."""
    future: Future[Result] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)


async def _from_file(path: Path) -> AsyncGenerator[tuple[str, bytes], None]:
    seen = None
    while True:
        if (current := await in_thread(lambda: file_version(path))) != seen:
            seen = current
            yield str(path), await in_thread(lambda: read_bytes(path, MAX_BYTES))
        await asyncio.sleep(LOOK_S)


async def _from_broker(feed: Feed) -> AsyncGenerator[tuple[str, bytes], None]:
    from edge.adapters.mqtt.session import Session

    assert feed.link
    newest: list[bytes] = []

    def on_message(message: Any) -> None:
        if message.payload:
            newest[:] = [*newest[-3:], message.payload]

    session = Session(feed.link, on_message)
    try:
        await session.open([feed.link.topic])
        while True:
            if await session.until(lambda: newest, feed.every):
                while newest:
                    yield feed.link.topic, newest.pop(0)
                await asyncio.sleep(LOOK_S)
    finally:
        session.close()


async def _from_web(feed: Feed, url: str, zone: tzinfo) -> AsyncGenerator[tuple[str, bytes], None]:
    """An address with `{date}` is asked for today, and for tomorrow, which it may not have yet."""
    host = urlsplit(url).netloc  # the rest may hold a key

    async def fetched(day: datetime) -> bytes:
        address = _DATE.sub(lambda match: day.strftime(match[1] or "%Y-%m-%d"), url)
        try:
            return await asyncio.wait_for(in_thread(lambda: _download(address, feed.token_env)), TIMEOUT_S)
        except Exception as error:
            cause = cause_of(
                reason if isinstance(reason := getattr(error, "reason", None), OSError) else error
            )
            raise DeviceError(f"{host}: {cause}. Check the network, and the feed's url and token.") from None

    while True:
        today = datetime.now(zone)
        yield host, await fetched(today)
        if _DATE.search(url):
            with contextlib.suppress(DeviceError):
                if re.search(rb"\d{4}", data := await fetched(today + timedelta(days=1))):
                    yield host, data
        await asyncio.sleep(feed.every)


def _download(url: str, token_env: str | None) -> bytes:
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    request = Request(url, headers={"Accept": "application/json, text/csv", "User-Agent": "edgewatt"})
    if token_env:
        if not re.fullmatch(r"[!-~]+", token := os.environ.get(token_env, "").strip()):
            raise ValueError(f"the variable {token_env} holds no token")
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    data, deadline = bytearray(), time.monotonic() + TIMEOUT_S
    try:
        with urlopen(request, timeout=TIMEOUT_S) as response:
            while piece := response.read1(1 << 16):
                data += piece
                if len(data) > MAX_BYTES:
                    raise ValueError(f"its answer passes the limit of {MAX_BYTES >> 20} MB")
                if time.monotonic() > deadline:
                    raise TimeoutError
            if response.length:
                raise ValueError("its answer was cut short")
    except HTTPError as error:
        error.close()
        raise ValueError(f"it answered with status {error.code}") from None
    return bytes(data)
