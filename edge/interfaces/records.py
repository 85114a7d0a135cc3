"""Reads history, events and the audit trail on a thread of its own, so that no query delays a cycle."""

import asyncio
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from edge.errors import InputError
from edge.interfaces.devices import moment
from edge.interfaces.documents import AuditEntry, DeviceHistory, Event, History
from edge.interfaces.errors import ConflictError
from edge.interfaces.rights import Caller
from edge.runtime.runtime import Runtime
from edge.store import read_audit, read_events
from edge.store.reader import Means, read_means
from edge.store.schema import FILE_NAME
from edge.store.tables import KEPT_INTERVALS

STEPS_S = (60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400)
USUAL_INTERVALS = 750
MAX_VALUES = 50_000  # intervals times devices, in one answer

Row = TypeVar("Row")


class Records:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._reader = ThreadPoolExecutor(1, "records")

    async def history(
        self, caller: Caller, start: float, end: float, step_s: int | None = None, device: str | None = None
    ) -> History:
        """With no step, the finest is taken that is still stored, and makes a plot's worth of intervals."""
        names = self.devices(caller, device)
        if end <= start:
            raise InputError("end: is not after start. Move it later.")
        step_s = step_s or self.step_for(start, (end - start) / min(USUAL_INTERVALS, MAX_VALUES / len(names)))
        if (end - start) / step_s * len(names) > MAX_VALUES:
            raise InputError(
                f"step_s: this makes over {MAX_VALUES:,} values. Lengthen it, or shorten the period."
            )
        offset = moment(self._runtime, start).utcoffset()
        origin = -round(offset.total_seconds()) if offset and step_s > max(KEPT_INTERVALS) else 0
        found = await self._read(lambda folder: read_means(folder, start, end, step_s, names, origin))
        return await asyncio.wrap_future(self._reader.submit(self._history, found, names, step_s))

    def devices(self, caller: Caller, device: str | None) -> list[str]:
        site = self._runtime.site
        if device is not None:
            caller.require_device("read", site, device)
        return [name for name in site.devices if caller.sees(name) and device in (None, name)]

    def step_for(self, start: float, least_s: float) -> int:
        """The finest step of at least `least_s` at which history from `start` is still kept."""
        age_s = self._runtime.clock.utc() - start
        kept_s = min((step for step, count in KEPT_INTERVALS.items() if step * count >= age_s), default=3600)
        return next((step for step in STEPS_S if step >= max(least_s, kept_s)), STEPS_S[-1])

    async def events(self, caller: Caller, last: int) -> list[Event]:
        """The latest first."""
        caller.require_site("read")
        stored = await self._read(lambda folder: read_events(folder, last=last))
        recent = list(self._runtime.journal.recent)
        in_memory = set(recent)
        events = [each for each in stored if each not in in_memory] + recent
        return [
            Event(time=moment(self._runtime, time), level=level, text=text)
            for time, level, text in reversed(events[-last:])
        ]

    async def audit(self, caller: Caller, last: int, end: float = math.inf) -> list[AuditEntry]:
        """The latest first."""
        caller.require_site("admin")
        records = await self._read(lambda folder: read_audit(folder, end=end, last=last))
        return [
            AuditEntry.model_validate(each._asdict() | {"time": moment(self._runtime, each.time)})
            for each in reversed(records)
        ]

    def close(self) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)

    async def _read(self, read: Callable[[Path], list[Row]]) -> list[Row]:
        if (store := self._runtime.journal.store) is None:
            return []
        try:
            return await asyncio.wrap_future(
                self._reader.submit(lambda: read(store.folder) if (store.folder / FILE_NAME).exists() else [])
            )
        except InputError as error:
            raise ConflictError(str(error)) from None

    def _history(self, found: list[Means], names: list[str], step_s: int) -> History:
        times, by_name = (
            sorted({time for each in found for time in each.time}),
            {each.device: each for each in found},
        )

        def spread(means: Means, values: list[float | None]) -> list[float | None]:
            return list(map(dict(zip(means.time, values, strict=True)).get, times))

        devices = {}
        for name in names:
            means = by_name.get(name, Means(name, [], [], []))
            soc = spread(means, means.soc) if name in self._runtime.site.batteries else None
            devices[name] = DeviceHistory(kw=spread(means, means.kw), soc=soc)
        return History(
            time=[moment(self._runtime, time).isoformat() for time in times], step_s=step_s, devices=devices
        )
