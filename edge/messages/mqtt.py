"""The transport through an MQTT broker. A thread of its own keeps the session, and renews a lost one."""

import asyncio

from paho.mqtt.client import MQTTMessage

from edge.adapters.mqtt.session import Session
from edge.devices.links import MqttLink
from edge.errors import DeviceError
from edge.messages.format import MAX_BYTES, Message, encode
from edge.messages.looped import LoopedTransport
from edge.messages.topics import address_of, topic_of
from edge.messages.transport import Address, Subscriptions

_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0
_PROBE_S = 10.0


class MqttTransport(LoopedTransport):
    """Topics lie under the link's. The broker sends the `farewell` for a process that dies.

    It connects in the background: `wait_until_open` tells how the first try went.
    """

    def __init__(
        self, link: MqttLink, subscriptions: Subscriptions, farewell: tuple[Address, Message] | None = None
    ) -> None:
        self._link = link
        self._will = (topic_of(link.topic, farewell[0]), encode(farewell[1])) if farewell else None
        self._session: Session | None = None
        self._fault: str | None = f"broker {link.host}:{link.port}: not connected yet."
        super().__init__(subscriptions)

    @property
    def fault(self) -> str | None:
        return self._fault

    def wait_until_open(self) -> None:
        """Raises `DeviceError` if the first try failed. The tries go on until `close`."""
        self._tried.wait()
        if fault := self._fault:
            raise DeviceError(fault)

    def send(self, address: Address, message: Message) -> None:
        topic, payload = topic_of(self._link.topic, address), encode(message)
        self._in_loop(lambda: self._publish(topic, payload))

    def close(self) -> None:
        super().close()
        self._fault = f"broker {self._link.host}:{self._link.port}: the connection is closed."

    async def _serve(self) -> None:
        root = self._link.topic
        topics = [topic_of(root, pattern) for pattern in self._subscriptions] or [f"{root}/none"]
        wait_s = _FIRST_RETRY_S
        while True:
            session = Session(self._link, self._on_message)
            try:
                await session.open(topics, self._will)
                self._session, self._fault, wait_s = session, None, _FIRST_RETRY_S
                self._tried.set()
                while True:
                    await session.until(lambda: False, _PROBE_S)
                    await session.catch_up()
            except DeviceError as error:
                self._fault = str(error)
                self._tried.set()
            finally:
                if self._will and session.is_open:  # a broker drops the will at a clean end
                    self._publish(*self._will)
                self._session = None
                session.close()
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_RETRY_S)

    def _publish(self, topic: str, payload: bytes) -> None:
        if self._session and self._session.is_open:
            self._session.publish(topic, payload)
        else:
            self._count("unsent")

    def _on_message(self, message: MQTTMessage) -> None:
        if message.retain:
            self._count("retained")
        elif len(message.payload) > MAX_BYTES:
            self._count("oversize")
        elif address := address_of(self._link.topic, message.topic):
            self.deliver(address, bytes(message.payload))
        else:
            self._count("malformed")
