"""Keeps the latest good forecast of one file, URL or MQTT topic."""

import asyncio
from datetime import tzinfo
from pathlib import Path
from urllib.parse import urlsplit

from edge.adapters.support import cause_of
from edge.devices.links import MqttLink
from edge.errors import InputError, describe
from edge.fields import format_duration
from edge.forecast.outside import OutsideForecast
from edge.runtime.clock import Clock
from edge.runtime.forecast_document import MAX_BYTES, parse_forecast, require_powers, too_large
from edge.series.series import iso
from edge.site.forecasting import Source
from edge.textfile import read_text

FILE_CHECK_S = 5.0
RETRY_S = 60.0
PING_S = 30.0
MESSAGE_PAUSE_S = 1.0  # so that a flood of messages costs the cycle nothing


class Watcher:
    def __init__(self, source: Source, zone: tzinfo, clock: Clock) -> None:
        self.forecast: OutsideForecast | None = None
        self._source = source
        self._zone = zone
        self._clock = clock
        self._failure: str | None = None
        self._version: object = None

    @property
    def place(self) -> str:
        """With no query, which may hold a key."""
        source = self._source
        if source.url:
            return urlsplit(source.url)._replace(query="", fragment="").geturl()
        return f"topic {source.mqtt.topic}" if source.mqtt else str(source.file)

    @property
    def problem(self) -> str | None:
        forecast, now = self.forecast, self._clock.utc()
        if self._failure or forecast is None:
            return self._failure
        if not forecast.is_fresh(now):
            return (
                f"it was issued at {iso(forecast.issued, self._zone)}, which is not within "
                f"{format_duration(forecast.max_age_s)} of now. Check its maker and the clocks."
            )
        if now >= forecast.series.end:
            return f"it ended at {iso(forecast.series.end, self._zone)}. Check its maker."
        return None

    async def run(self) -> None:
        """Until it is cancelled."""
        source = self._source
        while True:
            wait_s = FILE_CHECK_S if source.file else source.every
            try:
                if source.mqtt:
                    await self._listen(source.mqtt)
                elif source.url:
                    await self._fetch(source.url)
                else:
                    await asyncio.to_thread(self._read, Path(str(source.file)))
            except Exception as error:  # no forecast is worth stopping the site for
                self._failure, wait_s = describe(error), min(wait_s, RETRY_S)
            await asyncio.sleep(wait_s)

    async def _fetch(self, url: str) -> None:
        from edge.runtime.download import download  # only a site that needs it pays its memory

        await self._take(await download(url, self._source.token_env, MAX_BYTES))

    async def _take(self, data: bytes) -> None:
        """The same bytes again are no younger."""
        if data != self._version:
            series, issued = await asyncio.to_thread(parse_forecast, data, self._zone)
            self.forecast = OutsideForecast(series, issued or self._clock.utc(), self._source.max_age)
        self._version, self._failure = data, None

    def _read(self, path: Path) -> None:
        from edge.series.reader import read_series  # only a site that needs it pays its memory

        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"it cannot be read: {cause_of(error)}. Check the path.") from None
        if not path.is_file():
            raise InputError("it is not a plain file. Check the path.")
        if status.st_size > MAX_BYTES:
            raise too_large()
        if (version := (status.st_ino, status.st_mtime_ns, status.st_size)) != self._version:
            text = read_text(path, MAX_BYTES)
            if text.lstrip().startswith("{"):
                series, issued = parse_forecast(text, self._zone)
            else:
                series, issued = read_series(path, self._zone), None
                require_powers(series.columns)
            self.forecast = OutsideForecast(series, issued or status.st_mtime, self._source.max_age)
        self._version, self._failure = version, None

    async def _listen(self, link: MqttLink) -> None:
        from edge.adapters.mqtt.session import Session

        latest: list[bytes] = []

        def keep(payload: bytes) -> None:
            latest[:] = [payload] if payload else []  # an empty one only clears the retained message

        session = Session(link, lambda message: keep(bytes(message.payload)))
        try:
            await session.open([link.topic])
            self._failure = None
            while True:
                if not await session.until(lambda: latest, PING_S):
                    await session.catch_up()
                    if self.forecast is None and self._failure is None:
                        self._failure = "nothing has been published. Publish it as a retained message."
                    continue
                try:
                    await self._take(latest.pop())
                except InputError as error:
                    self._failure = str(error)
                await asyncio.sleep(MESSAGE_PAUSE_S)
        finally:
            session.close()
