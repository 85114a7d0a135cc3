"""A device that publishes its state under a topic and acknowledges commands, as docs/devices.md lays out."""

import math
import secrets
from dataclasses import asdict, replace
from typing import Any

from paho.mqtt.client import MQTTMessage

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.convention import Command, DeviceClock, command_length, fresh_reading, max_age_of
from edge.adapters.mqtt import payloads
from edge.adapters.mqtt.session import Session
from edge.adapters.signals import FLAGS, NUMBERS, SIGNALS, as_number
from edge.adapters.support import printable
from edge.devices import Device, Reading
from edge.devices.links import MqttLink
from edge.errors import DeviceError

_TYPES = dict.fromkeys((*NUMBERS, "clock_s", "resolution_kw"), (int, float)) | {
    **dict.fromkeys((*FLAGS, "has_timer"), (bool,)),
    "identity": (str,),
}


class MqttAdapter(Adapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, MqttLink)
        self._link = link = device.link
        self._place = f"{link.topic} at {link.host}:{link.port}"
        self._session: Session | None = None
        self._clock = DeviceClock()
        self._forget()

    def _forget(self) -> None:
        self._signals: dict[str, tuple[object, float]] = {}  # each with its time
        self._clock.resynchronise()
        self._about = Status()
        self._problem: str | None = None
        self._asked_at = -math.inf
        self._command_id = ""
        self._ack: dict[str, Any] | None = None

    async def connect(self) -> None:
        await self.close()
        link = self._link
        self._session = session = Session(link, self._on_message)
        await session.open([f"{link.topic}/state", f"{link.topic}/ack"])
        self._ask_for_state(session)
        if not await session.until(lambda: self._signals or self._problem, 2 * link.timeout):
            raise DeviceError(
                f"{self._place}: the broker is up, but no live message came on {link.topic}/state. "
                f"Check the topic, and that the device runs and answers {link.topic}/get."
            )
        self._check()
        self._about = replace(self._about, connected=True)

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session.close()
        self._forget()

    def status(self) -> Status:
        return self._about if self._session and self._session.is_open else Status()

    async def read(self) -> Reading:
        session = self._connected()
        await session.catch_up()
        self._check()
        now = self.context.clock()
        signals = {name: (value, now - time) for name, (value, time) in self._signals.items()}
        # A device that sends only changes is asked before its values run out.
        patience = max_age_of(self._link) / 2
        if now - self._asked_at > patience and any(age > patience for _, age in signals.values()):
            self._ask_for_state(session)
        return fresh_reading(signals, self._link, self._place)

    async def control(self, order: Order) -> None:
        sent_s = self._clock.stamp_at(self.context.clock())
        await self._send(Command.of(order, self.device, sent_s, self._place))

    async def release(self, safe_kw: float | None) -> None:
        await self._send(Command.safe_state(safe_kw))

    async def _send(self, command: Command) -> None:
        session, topic = self._connected(), self._link.topic
        self._command_id, self._ack = secrets.token_hex(6), None
        fields = dict(list(asdict(command).items())[: command_length(self.device)])
        session.publish(f"{topic}/command", payloads.encode({"id": self._command_id, **fields}))
        await session.until(lambda: self._ack, self._link.timeout)
        ack: dict[str, Any] | None = self._ack
        if ack is None:
            raise DeviceError(
                f"{self._place}: no acknowledgement came on {topic}/ack. "
                f"Check that the device runs, and that the broker lets us publish to {topic}/command."
            )
        if ack.get("error"):
            raise DeviceError(f"{self._place}: refused the command: {_words(ack)}. Check the device.")

    def _connected(self) -> Session:
        if self._session is None:
            raise DeviceError(f"{self._place}: not connected.")
        return self._session

    def _check(self) -> None:
        if self._problem:
            raise DeviceError(f"{self._place}: {self._problem}.")

    def _ask_for_state(self, session: Session) -> None:
        self._asked_at = self.context.clock()
        session.publish(f"{self._link.topic}/get", payloads.encode({}))

    def _on_message(self, message: MQTTMessage) -> None:
        if message.retain or not message.payload:  # of unknown age, or the clearing of such a message
            return
        is_state = message.topic == f"{self._link.topic}/state"
        try:
            fields = payloads.decode(message.payload)
            if is_state:
                self._take_state(fields)
            elif fields.get("id") == self._command_id:
                self._ack = fields
        except ValueError as error:
            if is_state:
                self._problem = f"its last message {error}. Make it follow docs/devices.md"

    def _take_state(self, fields: dict[str, Any]) -> None:
        if fields.get("error"):
            self._signals.clear()
            self._problem = f"it reports: {_words(fields)}. Check the device"
            return
        for name, types in _TYPES.items():
            if fields.get(name) is not None and type(fields[name]) not in types:
                raise ValueError(f"has a {name} of the wrong type")
        self._problem = None
        time = self.context.clock()
        if (stamp := as_number(fields.get("clock_s"))) is not None:
            time = self._clock.time_of(stamp, time)
        self._signals |= {name: (fields[name], time) for name in SIGNALS if name in fields}
        if "identity" in fields:
            self._about = replace(self._about, identity=printable(fields["identity"] or ""))
        if "has_timer" in fields:
            self._about = replace(self._about, has_timer=bool(fields["has_timer"]))
        if "resolution_kw" in fields:
            self._about = replace(self._about, resolution_kw=abs(as_number(fields["resolution_kw"]) or 0.0))


def _words(fields: dict[str, Any]) -> str:
    return printable(str(fields["error"]))
