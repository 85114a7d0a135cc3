"""The connection to the site's broker: what goes out, and the commands that come in."""

import asyncio
import json

from paho.mqtt.client import MQTTMessage

from edge.errors import InputError
from edge.interfaces.centre import ControlCentre
from edge.interfaces.mqtt.mirror import Mirror
from edge.interfaces.mqtt.publisher import OFFLINE, ONLINE, Publisher
from edge.interfaces.mqtt.topics import Topics, usual_topic
from edge.interfaces.orders import MAX_BYTES, Orders
from edge.interfaces.retrying import Works, keep_trying
from edge.interfaces.rights import Caller
from edge.site.integrations import Mqtt

MAX_WAITING = 100  # commands
NOTICES_A_TURN = 20  # so that a backlog of alarms keeps no command waiting

_RETAINED = "It is retained, so it could be an old one. Empty its topic, and send it without retain."
_OFF = "Commands over MQTT are off. Set `commands: true` in the site file's mqtt section."

_Command = tuple[str, bytes]  # its topic and its payload


async def serve(centre: ControlCentre, settings: Mqtt) -> None:
    orders = Orders(centre, "mqtt")
    await keep_trying(
        centre.runtime.journal,
        "the MQTT broker",
        lambda works: _Connection(centre, settings, orders).run(works),
    )


class _Connection:
    def __init__(self, centre: ControlCentre, settings: Mqtt, orders: Orders) -> None:
        self._centre = centre
        self._settings = settings
        self._orders = orders
        self._site_name = centre.runtime.site.name
        link = settings.link(usual_topic(centre.runtime.site))
        self._topics = topics = Topics(link.topic)
        self._caller = Caller(
            "mqtt",
            f"mqtt {link.host}:{link.port}",
            "write" if settings.commands else "read",
            frozenset(settings.devices) if settings.devices else None,
        )
        self._publisher = Publisher(link, topics.availability, self._on_message)
        self._mirror = Mirror(centre, settings, topics, self._caller, self._publisher)
        self._wake = asyncio.Event()
        self._online = False
        self._waiting: list[_Command] = []
        self._unproven: set[_Command] = set()

    async def run(self, works: Works) -> None:
        """It returns when the site is renamed, for that can move its topics."""
        runtime, publisher, topics = self._centre.runtime, self._publisher, self._topics
        runtime.after_cycle["the MQTT interface"] = self._wake.set
        try:
            await publisher.open([topics.commands, topics.availability])
            while runtime.site.name == self._site_name:
                self._wake.clear()
                publisher.check()
                await self._obey()
                has_sent = await self._mirror.refresh()
                if not self._online:
                    self._online = True
                    await publisher.send(topics.availability, ONLINE, retain=True)
                await self._pass_on_alarms()
                if has_sent:
                    await publisher.catch_up()
                    works()
                await self._wake.wait()
        finally:
            del runtime.after_cycle["the MQTT interface"]
            publisher.close()

    def _on_message(self, message: MQTTMessage) -> None:
        command = (message.topic, bytes(message.payload[: MAX_BYTES + 1]))
        if message.topic == self._topics.availability:
            if message.payload == OFFLINE:  # the will of an earlier connection can come late
                self._online = False
                self._wake.set()
        elif message.retain:
            self._unproven.discard(command)
        elif message.payload and len(self._waiting) < MAX_WAITING:  # an empty one only clears a topic
            self._waiting.append(command)
            self._wake.set()

    async def _obey(self) -> None:
        commands, self._waiting = self._waiting, []
        if not commands:
            return
        # A live subscriber is not told that a message is retained, and a bridge repeats such messages.
        self._unproven = set(commands)
        await self._publisher.replay(self._topics.commands)
        results = [self._result(command) for command in commands]
        if any(result["refusal"] is None for result in results):
            await self._centre.commands.saved()
        for result in results:
            await self._publisher.send(self._topics.result, json.dumps(result).encode())

    def _result(self, command: _Command) -> dict[str, object]:
        action, target = self._topics.command_in(command[0])
        refusal = None if command in self._unproven else _RETAINED
        try:
            if refusal is None:
                self._orders.carry_out(self._caller, action, target, command[1])
        except InputError as error:
            refusal = str(error) if self._settings.commands else _OFF
        return {"version": 1, "action": action[:64], "target": target[:200] or None, "refusal": refusal}

    async def _pass_on_alarms(self) -> None:
        outbox = self._centre.outbox
        for _ in range(NOTICES_A_TURN):
            if (notice := await outbox.next("mqtt")) is None:
                return
            if self._caller.sees(notice.alarm.device):
                await self._publisher.deliver(self._topics.alarms, notice.model_dump_json().encode())
            outbox.delivered("mqtt", notice)
        self._wake.set()
