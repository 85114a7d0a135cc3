"""A transport whose sockets are on an event loop in a thread of its own."""

import asyncio
import threading
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress

from edge.messages.transport import Subscriptions, Transport


class LoopedTransport(Transport):
    def __init__(self, subscriptions: Subscriptions) -> None:
        """Starts `_serve`, which sets `_tried` after its first try. A subclass calls it last."""
        super().__init__(subscriptions)
        self._tried = threading.Event()
        self._loop = asyncio.new_event_loop()
        self._serving = self._loop.create_task(self._serve())
        self._thread = threading.Thread(target=self._run, name="messages", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._serving.cancel)
        self._thread.join()

    @abstractmethod
    async def _serve(self) -> None:
        """Until it is cancelled."""

    def _in_loop(self, send: Callable[[], None]) -> None:
        try:
            self._loop.call_soon_threadsafe(send)
        except RuntimeError:  # closed
            self._count("unsent")

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner, suppress(asyncio.CancelledError):
                runner.get_loop().run_until_complete(self._serving)
        finally:
            self._tried.set()
