"""Live prices from a file, an MQTT topic or a web address, kept in the store across restarts."""

import asyncio
import contextlib
import hashlib
import logging
import math
import re
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.control.prices import HISTORY_DAYS
from edge.errors import InputError, describe
from edge.runtime.daemon_thread import in_thread
from edge.runtime.journal import Journal
from edge.runtime.price_sources import payloads
from edge.series.series import Series, iso
from edge.site.prices import price_columns
from edge.site.schema import DAY_S, Site
from edge.site.tariff import Feed

AHEAD_DAYS = 14
LOOK_S = 5.0  # between looks at the site, and tries of a file or a broker
RETRY_S = 60.0

_TOPIC = "the price feed"
_KEY = "prices"


async def feed_prices(
    current_site: Callable[[], Site], take_prices: Callable[[Series], None], journal: Journal
) -> None:
    """Runs until cancelled, and idles while the site has no feed. Faults go to the journal."""
    while True:
        site = current_site()
        feed = site.tariff.feed if site.tariff else None
        task = asyncio.create_task(_Follower(site, feed, take_prices, journal).run()) if feed else None
        try:
            while _settings(current_site()) == _settings(site):
                await asyncio.sleep(LOOK_S)
        finally:
            if task:
                task.cancel()
                await asyncio.wait([task])
        journal.drop(_TOPIC)


def _settings(site: Site) -> object:
    return site.tariff and site.tariff.feed, price_columns(site), site.timezone


class _Follower:
    def __init__(
        self, site: Site, feed: Feed, take_prices: Callable[[Series], None], journal: Journal
    ) -> None:
        self._site, self._feed, self._take_prices, self._journal = site, feed, take_prices, journal
        # Prices from another source, or read in another way, must not come back from the store.
        settings = feed.model_dump_json(exclude={"every", "token_env"}, exclude_defaults=True)
        self._source = hashlib.sha256(f"{settings}{price_columns(site)}".encode()).hexdigest()
        self._prices: Series | None = None
        self._has_told_notes = False

    async def run(self) -> None:
        self._recall()
        failures = 0
        while True:
            try:
                async with contextlib.aclosing(payloads(self._feed, self._site.zone)) as stream:
                    async for name, data in stream:
                        failures = 0 if await self._accept(name, data) else failures
            except Exception as error:  # whatever a feed does, control goes on
                self._fail(error)
            failures += 1
            wait_s = min(RETRY_S * 2 ** min(failures - 1, 10), self._feed.every)
            await asyncio.sleep(wait_s if self._feed.url else LOOK_S)

    async def _accept(self, name: str, data: bytes) -> bool:
        try:
            fresh = await in_thread(lambda: _read(self._site, self._feed, name, data))
            merged = _merged(self._prices, fresh, time.time())
        except Exception as error:
            self._fail(error)
            return False
        if fresh.notes and not self._has_told_notes:
            self._has_told_notes = True
            self._journal.tell(logging.INFO, f"{_TOPIC} assumes: {'; '.join(fresh.notes)}")
        if self._prices is None or _stored(merged) != _stored(self._prices):
            self._prices = merged
            self._take_prices(merged)
            if self._journal.store:
                self._journal.store.remember(_KEY, {"source": self._source} | _stored(merged))
            self._journal.tell(logging.INFO, f"prices are known until {iso(merged.end, self._site.zone)}")
        stale = (
            f"its prices ended at {iso(merged.end, self._site.zone)}" if merged.end <= time.time() else None
        )
        self._journal.state(_TOPIC, stale, "works again")
        return True

    def _fail(self, error: Exception) -> None:
        cause = re.sub(
            r"--(\w+)-?", lambda flag: f"feed.{flag[1]}{'_' * flag[0].endswith('-')}", describe(error)
        )
        kept = " The prices that it gave before stay in use." if self._prices else ""
        self._journal.state(_TOPIC, f"{cause}{kept}")

    def _recall(self) -> None:
        saved = self._journal.store.recall(_KEY) if self._journal.store else None
        with contextlib.suppress(KeyError, TypeError, ValueError):  # none, or damaged
            if saved and saved["source"] == self._source:
                columns = {
                    name: np.array(saved["columns"][name], float) for name in price_columns(self._site)
                }
                self._prices = Series(float(saved["start"]), float(saved["step_s"]), columns, _TOPIC)
                self._take_prices(self._prices)


def _stored(series: Series) -> dict[str, Any]:
    columns = {
        name: [None if math.isnan(price) else round(price, 9) for price in prices.tolist()]
        for name, prices in series.columns.items()
    }
    return {"start": series.start, "step_s": series.step_s, "columns": columns}


def _read(site: Site, feed: Feed, name: str, data: bytes) -> Series:
    from edge.series.channels import read_channels
    from edge.series.combine import combine

    channels, notes = read_channels(Path(name), feed.options, site.zone, data)
    prices, wanted = [each for each in channels if each.unit.kind == "price"], price_columns(site)
    if len(prices) == len(wanted) == 1:
        prices = [replace(prices[0], role=wanted[0])]
    if lacking := set(wanted) - {each.role for each in prices}:
        remedy = "Check feed.column and feed.unit" if len(wanted) == 1 else "For one price, add `market: {}`"
        raise InputError(f"{name}: has no {' or '.join(sorted(lacking))}. {remedy}.")
    return combine([each for each in prices if each.role in wanted], name, notes, site.zone)


def _merged(old: Series | None, new: Series, now: float) -> Series:
    """The new prices over the old, from the history that a forecast needs up to two weeks ahead."""
    earliest, latest = (now // DAY_S - HISTORY_DAYS) * DAY_S, (now // DAY_S + AHEAD_DAYS) * DAY_S
    if new.end <= earliest or new.start >= latest:
        raise InputError(
            f"{new.source}: covers {iso(new.start)} to {iso(new.end)}, far from now. Check it, and the clock."
        )
    parts = [each for each in (old, new) if each and each.end > earliest and each.start < latest]
    step_s = max(math.gcd(3600, *(round(span) for each in parts for span in (each.step_s, each.start))), 60)
    start = max(min(each.start for each in parts), earliest) // step_s * step_s
    steps = math.ceil((min(max(each.end for each in parts), latest) - start) / step_s)
    columns = {}
    for name in new.columns:
        layers = [each.sample(name, start, step_s, steps) for each in parts]
        columns[name] = np.where(np.isnan(layers[-1]), layers[0], layers[-1])
    return Series(start, step_s, columns, _TOPIC)
