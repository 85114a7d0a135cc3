"""The interface of a transport, and the inbox that all of them share."""

import threading
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from edge.messages.format import Message, UnreadableError, decode

Address = tuple[str, ...]  # each part is any text
Pattern = tuple[str | None, ...]  # None stands for any one part
Subscriptions = Mapping[Pattern, type[Message]]

INBOX_BYTES = 1 << 26
_OVERHEAD_BYTES = 512  # of a waiting message, so that empty ones fill the inbox too


@dataclass(frozen=True)
class Received:
    """A broker's access rules vouch for the address alone, so the sender's name belongs there."""

    address: Address
    message: Message


class Transport(ABC):
    """A message arrives at most once, and none is kept for a later listener. Any thread may call it."""

    def __init__(self, subscriptions: Subscriptions) -> None:
        self.dropped = Counter[str]()  # by reason: oversize, malformed, version, overflow, retained, unsent
        self._subscriptions = dict(subscriptions)
        self._inbox = deque[tuple[Address, bytes, type[Message]]]()
        self._inbox_bytes = 0
        self._arrival = threading.Condition()

    @abstractmethod
    def send(self, address: Address, message: Message) -> None:
        """Never waits. With no connection the message is lost, and counted."""

    @abstractmethod
    def close(self) -> None:
        """Sends the farewell, if it was given one."""

    @property
    def fault(self) -> str | None:
        """Why it is not connected just now."""
        return None

    def receive(self, timeout_s: float = 0.0) -> Received | None:
        """The oldest sound message. None when nothing came in time, or sooner when only unsound ones did."""
        with self._arrival:
            self._arrival.wait_for(lambda: self._inbox, max(timeout_s, 0.0))
            for _ in range(len(self._inbox)):
                address, payload, kind = self._take()
                try:
                    return Received(address, decode(payload, kind))
                except UnreadableError as reason:
                    self.dropped[str(reason)] += 1
        return None

    def deliver(self, address: Address, payload: bytes) -> None:
        """Takes bytes from the wire. A full inbox loses its oldest message."""
        kind = next(
            (kind for pattern, kind in self._subscriptions.items() if _matches(pattern, address)), None
        )
        if kind is None:
            return
        with self._arrival:
            self._inbox.append((address, payload, kind))
            self._inbox_bytes += len(payload) + _OVERHEAD_BYTES
            while self._inbox_bytes > INBOX_BYTES:
                self._take()
                self.dropped["overflow"] += 1
            self._arrival.notify()

    def _take(self) -> tuple[Address, bytes, type[Message]]:
        oldest = self._inbox.popleft()
        self._inbox_bytes -= len(oldest[1]) + _OVERHEAD_BYTES
        return oldest

    def _count(self, reason: str) -> None:
        with self._arrival:
            self.dropped[reason] += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _matches(pattern: Pattern, address: Address) -> bool:
    return len(pattern) == len(address) and all(
        wanted in (None, part) for wanted, part in zip(pattern, address, strict=True)
    )
