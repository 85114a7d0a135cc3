"""The runtime's two kinds of time."""

import time
from typing import Protocol


class Clock(Protocol):
    def utc(self) -> float:
        """Seconds since 1970. It may be wrong, and it may jump."""

    def steady(self) -> float:
        """Seconds that never jump, for ages, leases and back-off."""


class SystemClock:
    utc = staticmethod(time.time)
    steady = staticmethod(time.monotonic)
