"""Tells the log and the store of each change of state, once."""

import logging
import re

from edge.control import Decision
from edge.runtime.clock import Clock
from edge.store import Store

log = logging.getLogger("edgewatt")

CALM_S = 30.0

_MODES = {
    "last_plan": "following the rest of the last good plan",
    "self_consumption": "self-consumption",
    "safe_state": "all devices are in their safe state",
}


class Journal:
    def __init__(self, clock: Clock, store: Store | None = None) -> None:
        self.store = store
        self._clock = clock
        self._states: dict[str, str] = {}
        self._failed_at: dict[str, float] = {}

    def tell(self, level: int, text: str) -> None:
        log.log(level, "%s", text)
        if self.store:
            self.store.add_event(self._clock.utc(), logging.getLevelName(level).lower(), text)

    def state(self, topic: str, problem: str | None, recovery: str = "is well again") -> None:
        """A problem is told when it begins or changes its kind, and again when it ends."""
        if problem is None:
            if self._states.pop(topic, None) is not None:
                self.tell(logging.INFO, f"{topic} {recovery}")
        elif self._changes(topic, problem):
            self.tell(logging.WARNING, f"{topic}: {problem}")

    def outage(self, topic: str, problem: str | None) -> None:
        """For what fails on and off: only its first cause is told, and its end once that has lasted."""
        if problem is not None:
            if topic not in self._failed_at:
                self.tell(logging.WARNING, f"{topic}: {problem}")
            self._failed_at[topic] = self._clock.steady()
        elif topic in self._failed_at and self._clock.steady() - self._failed_at[topic] >= CALM_S:
            del self._failed_at[topic]
            self.tell(logging.INFO, f"{topic}: no fault for {CALM_S:g} s")

    def decision(self, decision: Decision) -> None:
        if decision.clock_jump_s:
            self.tell(logging.WARNING, f"the clock jumped by {decision.clock_jump_s:+.0f} s; planning again")
        text = _MODES.get(decision.mode, "following the plan") + (
            f", because {decision.cause}" if decision.cause else ""
        )
        if self._changes("mode", text):
            self.tell(logging.WARNING if decision.cause else logging.INFO, f"mode {decision.mode}: {text}")

    def _changes(self, topic: str, text: str) -> bool:
        kind = re.sub(r"-?\d[\d.e+-]*", "", text)  # a changing number is no new problem
        known, self._states[topic] = self._states.get(topic), kind
        return kind != known
