"""The collector's guard over its agents, which keeps them to the room that the connection has."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

SETTLE_CYCLES = 4  # until an agent's answer to a ceiling shows at the meter


class Flow(NamedTuple):
    """An agent's power, positive in the guarded direction."""

    kw: float
    planned_kw: float
    spare_kw: float  # how far it could fall at once


class Ceilings:
    """For one direction. A breach is shared out by what each can spare. Room goes first to the plan."""

    def __init__(self) -> None:
        self.kw: dict[str, float] = {}
        self.breached_cycles = 0
        self._since_cut = self._since_change = SETTLE_CYCLES
        self._trusts_plan = False

    def replanned(self) -> None:
        """A plan that knows the present load keeps the limit, so its powers are allowed."""
        self._trusts_plan = True

    def lift(self, names: Iterable[str]) -> None:
        """While the opposite limit is broken, agents must be free to move this way."""
        self.kw, self._since_change = dict.fromkeys(names, math.inf), SETTLE_CYCLES

    def update(self, room_kw: float, margin_kw: float, flows: Mapping[str, Flow], grace_cycles: int) -> None:
        """`room_kw` is how far the meter is inside the limit. Others get `grace_cycles` to end a breach."""
        self.breached_cycles = self.breached_cycles + 1 if room_kw < -margin_kw else 0
        self._since_cut += 1
        self._since_change += 1
        if self.breached_cycles > grace_cycles and self._since_cut >= SETTLE_CYCLES:
            share = _share(-room_kw, sum(flow.spare_kw for flow in flows.values()))
            self.kw = {name: flow.kw - share * flow.spare_kw for name, flow in flows.items()}
            self._since_cut = self._since_change = 0
            self._trusts_plan = False
        elif self._since_change >= SETTLE_CYCLES and not self.breached_cycles:
            self.kw, self._since_change = _raised(flows, max(room_kw, 0.0)), 0
        if self._trusts_plan:
            self.kw = {n: max(kw, flows[n].planned_kw) for n, kw in self.kw.items() if n in flows}


def _raised(flows: Mapping[str, Flow], room_kw: float) -> dict[str, float]:
    lacking_kw = {name: max(flow.planned_kw - flow.kw, 0.0) for name, flow in flows.items()}
    total_kw = sum(lacking_kw.values())
    met = _share(room_kw, total_kw)
    return {
        name: flow.kw + met * lacking_kw[name] + (room_kw - met * total_kw) / len(flows)
        for name, flow in flows.items()
    }


def _share(kw: float, total_kw: float) -> float:
    return min(kw / total_kw, 1.0) if total_kw else 0.0
