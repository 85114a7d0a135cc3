"""What is wrong now. A fault must last before it is raised, and be gone a while before it is cleared."""

import logging
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Literal, NamedTuple

from edge.control import Decision
from edge.errors import describe
from edge.interfaces.documents import Alarm, Severity, Shown
from edge.interfaces.memory import recall, remember
from edge.interfaces.readings import limits_kw, trusted_kw
from edge.runtime.runtime import Runtime
from edge.store.tables import storable

KEY = "alarms"
RAISE_S = 5.0
SLOW_RAISE_S = 30.0  # for what the controller usually mends by itself
CLEAR_S = 10.0
BEYOND = 0.02  # of a limit, or of the site's scale where that is more

Listener = Callable[[Alarm, bool], None]  # True when it is raised, False when it is cleared


class _Fault(NamedTuple):
    key: str
    severity: Severity
    text: str
    device: str | None = None
    wait_s: float = RAISE_S


class _Stored(Shown):
    version: Literal[1] = 1
    active: tuple[Alarm, ...] = ()


class Alarms:
    """Active alarms outlive a restart, so each is raised once and cleared once."""

    def __init__(self, runtime: Runtime) -> None:
        self.active = {each.key: each for each in recall(runtime.journal, KEY, _Stored).active}
        self._runtime = runtime
        self._listeners: list[Listener] = []
        self._began: dict[str, float] = {}
        self._seen = dict.fromkeys(self.active, runtime.clock.steady())

    def subscribe(self, listener: Listener) -> None:
        """It is called within the cycle, so it must not wait."""
        self._listeners.append(listener)

    def after_cycle(self, decision: Decision) -> None:
        runtime = self._runtime
        now, faults = runtime.clock.steady(), list(_faults(runtime, decision))
        self._began = {each.key: self._began.get(each.key, now) for each in faults}
        for key, severity, text, device, wait_s in faults:
            if alarm := self.active.get(key):
                self._seen[key] = now
                if alarm.text != text:
                    self.active[key] = alarm.model_copy(update={"text": text})
            elif now - self._began[key] >= wait_s:
                began = round(runtime.snapshot.time - (now - self._began[key]))
                since = datetime.fromtimestamp(began, runtime.site.zone)
                alarm = Alarm(key=key, severity=severity, text=text, device=device, since=since)
                self.active[key], self._seen[key] = alarm, now
                self._announce(alarm, True)
        for key in [key for key, seen in self._seen.items() if now - seen >= CLEAR_S]:
            del self._seen[key]
            self._announce(self.active.pop(key), False)

    def _announce(self, alarm: Alarm, raised: bool) -> None:
        journal = self._runtime.journal
        remember(journal, KEY, _Stored(active=tuple(self.active.values())))
        for listener in self._listeners:
            try:
                listener(alarm, raised)
            except Exception as error:  # the other listeners must still hear
                journal.tell(logging.ERROR, f"the alarm {alarm.key} was not passed on: {describe(error)}")


def _faults(runtime: Runtime, decision: Decision) -> Iterator[_Fault]:
    site, meter = runtime.site, runtime.site.meter[0]
    for name, worker in runtime.workers.items():
        if problem := worker.problem or decision.problems.get(name):
            text = storable(f"{name}: {problem}")
            yield _Fault(f"device/{name}", "critical" if name == meter else "warning", text, name)
    if runtime.controller.director.directions.safe:
        yield _Fault("control/held", "warning", "an operator holds all devices in their safe state", wait_s=0)
    elif decision.mode == "safe_state":
        yield _Fault(
            "control/safe_state", "critical", f"all devices are in their safe state: {decision.cause}"
        )
    elif decision.cause:
        yield _Fault("control/fallback", "warning", f"no new plan: {decision.cause}", wait_s=SLOW_RAISE_S)
    if decision.islanded:
        yield _Fault("grid/island", "critical", "the grid is cut off: the site is an island")
    elif (grid_kw := trusted_kw(runtime, meter)) is not None:
        for way, kw, limit_kw in zip(
            ("import", "export"), (grid_kw, -grid_kw), limits_kw(runtime), strict=True
        ):
            if limit_kw is not None and kw > limit_kw + BEYOND * max(limit_kw, site.scale_kw):
                text = f"the site {way}s {kw:.1f} kW, above its limit of {limit_kw:g} kW"
                yield _Fault(f"grid/{way}_limit", "critical", text, wait_s=SLOW_RAISE_S)
    for topic, problem in runtime.journal.problems.items():
        key = re.sub(r"\W+", "_", topic.removeprefix("the ").partition(" from ")[0]).lower()
        yield _Fault(f"system/{key}", "warning", storable(f"{topic}: {problem}"))
