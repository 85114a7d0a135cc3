"""The transport within one process. Messages are encoded and checked as on a wire."""

from edge.messages.format import Message, encode
from edge.messages.transport import Address, Subscriptions, Transport


class Hub:
    """Stands for the broker."""

    def __init__(self) -> None:
        self._members: list[Transport] = []

    def connect(
        self, subscriptions: Subscriptions, farewell: tuple[Address, Message] | None = None
    ) -> Transport:
        member = _LocalTransport(self, subscriptions, farewell)
        self._members.append(member)
        return member

    def publish(self, address: Address, payload: bytes) -> None:
        for member in tuple(self._members):
            member.deliver(address, payload)


class _LocalTransport(Transport):
    def __init__(
        self, hub: Hub, subscriptions: Subscriptions, farewell: tuple[Address, Message] | None
    ) -> None:
        super().__init__(subscriptions)
        self._hub: Hub | None = hub
        self._farewell = farewell

    def send(self, address: Address, message: Message) -> None:
        if self._hub is None:
            self._count("unsent")
        else:
            self._hub.publish(address, encode(message))

    def close(self) -> None:
        if self._hub:
            self._hub._members.remove(self)
            if self._farewell:
                self.send(*self._farewell)
            self._hub = None
