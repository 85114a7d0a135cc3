"""Reads every linked device of a site, round after round, and writes to none."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field

from edge.adapters.base import Adapter, Context, Status
from edge.adapters.registry import create_adapter
from edge.devices import Reading
from edge.devices.links import BaseLink
from edge.errors import DeviceError, describe
from edge.site.schema import Site

_TIMEOUTS = 6  # to connect and to read


@dataclass
class Probed:
    readings: list[Reading | None] = field(default_factory=list)  # one a round
    status: Status = field(default_factory=Status)
    problem: str | None = None  # of the last round
    swapped_kw: float | None = None  # its last power, were its words in the other order


async def probe(site: Site, rounds: int, interval_s: float) -> AsyncIterator[dict[str, Probed]]:
    """Yields all that is known after each round."""
    context = Context(time.monotonic, safe_kw=dict(site.safe_kw))
    adapters = [create_adapter(name, device, context) for name, device in site.devices.items() if device.link]
    results = {adapter.name: Probed() for adapter in adapters}
    try:
        for done in range(1, rounds + 1):
            due = time.monotonic() + interval_s
            await asyncio.gather(*(_read(adapter, results[adapter.name]) for adapter in adapters))
            yield results
            await asyncio.sleep(due - time.monotonic() if done < rounds else 0)
    finally:
        await asyncio.gather(*map(_close, adapters))


async def _read(adapter: Adapter, result: Probed) -> None:
    link = adapter.device.link or BaseLink()
    try:
        async with asyncio.timeout(_TIMEOUTS * link.timeout):
            if not adapter.status().connected:
                await adapter.connect()
            result.status = adapter.status()
            reading = await adapter.read()
    except Exception as error:  # a plug-in may raise anything
        is_late = isinstance(error, TimeoutError)
        result.problem = "it gave no answer in time. Check its address." if is_late else describe(error)
        result.readings.append(None)
        await _close(adapter)
        return
    result.readings.append(reading)
    result.problem = None
    if check_takes_orders := getattr(adapter, "check_takes_orders", None):
        try:
            await check_takes_orders()
        except DeviceError as error:
            result.problem = str(error)
    if with_words_swapped := getattr(adapter, "with_words_swapped", None):
        result.swapped_kw = with_words_swapped("kw")


async def _close(adapter: Adapter) -> None:
    with suppress(Exception):
        await asyncio.wait_for(adapter.close(), (adapter.device.link or BaseLink()).timeout)
