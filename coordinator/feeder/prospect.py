"""What the global controller expects of the hours ahead."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from coordinator.feeder.voltage import Feeder
from coordinator.network.model import Complexes, Indices
from edge.arrays import Floats
from edge.forecast.history import HISTORY_DAYS
from edge.forecast.interface import Kind, Subject
from edge.forecast.scenarios import Scenarios
from edge.messages.feeder import Storage

HOUR_S = 3600.0


@dataclass(frozen=True)
class Member:
    """A site that takes orders."""

    name: str
    node: int
    storage: Storage | None
    flexible_kw: float = 0.0
    default_kw: tuple[float, float] = (0.0, 0.0)  # its range with no order


@dataclass(frozen=True, eq=False)
class Prospect:
    """Steps are hours. The axes are scenario, step, and member or node."""

    feeder: Feeder
    start: float
    price: Floats
    members: Sequence[Member]
    scenarios_kw: Floats  # each member's load less its sun
    curtailable_kw: Floats  # by step and member
    light_kva: Complexes  # all else on the feeder, with the members' reactive power
    heavy_kva: Complexes

    @cached_property
    def nodes(self) -> Indices:
        return np.array([member.node for member in self.members], np.intp)

    @cached_property
    def mean_kw(self) -> Floats:
        return np.asarray(self.scenarios_kw.mean(axis=0))

    @cached_property
    def least_kw(self) -> Floats:
        return np.asarray(self.scenarios_kw.min(axis=0))

    @cached_property
    def most_kw(self) -> Floats:
        return np.asarray(self.scenarios_kw.max(axis=0))

    def storage(self, key: str, absent: float = 0.0) -> Floats:
        """One field of `Storage`, by member."""
        return np.array([getattr(each.storage, key) if each.storage else absent for each in self.members])

    def light(self, members_kw: Floats) -> Complexes:
        return self.light_kva + self.feeder.placed(self.nodes, members_kw)

    def heavy(self, members_kw: Floats) -> Complexes:
        return self.heavy_kva + self.feeder.placed(self.nodes, members_kw)


class Delayed:
    """Scenarios of one hourly power, from a record that may have ended some time ago."""

    def __init__(self, kind: Kind, zone: tzinfo, rated_kw: float = 0.0) -> None:
        self.rated_kw = rated_kw
        self._scenarios = Scenarios(Subject(kind, HOUR_S, zone, rated_kw))

    def draw(self, record_kw: Floats, end: float, start: float, steps: int, count: int) -> Floats:
        """The record holds the hours before `end`, of which one at least is known."""
        record_kw = record_kw[: len(record_kw) - max(round((end - start) / HOUR_S) - 1, 0)]
        known = int(np.flatnonzero(np.isfinite(record_kw))[-1]) + 1
        last = min(end, start + HOUR_S) - HOUR_S * (len(record_kw) - known + 1)
        size, skipped = HISTORY_DAYS * 24, round((start - last) / HOUR_S)
        past_kw = np.r_[np.full(size, np.nan), record_kw[:known]][-size:]
        return self._scenarios.draw(past_kw, last, skipped + steps, count)[:, skipped:]
