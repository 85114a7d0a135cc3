"""Past visits of cars, and what they say about the next."""

import statistics
from collections import deque
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from edge.site.schema import DAY_S

KEPT = 40  # for each charger
DAYS_LOOKED_AT = 21
ENOUGH = 3
SIMILAR_S = 3 * 3600  # in the time of arrival
SHORTEST_S = 600.0


class Visit(NamedTuple):
    arrival: float
    stay_s: float
    kwh: float


class Habits:
    def __init__(self, chargers: list[str], zone: tzinfo) -> None:
        self._zone = zone
        self._visits: dict[str, deque[tuple[Visit, float, bool]]] = {n: deque(maxlen=KEPT) for n in chargers}
        self._since: float | None = None

    def learn(self, charger: str, visit: Visit) -> None:
        if visit.stay_s >= SHORTEST_S:
            self._visits[charger].append((visit, *self._local(visit.arrival)))
            self._since = min(self._since or visit.arrival, visit.arrival)

    def guess(self, charger: str, arrival: float) -> Visit | None:
        """For a car that says nothing. It errs toward leaving early and wanting much."""
        second, weekend = self._local(arrival)
        for pool in ([self._visits[charger]], self._visits.values()):
            alike = [
                visit
                for visits in pool
                for visit, at, on_weekend in visits
                if on_weekend == weekend and min((at - second) % DAY_S, (second - at) % DAY_S) < SIMILAR_S
            ]
            if len(alike) >= ENOUGH:
                stays, energies = (sorted(column) for column in list(zip(*alike, strict=True))[1:])
                return Visit(arrival, stays[len(alike) // 5], energies[-1 - len(alike) // 5])
        return None

    def expected(self, charger: str, after: float, before: float) -> list[tuple[Visit, float]]:
        """For each local day, the typical visit that begins between two times, and how likely it is."""
        if self._since is None:
            return []
        found, oldest = [], max(self._since, after - DAYS_LOOKED_AT * DAY_S)
        past_days = [
            self._local(after - day * DAY_S)[1] for day in range(1, int((after - oldest) / DAY_S) + 2)
        ]
        midnight = after - self._local(after)[0]
        while midnight < before:
            weekend = self._local(midnight + DAY_S / 2)[1]
            alike = [
                visit._replace(arrival=midnight + at)
                for visit, at, on_weekend in self._visits[charger]
                if on_weekend == weekend and visit.arrival >= oldest and after < midnight + at < before
            ]
            if len(alike) > 1:
                typical = Visit(*(statistics.median(column) for column in zip(*alike, strict=True)))
                found.append((typical, min(len(alike) / max(past_days.count(weekend), 1), 1.0)))
                after = typical.arrival + typical.stay_s
            midnight += DAY_S
        return found

    def state(self) -> dict[str, Any]:
        return {name: [list(visit) for visit, _, _ in visits] for name, visits in self._visits.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self._visits.keys() & state.keys():
            self._visits[name].clear()
            for visit in state[name]:
                self.learn(name, Visit(*map(float, visit)))

    def _local(self, time: float) -> tuple[float, bool]:
        """The second of the local day, and whether that is at a weekend."""
        local = datetime.fromtimestamp(time, self._zone)
        return 3600.0 * local.hour + 60 * local.minute + local.second, local.weekday() >= 5
