"""Tells the log and the store of each change of state, once."""

import logging
import re
from collections import deque

from edge.control import Decision
from edge.runtime.clock import Clock
from edge.store import Store
from edge.store.reader import Event
from edge.store.tables import storable

log = logging.getLogger("edgewatt")

CALM_S = 30.0
RECENT = 200

_MODES = {
    "last_plan": "following the rest of the last good plan",
    "self_consumption": "self-consumption",
    "safe_state": "all devices are in their safe state",
}


class Journal:
    def __init__(self, clock: Clock, store: Store | None = None) -> None:
        self.store = store
        self.problems: dict[str, str] = {}  # those that last and call for an alarm, by topic
        self.recent: deque[Event] = deque(maxlen=RECENT)  # the store shows an event only once it is committed
        self.told = 0
        self._clock = clock
        self._states: dict[str, str] = {}
        self._failed_at: dict[str, float] = {}

    def tell(self, level: int, text: str) -> None:
        log.log(level, "%s", text)
        self.recent.append(Event(self._clock.utc(), logging.getLevelName(level).lower(), storable(text)))
        self.told += 1
        if self.store:
            self.store.add_event(*self.recent[-1])

    def state(
        self, topic: str, problem: str | None, recovery: str = "is well again", *, alarm: bool = True
    ) -> None:
        """A problem is told when it begins or changes its kind, and again when it ends."""
        if alarm:
            self._keep(topic, problem)
        if problem is None:
            if self._states.pop(topic, None) is not None:
                self.tell(logging.INFO, f"{topic} {recovery}")
        elif self._changes(topic, problem):
            self.tell(logging.WARNING, f"{topic}: {problem}")

    def drop(self, topic: str) -> None:
        """For what no longer runs, and so can never report that it is well again."""
        self._states.pop(topic, None)
        self._keep(topic, None)

    def outage(self, topic: str, problem: str | None, *, alarm: bool = True) -> None:
        """For what fails on and off: only its first cause is told, and its end once that has lasted."""
        if problem is not None:
            if topic not in self._failed_at:
                self.tell(logging.WARNING, f"{topic}: {problem}")
            self._failed_at[topic] = self._clock.steady()
            if alarm:
                self._keep(topic, problem)
        elif topic in self._failed_at and self._clock.steady() - self._failed_at[topic] >= CALM_S:
            del self._failed_at[topic]
            self._keep(topic, None)
            self.tell(logging.INFO, f"{topic}: no fault for {CALM_S:g} s")

    def decision(self, decision: Decision) -> None:
        if decision.clock_jump_s:
            self.tell(logging.WARNING, f"the clock jumped by {decision.clock_jump_s:+.0f} s; planning again")
        text = _MODES.get(decision.mode, "following the plan") + (
            f", because {decision.cause}" if decision.cause else ""
        )
        if self._changes("mode", text):
            self.tell(logging.WARNING if decision.cause else logging.INFO, f"mode {decision.mode}: {text}")

    def _keep(self, topic: str, problem: str | None) -> None:
        if problem is None:
            self.problems.pop(topic, None)
        else:
            self.problems[topic] = problem

    def _changes(self, topic: str, text: str) -> bool:
        kind = re.sub(r"-?\d[\d.e+-]*", "", text)  # a changing number is no new problem
        known, self._states[topic] = self._states.get(topic), kind
        return kind != known
