"""What a `WireFault` does to a device's traffic."""

import asyncio
from collections import deque
from collections.abc import Callable

from hil.emulators.base import WireFault


class Wire:
    def __init__(self) -> None:
        self.fault: WireFault | None = None
        self._delayed: deque[tuple[asyncio.TimerHandle, Callable[[bytes], None], bytes]] = deque()

    def suffers(self, *kinds: str) -> bool:
        return self.fault is not None and self.fault.kind in kinds

    def set_fault(self, fault: WireFault | None) -> None:
        """Answers that are still on their way arrive now, so that none is overtaken."""
        while self._delayed:
            self._deliver_oldest()
        self.fault = fault

    def answer(self, send: Callable[[bytes], None], data: bytes, intact: int = 0) -> None:
        """Garbling spares the first `intact` bytes, so that the answer still reaches its parser."""
        if self.fault and self.fault.kind == "delay":
            timer = asyncio.get_running_loop().call_later(self.fault.delay_s, self._deliver_oldest)
            self._delayed.append((timer, send, data))
        elif self.suffers("garble"):
            send(data[:intact] + bytes(byte ^ 0x5A for byte in data[intact:]))
        elif not self.suffers("drop", "offline"):
            send(data)

    def _deliver_oldest(self) -> None:
        timer, send, data = self._delayed.popleft()
        timer.cancel()
        send(data)
