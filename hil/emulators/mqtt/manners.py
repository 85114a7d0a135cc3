"""What an emulated device says and hears over MQTT: our convention, or its profile's topics."""

from dataclasses import fields

from edge.adapters.convention import Command
from edge.adapters.mqtt import payloads
from edge.adapters.profiles.decoding import at_path, parse_payload, payload_of
from edge.adapters.signals import as_number, to_signals
from hil.emulators.commands import identity_of, obey
from hil.emulators.profiled import ProfiledDevice
from hil.plant import PlantDevice

Message = tuple[str, bytes]

_FAILURE = "device failure"


class ByConvention:
    acknowledges = True

    def __init__(self, device: PlantDevice, topic: str) -> None:
        self.hears = [f"{topic}/command", f"{topic}/get"]
        self.tells = [f"{topic}/state"]
        self.will: Message | None = self.tells[0], payloads.encode({"error": "offline"})
        self._device = device
        self._topic = topic

    def reports(self, is_failing: bool) -> list[Message]:
        device = self._device
        state = {
            **to_signals(device.report, device.spec.kind),
            "clock_s": device.time,
            "identity": identity_of(device),
            "has_timer": device.traits.has_timer,
            "resolution_kw": device.traits.resolution_kw,
        }
        return [(self.tells[0], payloads.encode({"error": _FAILURE} if is_failing else state))]

    def hear(self, topic: str, payload: bytes, is_failing: bool) -> list[Message]:
        if topic.endswith("/get"):
            return self.reports(is_failing)
        try:
            message = payloads.decode(payload)
        except ValueError:
            return []
        values = [message.get(field.name) for field in fields(Command)]
        if is_failing:
            error: str | None = _FAILURE
        elif "kw" not in message or any(value is not None and as_number(value) is None for value in values):
            error = "kw is missing, or a value is not a number"
        else:
            error = obey(self._device, Command(*map(as_number, values)))
        return [(f"{self._topic}/ack", payloads.encode({"id": message.get("id"), "error": error}))]


class ByProfile:
    """A device that is failing says nothing, for its profile has no word for that."""

    acknowledges = False

    def __init__(self, device: ProfiledDevice, topic: str) -> None:
        role = device.role
        self.hears = sorted({step.topic_under(topic) for step in (*role.poll, *device.steps)})
        self.tells = sorted({point.topic_under(topic) for point in role.points})
        self.will: Message | None = None
        for point in role.read.get("online", ()):
            raw = next((raw for raw, online in point.values.items() if not online), False)
            self.will = point.topic_under(topic), payload_of({point.path: raw})
        self._device = device
        self._topic = topic

    def reports(self, is_failing: bool) -> list[Message]:
        raws: dict[str, dict[str | None, object]] = {}
        for place, raw in () if is_failing else self._device.raws():
            if raw is not None:
                raws.setdefault(place.topic_under(self._topic), {})[place.path] = raw
        return [(topic, payload_of(fields)) for topic, fields in raws.items()]

    def hear(self, topic: str, payload: bytes, is_failing: bool) -> list[Message]:
        document = parse_payload(payload)
        heard = {
            step: raw
            for step in (*self._device.role.poll, *self._device.steps)
            if step.topic_under(self._topic) == topic and (raw := at_path(document, step.path)) is not None
        }
        if not is_failing:
            self._device.take({step.key: raw for step, raw in heard.items()}, is_message=True)
        is_poll = any(heard.get(step) == step.value for step in self._device.role.poll)
        return self.reports(is_failing) if is_poll else []


Manner = ByConvention | ByProfile
