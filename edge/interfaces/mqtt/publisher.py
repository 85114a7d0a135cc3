"""The adapters' session, made patient: a plan is large, and a notice needs a receipt."""

import asyncio
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import MQTTMessage

from edge.adapters.mqtt.session import Session
from edge.devices.links import MqttLink

ONLINE, OFFLINE = b"online", b"offline"

_FULL_S = 0.01


class Publisher(Session):
    """One task at a time may use it. However it ends, `availability` is left saying offline."""

    def __init__(self, link: MqttLink, availability: str, on_message: Callable[[MQTTMessage], None]) -> None:
        super().__init__(link, on_message)
        self._availability = availability
        self._client.will_set(availability, OFFLINE, qos=1, retain=True)
        self._client.on_publish = self._on_published

    async def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._check()
        self._client.publish(topic, payload, retain=retain)
        await self._written()

    async def deliver(self, topic: str, payload: bytes) -> None:
        """Returns once the broker has taken it over."""
        self._check()
        request = self._client.publish(topic, payload, qos=1).mid
        await self._written()
        await self._acknowledgement(request)

    async def replay(self, topic: str) -> None:
        """Returns once what the broker retains under a subscription has arrived again."""
        self._check()
        await self._acknowledgement(self._client.subscribe(topic)[1])
        await self.catch_up()

    def check(self) -> None:
        self._check()

    def close(self) -> None:
        if self.is_open:  # a broker drops the will of a client that takes its leave
            self._client.publish(self._availability, OFFLINE, retain=True)
        super().close()

    async def _written(self) -> None:
        await asyncio.sleep(0)
        for _ in range(round(self._link.timeout / _FULL_S)):
            if not (self._socket and self._client.want_write()):
                break
            await asyncio.sleep(_FULL_S)
            if self._socket:
                self._client.loop_write()
        self._flush()
        self._check()

    def _on_published(self, _client: Any, _data: Any, request: int, _code: Any, _extra: Any) -> None:
        self._acknowledged = (request, [])
