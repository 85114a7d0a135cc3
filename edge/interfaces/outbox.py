"""Alarms on their way off the site. Each destination has a queue, which outlives a restart."""

import asyncio
import logging
import uuid
from datetime import datetime
from typing import Literal

from edge.interfaces.alarms import Alarms
from edge.interfaces.devices import moment
from edge.interfaces.documents import Alarm, Shown
from edge.interfaces.memory import recall, remember
from edge.runtime.runtime import Runtime

DESTINATIONS = ("mqtt", "webhook")  # the sections of the site file
MAX_WAITING = 1000


class Notice(Shown):
    """A notice whose receipt was lost is sent again, with the same id."""

    version: Literal[1] = 1
    id: str
    site: str
    event: Literal["raised", "cleared"]
    time: datetime
    text: str
    alarm: Alarm


class _Stored(Shown):
    version: Literal[1] = 1
    waiting: tuple[Notice, ...] | None = None  # None while the destination is turned off


class Outbox:
    """It is filled by the cycle, so nothing is lost while an interface starts or fails."""

    def __init__(self, runtime: Runtime, alarms: Alarms) -> None:
        self._runtime = runtime
        self._alarms = alarms
        self._queues = {
            name: list(waiting)
            for name in DESTINATIONS
            if (waiting := recall(runtime.journal, f"outbox/{name}", _Stored).waiting) is not None
        }
        self._new: list[Notice] = []
        self._changed: set[str] = set()
        self._unflushed: set[str] = set()
        alarms.subscribe(lambda alarm, raised: self._new.append(self._notice(alarm, raised)))

    async def next(self, destination: str) -> Notice | None:
        """The oldest, until it is `delivered`. It is stored first, or a crash would raise its alarm anew."""
        while destination in self._unflushed:
            self._unflushed.remove(destination)
            if store := self._runtime.journal.store:
                await asyncio.to_thread(store.flush, 2.0)
        return next(iter(self._queues.get(destination, ())), None)

    def delivered(self, destination: str, notice: Notice) -> None:
        if self._queues.get(destination, [])[:1] == [notice]:
            del self._queues[destination][0]
            self._changed.add(destination)

    def after_cycle(self) -> None:
        new, self._new = self._new, []
        for name in DESTINATIONS:
            if getattr(self._runtime.site, name) is None:
                if self._queues.pop(name, None) is not None:
                    self._changed.add(name)
            elif name not in self._queues:  # it has just been turned on, and hears what is wrong now
                self._queues[name] = []
                self._add(name, [self._notice(each, True) for each in self._alarms.active.values()])
            elif new:
                self._add(name, new)
        self.save()

    def save(self) -> None:
        journal = self._runtime.journal
        for name in self._changed:
            queue = self._queues.get(name)
            remember(journal, f"outbox/{name}", _Stored(waiting=None if queue is None else tuple(queue)))
        if self._changed and journal.store:
            journal.store.flush(0)
        self._changed.clear()

    def _add(self, name: str, notices: list[Notice]) -> None:
        queue = self._queues[name] + notices
        self._queues[name] = kept = trimmed(queue, MAX_WAITING)
        self._changed.add(name)
        self._unflushed.add(name)
        if dropped := len(queue) - len(kept):
            text = f"over {MAX_WAITING:,} alarm notices wait for the {name} interface: {dropped} were dropped"
            self._runtime.journal.tell(logging.WARNING, text)

    def _notice(self, alarm: Alarm, raised: bool) -> Notice:
        runtime = self._runtime
        return Notice(
            id=uuid.uuid4().hex,
            site=runtime.site.name,
            event="raised" if raised else "cleared",
            time=moment(runtime, runtime.clock.utc()),
            text=f"{runtime.site.name}: {alarm.severity if raised else 'cleared'}: {alarm.text}",
            alarm=alarm,
        )


def trimmed(queue: list[Notice], most: int) -> list[Notice]:
    """Alarms that came and went go first, so the receiver still ends up knowing what is wrong now."""
    raised: dict[str, int] = {}
    dropped: set[int] = set()
    for place, notice in enumerate(queue[1:], 1):  # the first may be under way
        if len(queue) - len(dropped) <= most:
            break
        if notice.event == "raised":
            raised[notice.alarm.key] = place
        elif notice.alarm.key in raised:
            dropped |= {raised.pop(notice.alarm.key), place}
    return [notice for place, notice in enumerate(queue) if place not in dropped][-most:]
