import asyncio
from contextlib import ExitStack

import pytest
from paho.mqtt.publish import single

from edge.devices.links import MqttLink
from edge.errors import DeviceError, InputError
from edge.messages import MAX_BYTES, Hub, Message, transport
from edge.messages.mqtt import MqttTransport
from edge.messages.topics import address_of, topic_of
from hil.broker import Broker

PATIENCE_S = 20


class Note(Message):
    version: int = 2
    kw: list[float]


NOTES = {("notes", None): Note}


def link_to(broker):
    return MqttLink(protocol="mqtt", host=broker.host, port=broker.port, topic="site/a", timeout="20s")


def next_message(listener):
    """Unsound messages end a wait early."""
    return next(filter(None, (listener.receive(PATIENCE_S / 20) for _ in range(20))))


@pytest.fixture
def broker(tool):
    tool("mosquitto")
    broker = Broker()
    asyncio.run(broker.start())
    yield broker
    asyncio.run(broker.stop())


@pytest.fixture(params=["local", "mqtt"])
def wire(request):
    """How to connect, and how to put raw bytes on the wire."""
    if request.param == "local":
        hub = Hub()
        yield hub.connect, hub.publish
        return
    broker = request.getfixturevalue("broker")
    with ExitStack() as stack:

        def connect(*arguments):
            member = stack.enter_context(MqttTransport(link_to(broker), *arguments))
            member.wait_until_open()
            return member

        def publish(address, payload):
            single(topic_of("site/a", address), payload, qos=1, hostname=broker.host, port=broker.port)

        yield connect, publish


@pytest.mark.parametrize("name", ["battery", "a/b", "+", "#", "007", "Wärme 1", "%41"])
def test_a_name_arrives_as_it_was_sent(wire, name):
    connect, _ = wire
    listener, only_x, sender = connect(NOTES), connect({("notes", "x"): Note}), connect({})
    sender.send(("notes", name), Note(kw=[0.1 + 0.2]))
    sender.send(("notes", "x"), Note(kw=[]))
    assert next_message(listener) == transport.Received(("notes", name), Note(kw=[0.1 + 0.2]))
    assert next_message(only_x).address == ("notes", "x")


def test_unsound_messages_are_dropped_and_counted(wire):
    connect, publish = wire
    listener = connect(NOTES)
    malformed = [b"", b"\xff", b"[" * 5000, b'{"kw":[1]}', b'{"version":2,"kw":[NaN]}']
    malformed += [b'{"version":2,"kw":["1"]}', b'{"version":2,"kw":[1e999]}']
    for payload in [*malformed, b'{"version":3}', b" " * (MAX_BYTES + 1), b'{"version":2,"kw":[1],"new":0}']:
        publish(("notes", "x"), payload)
    assert next_message(listener).message == Note(kw=[1.0])
    assert listener.dropped == {"malformed": len(malformed), "version": 1, "oversize": 1}


def test_closing_says_farewell_and_sends_no_more(wire):
    connect, _ = wire
    listener, sender = connect(NOTES), connect({}, (("notes", "gone"), Note(kw=[])))
    with pytest.raises(InputError, match="over a message's"):
        sender.send(("notes", "x"), Note(kw=[1 / 3] * 20_000))
    sender.close()
    sender.send(("notes", "x"), Note(kw=[]))
    assert next_message(listener).address == ("notes", "gone")
    assert sender.dropped == {"unsent": 1}


def test_a_full_inbox_loses_the_oldest(monkeypatch):
    monkeypatch.setattr(transport, "INBOX_BYTES", 1200)
    member = Hub().connect(NOTES)
    for kw in (1.0, 2.0, 3.0):
        member.send(("notes", "x"), Note(kw=[kw]))
    assert [member.receive().message.kw, member.receive().message.kw] == [[2.0], [3.0]]
    assert (member.receive(), member.dropped) == (None, {"overflow": 1})


def test_a_name_has_one_spelling():
    assert address_of("site", "site/notes/A") == ("notes", "A")
    assert address_of("site", "site/notes/%41") is None


def test_it_outlives_its_broker_and_takes_no_retained_message(broker):
    asyncio.run(broker.stop())
    with MqttTransport(link_to(broker), NOTES) as member:
        with pytest.raises(DeviceError, match="cannot connect"):
            member.wait_until_open()
        asyncio.run(broker.start())
        for _ in range(20 * PATIENCE_S):
            member.send(("notes", "x"), Note(kw=[1.0]))
            if received := member.receive(0.05):
                break
        assert (received.message.kw, member.fault) == ([1.0], None)
    single("site/a/notes/old", b'{"version":2,"kw":[]}', 1, True, broker.host, broker.port)
    with MqttTransport(link_to(broker), NOTES) as member:
        member.wait_until_open()
        member.send(("notes", "new"), Note(kw=[]))
        assert next_message(member).address == ("notes", "new")
        assert member.dropped == {"retained": 1}
