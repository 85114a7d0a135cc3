"""Fetches what a price feed's file, MQTT topic or web address holds, each time that it may have changed."""

import asyncio
import contextlib
import re
from collections.abc import AsyncGenerator
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from edge.errors import InputError
from edge.runtime.daemon_thread import in_thread
from edge.site.tariff import Feed
from edge.textfile import file_version, read_bytes

MAX_BYTES = 8 * 1024 * 1024
LOOK_S = 5.0  # between looks at a file, and between two messages
_DATE = re.compile(r"\{date(?::([^{}]*))?\}")


def payloads(feed: Feed, zone: tzinfo) -> AsyncGenerator[tuple[str, bytes], None]:
    """Each with a name for messages."""
    if feed.url:
        return _from_web(feed, feed.url, zone)
    return _from_file(Path(feed.file)) if feed.file else _from_broker(feed)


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
    from edge.runtime.download import download  # only a site that needs it pays its memory

    host = urlsplit(url).netloc  # the rest may hold a key

    async def fetched(day: datetime) -> bytes:
        address = _DATE.sub(lambda match: day.strftime(match[1] or "%Y-%m-%d"), url)
        try:
            return await download(address, feed.token_env, MAX_BYTES)
        except InputError as error:
            raise InputError(f"{host}: {error}") from None

    while True:
        today = datetime.now(zone)
        yield host, await fetched(today)
        if _DATE.search(url):
            with contextlib.suppress(InputError):
                if re.search(rb"\d{4}", data := await fetched(today + timedelta(days=1))):
                    yield host, data
        await asyncio.sleep(feed.every)
