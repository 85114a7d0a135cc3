"""A transport whose sockets are on an event loop in a thread of its own."""

import asyncio
import threading
from abc import abstractmethod
from contextlib import suppress

from edge.messages.format import Message
from edge.messages.transport import Address, Subscriptions, Transport


class LoopedTransport(Transport):
    def __init__(self, subscriptions: Subscriptions) -> None:
        """Starts `_serve`, and returns once that has set `_tried`. A subclass calls it last."""
        super().__init__(subscriptions)
        self._tried = threading.Event()
        self._loop = asyncio.new_event_loop()
        self._serving = self._loop.create_task(self._serve())
        self._thread = threading.Thread(target=self._run, name="messages", daemon=True)
        self._thread.start()
        self._tried.wait()

    def send(self, address: Address, message: Message) -> None:
        try:
            self._loop.call_soon_threadsafe(self._send, address, message)
        except RuntimeError:  # closed
            self._count("unsent")

    def close(self) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._serving.cancel)
        self._thread.join()

    @abstractmethod
    async def _serve(self) -> None:
        """Until it is cancelled."""

    @abstractmethod
    def _send(self, address: Address, message: Message) -> None:
        """In the loop."""

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner, suppress(asyncio.CancelledError):
                runner.get_loop().run_until_complete(self._serving)
        finally:
            self._tried.set()
