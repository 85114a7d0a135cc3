"""Keeps the broker's retained messages equal to the site: its state, its devices, its plan and discovery."""

import math
from typing import Literal

from pydantic import BaseModel

from edge.interfaces.centre import ControlCentre
from edge.interfaces.documents import Shown
from edge.interfaces.memory import recall, remember
from edge.interfaces.mqtt.discovery import configurations
from edge.interfaces.mqtt.publisher import Publisher
from edge.interfaces.mqtt.topics import Topics
from edge.interfaces.rights import Caller
from edge.site.integrations import Mqtt
from edge.site.schema import Site

KEY = "mqtt_topics"


class _Stored(Shown):
    version: Literal[1] = 1
    broker: str = ""
    retained: tuple[str, ...] = ()


class Mirror:
    """For one connection: a broker that is back may have forgotten everything."""

    def __init__(
        self, centre: ControlCentre, settings: Mqtt, topics: Topics, caller: Caller, publisher: Publisher
    ) -> None:
        self._centre = centre
        self._settings = settings
        self._topics = topics
        self._caller = caller
        self._publisher = publisher
        self._site: Site | None = None
        self._sent_at = -math.inf
        self._news: object = None
        self._plan: object = None
        self._revision = (-1, 0)  # of the commands, and the cycle in which it was first seen

    async def refresh(self) -> bool:
        """Says whether anything was due."""
        centre, runtime, topics = self._centre, self._centre.runtime, self._topics
        while self._site is not runtime.site:
            await self._announce(runtime.site)
        if self._revision[0] != centre.commands.revision:
            self._revision = (centre.commands.revision, runtime.cycles)
        state, now = centre.state(self._caller), runtime.clock.steady()
        has_acted = runtime.cycles > self._revision[1]
        news = (self._revision, has_acted, state.mode, state.plans, [each.key for each in state.alarms])
        if news == self._news and now - self._sent_at < self._settings.every - runtime.site.control.cycle / 2:
            return False
        self._news, self._sent_at = news, now
        await self._retain(topics.state, _versioned(state, "devices"))
        for device in state.devices:
            await self._retain(topics.device(device.name), _versioned(device))
        if (version := centre.plan_version) != self._plan:
            self._plan, document = version, centre.plan(self._caller)
            await self._retain(topics.plan, _versioned(document) if document else b"")
        return True

    async def _announce(self, site: Site) -> None:
        """Also empties what an earlier site file left on this broker."""
        settings, topics, journal = self._settings, self._topics, self._centre.runtime.journal
        retained = [topics.availability, topics.state, topics.plan]
        retained += [topics.device(name) for name in site.devices if self._caller.sees(name)]
        broker, stored = f"{settings.host}:{settings.port}", recall(journal, KEY, _Stored)
        earlier = stored.retained if stored.broker == broker else ()
        try:
            if settings.home_assistant:
                for topic, payload in configurations(site, settings, topics, self._caller):
                    retained.append(topic)
                    await self._retain(topic, payload)
            for topic in set(earlier).difference(retained):
                await self._retain(topic, b"")
            await self._publisher.catch_up()
            earlier = ()
        finally:
            remember(journal, KEY, _Stored(broker=broker, retained=tuple(sorted({*retained, *earlier}))))
        self._site, self._news, self._plan = site, None, None

    async def _retain(self, topic: str, payload: bytes) -> None:
        await self._publisher.send(topic, payload, retain=True)


def _versioned(document: BaseModel, *without: str) -> bytes:
    return b'{"version":1,' + document.model_dump_json(exclude=set(without)).encode()[1:]
