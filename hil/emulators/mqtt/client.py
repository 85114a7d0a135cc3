"""One emulated device's connection to the broker, with its faults."""

import asyncio
from contextlib import suppress
from functools import partial

from paho.mqtt.client import MQTTMessage

from edge.adapters.mqtt.session import Session
from edge.devices.links import MqttLink
from edge.errors import DeviceError
from hil.emulators.mqtt.manners import Manner, Message
from hil.emulators.wire import Wire

_TIMEOUT_S = 5.0  # of the emulator's own requests to the broker


class Client:
    def __init__(self, manner: Manner, link: MqttLink) -> None:
        self.wire = Wire()
        self._manner = manner
        self._link = link.model_copy(update={"timeout": _TIMEOUT_S})
        self._session: Session | None = None
        self._connecting = asyncio.Lock()
        self._unechoed: Message | None = None

    async def connect(self) -> Session:
        async with self._connecting:
            if self._session is None or not self._session.is_open:
                self.close()
                self._session = Session(self._link, self._on_message)
                await self._session.open([*self._manner.hears, *self._manner.tells], self._manner.will)
            return self._session

    def close(self) -> None:
        self._unechoed = None
        if self._session:
            self._session.close()

    async def publish(self) -> None:
        if self.wire.suffers("offline"):
            return
        for _ in range(2):  # the first try may only find out that the broker has restarted
            with suppress(DeviceError):
                await self.connect()
                self._answer(self._manner.reports(self.wire.suffers("exception")))
                await self._await_echo()
                return
            self.close()

    async def go_offline(self) -> None:
        """Sends its will itself, so that it is known to be out when this returns."""
        if self._manner.will:
            self._send(*self._manner.will)
        with suppress(DeviceError):
            await self._await_echo()
        self.close()

    async def _await_echo(self) -> None:
        """Once a message has come back to us, the broker has passed it to every other subscriber."""
        if self._session and not await self._session.until(lambda: self._unechoed is None, _TIMEOUT_S):
            self.close()

    async def drain(self) -> None:
        """What the broker has taken for us has then been obeyed."""
        if self._session and self._session.is_open and not self._manner.acknowledges:
            with suppress(DeviceError):
                await self._session.catch_up()
            await asyncio.sleep(0)

    def _answer(self, messages: list[Message]) -> None:
        for topic, payload in messages:
            self.wire.answer(partial(self._send, topic), payload)

    def _send(self, topic: str, payload: bytes) -> None:
        if self._session and self._session.is_open:
            self._session.publish(topic, payload)
            if topic in self._manner.tells:
                self._unechoed = topic, payload

    def _on_message(self, message: MQTTMessage) -> None:
        heard = message.topic, bytes(message.payload)
        if heard == self._unechoed:
            self._unechoed = None
        elif (
            message.topic in self._manner.hears
            and not message.retain
            and not self.wire.suffers("drop", "offline")
        ):
            # paho sends nothing from inside its own callback.
            asyncio.get_running_loop().call_soon(self._hear, *heard)

    def _hear(self, topic: str, payload: bytes) -> None:
        self._answer(self._manner.hear(topic, payload, self.wire.suffers("exception")))
