"""The collector's guard over its agents, for a breach that its own devices have not ended."""

import math
from collections.abc import Mapping
from typing import NamedTuple

BREACH_CYCLES = 2  # the collector's own guard has the first
SETTLE_CYCLES = 4  # until an agent's answer to a ceiling shows at the meter
LIFT_AFTER_S = 300.0


class Flow(NamedTuple):
    """An agent's power in the guarded direction. Neither is negative."""

    kw: float
    planned_kw: float


class Ceilings:
    """For one direction. A breach is shared out by what each adds to it, and so is any room that follows."""

    def __init__(self) -> None:
        self.kw: dict[str, float] = {}
        self._breached = 0
        self._settling = 0
        self._cut_at = -math.inf
        self._trusts_plan = False

    @property
    def is_breached(self) -> bool:
        return self._breached >= BREACH_CYCLES

    def replanned(self) -> None:
        """A plan that knows the present load keeps the limit, so its powers are allowed."""
        self._trusts_plan, self._settling = True, SETTLE_CYCLES

    def update(self, now: float, room_kw: float, margin_kw: float, flows: Mapping[str, Flow]) -> None:
        """`room_kw` is how far the meter is inside the limit."""
        self._breached = self._breached + 1 if room_kw < -margin_kw else 0
        self._settling -= 1
        if self.is_breached and self._settling <= 0:
            total_kw = sum(flow.kw for flow in flows.values())
            kept = max(1 + room_kw / total_kw, 0.0) if total_kw else 0.0
            self.kw = {name: kept * flow.kw for name, flow in flows.items()}
            self._settling, self._cut_at, self._trusts_plan = SETTLE_CYCLES, now, False
        elif now - self._cut_at > LIFT_AFTER_S:
            self.kw = {}
        elif self._settling <= 0 and room_kw > margin_kw:
            self.kw, self._settling = _raised(flows, room_kw), SETTLE_CYCLES
        if self._trusts_plan:
            self.kw = {n: max(kw, flows[n].planned_kw) for n, kw in self.kw.items() if n in flows}


def _raised(flows: Mapping[str, Flow], room_kw: float) -> dict[str, float]:
    """Room goes first to those below their plan."""
    lacking_kw = {name: max(flow.planned_kw - flow.kw, 0.0) for name, flow in flows.items()}
    total_kw = sum(lacking_kw.values())
    met = min(room_kw / total_kw, 1.0) if total_kw else 0.0
    return {
        name: flow.kw + met * lacking_kw[name] + (room_kw - met * total_kw) / len(flows)
        for name, flow in flows.items()
    }
