"""Waits that double after each failure, up to a cap."""

import math


class Backoff:
    """The first retry is at once: one lost reply is no outage."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s = first_s
        self._longest_s = longest_s
        self._retry_at = -math.inf
        self._wait_s = 0.0

    def is_ready(self, now: float) -> bool:
        return now >= self._retry_at

    def failed(self, now: float) -> None:
        self._retry_at = now + self._wait_s
        self._wait_s = min(2 * self._wait_s or self._first_s, self._longest_s)

    def succeeded(self) -> None:
        self._retry_at, self._wait_s = -math.inf, 0.0
