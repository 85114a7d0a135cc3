"""A device with topics of its maker's own, which a profile describes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby

from paho.mqtt.client import MQTTMessage

from edge.adapters.base import Context
from edge.adapters.convention import max_age_of
from edge.adapters.mqtt.session import Session
from edge.adapters.profiles.adapter import ProfileAdapter
from edge.adapters.profiles.decoding import Value, at_path, parse_payload, payload_of, signals_of
from edge.adapters.profiles.orders import Write
from edge.adapters.profiles.places import Place, Point
from edge.devices import Device
from edge.devices.links import MqttLink
from edge.errors import DeviceError


class MqttProfileAdapter(ProfileAdapter):
    def __init__(self, name: str, device: Device, context: Context) -> None:
        super().__init__(name, device, context)
        assert isinstance(device.link, MqttLink)
        self._link = link = device.link
        self.place = f"{link.topic} at {link.host}:{link.port}"
        self._session: Session | None = None
        self._heard: dict[Hashable, tuple[object, float]] = {}  # raw values, each with its time
        self._powers_heard = 0
        self._polled_at = -math.inf
        self._power_points = [point for name in ("kw", "on") for point in self.role.read.get(name, ())]

    async def close(self) -> None:
        await super().close()
        session, self._session = self._session, None
        if session:
            session.close()
        self._heard.clear()
        self._written.clear()  # nothing can be read back, and it may have restarted

    async def _open(self) -> None:
        link = self._link
        self._session = session = Session(link, self._on_message)
        await session.open(sorted({point.topic_under(link.topic) for point in self.role.points}))
        # One that cannot be asked may take up to its max_age to speak, and reads as missing until then.
        if self.role.poll and not await self._poll(session, 2 * link.timeout):
            raise DeviceError(
                f"{self.place}: the broker is up, but no live message came on "
                f"{self._power_points[0].topic_under(link.topic)}. Check the topic, and that the device runs."
            )

    def _is_open(self) -> bool:
        return self._session is not None and self._session.is_open

    async def _fetch(self) -> tuple[Mapping[str, Value], float]:
        assert self._session
        if self.role.poll and self.context.clock() - self._polled_at >= max(self.profile.poll_every, 1e-6):
            await self._poll(self._session, self._link.timeout / 2)
        await self._session.catch_up()
        now = self.context.clock()
        fresh = {key: each for key, each in self._heard.items() if now - each[1] <= max_age_of(self._link)}

        def value_of(point: Point) -> Value:
            return point.meaning(fresh[point.key][0]) if point.key in fresh else None

        signals = signals_of(self.role, value_of)
        if signals.get("online") is False:
            raise DeviceError(
                f"{self.place}: the broker says that it is offline. Check its power and network."
            )
        dating = next((name for name in ("kw", "on") if signals.get(name) is not None), None)
        if dating is None:
            if any(point.key in self._heard and point.key not in fresh for point in self._power_points):
                raise DeviceError(
                    f"{self.place}: its power is over {max_age_of(self._link):g} s old. "
                    "Check that the device runs, or raise the link's max_age."
                )
            # PV that has not spoken yet must not pass for asleep.
            return signals | {"asleep": signals.get("asleep", False)}, 0.0
        return signals, now - min(fresh[point.key][1] for point in self.role.read[dating])

    async def _poll(self, session: Session, timeout: float) -> bool:
        self._polled_at, before = self.context.clock(), self._powers_heard
        self._publish(session, [(step, step.value) for step in self.role.poll])
        return await session.until(lambda: self._powers_heard > before, timeout)

    async def _read_back(self, place: Place) -> object:
        return None

    async def _send(self, writes: Sequence[Write]) -> None:
        """Only the broker acknowledges. The next reading shows whether the device obeyed."""
        assert self._session
        self._publish(self._session, writes)
        await self._session.catch_up()
        self._polled_at = -math.inf

    def _publish(self, session: Session, writes: Sequence[Write]) -> None:
        for topic, group in groupby(writes, lambda write: write[0].topic_under(self._link.topic)):
            fields: dict[str | None, object] = {}
            for step, raw in group:
                if step.path is None:
                    session.publish(topic, payload_of({None: raw}))
                else:
                    fields[step.path] = raw
            if fields:
                session.publish(topic, payload_of(fields))

    def _on_message(self, message: MQTTMessage) -> None:
        if message.retain:  # of unknown age
            return
        document, now = parse_payload(message.payload), self.context.clock()
        for point in self.role.points:
            is_there = point.topic_under(self._link.topic) == message.topic
            if is_there and (raw := at_path(document, point.path)) is not None:
                self._heard[point.key] = raw, now
                self._powers_heard += point in self._power_points
