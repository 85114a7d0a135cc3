"""The stretch of a series that a back-test or the bench plays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from edge.errors import InputError
from edge.planning import situation_from_series
from edge.policies import Situation
from edge.policies.needs import Need
from edge.series.series import Series, iso
from edge.site.schema import Site
from hil.plant import Plant
from hil.visits import CarVisit

MAX_DAYS = 3660
CAR_ROW_S = 300  # cars come and go on multiples of this


@dataclass(frozen=True)
class Period:
    """Load, sun and prices, in rows that straddle no interval of the series and no step of the site."""

    series: Series
    truth: Situation
    load_kw: list[float]
    pv_kw: list[float]
    surroundings: dict[str, list[float]]
    visits: list[CarVisit]  # that begin in it, cut to whole rows
    earlier_visits: list[CarVisit]

    @classmethod
    def of(
        cls, site: Site, series: Series, start: float, end: float, *, visits: Sequence[CarVisit] = ()
    ) -> "Period":
        spans = (
            site.horizon.step,
            series.step_s,
            start - series.start,
            end - start,
            CAR_ROW_S if visits else 0,
        )
        row_s = math.gcd(*(round(span) for span in spans))
        if row_s < min(series.step_s, 60) or start != round(start):
            raise InputError(
                f"{series.source}: {iso(start, site.zone)} is not the start of one of its intervals. "
                "Start on one, or on a whole minute after one."
            )
        rows = round((end - start) / row_s)
        truth = situation_from_series(site, series, start, step_s=row_s, steps=rows)
        cut = _whole_rows([visit for visit in visits if start <= visit.arrival < end], start, end, row_s)
        needs = {
            name: tuple(
                Need(v.arrival, v.departure, v.kwh, charger.rated_kw) for v in cut if v.charger == name
            )
            for name, charger in site.chargers.items()
        }
        pv_kw = sum(
            (kw for name, kw in truth.pv_kw.items() if site.pvs[name].kind == "pv"), 0 * truth.load_kw
        )
        used = {
            "wind_kw": any(pv.column == "wind_kw" for pv in site.pvs.values()),
            "flexible_kw": truth.demand_kw,
            "ambient_c": truth.rooms,
            "load_kvar": True,
        }
        return cls(
            series,
            replace(truth, needs=truth.needs | needs),
            truth.load_kw.tolist(),
            pv_kw.tolist(),
            {
                n: series.sample(n, start, row_s, rows).tolist()
                for n in used
                if used[n] and n in series.columns
            },
            cut,
            [visit for visit in visits if visit.departure <= start],
        )

    @property
    def start(self) -> float:
        return self.truth.start

    @property
    def end(self) -> float:
        return self.start + len(self.load_kw) * self.row_s

    @property
    def row_s(self) -> float:
        return self.truth.step_s

    def row_at(self, time: float) -> int:
        return min(int((time - self.start) // self.row_s), len(self.load_kw) - 1)

    def surround(self, plant: Plant, row: int) -> None:
        for name, values in self.surroundings.items():
            setattr(plant.surroundings, name, values[row])


def after_local_days(site: Site, start: float, days: int) -> float:
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"--days: {days} is not from 1 to {MAX_DAYS}. Give a whole number of days.")
    return (datetime.fromtimestamp(start, site.zone) + timedelta(days=days)).timestamp()


def _whole_rows(visits: Sequence[CarVisit], start: float, end: float, row_s: float) -> list[CarVisit]:
    """A charger stands empty for at least a row between two cars, and the last car leaves at the end."""

    def floor(time: float) -> float:
        return min(time - (time - start) % row_s, end)

    cut = []
    free_from: dict[str, float] = {}
    for visit in visits:
        arrival = max(visit.arrival + (start - visit.arrival) % row_s, free_from.get(visit.charger, start))
        if (departure := floor(visit.departure)) > arrival:
            told = None if visit.told_departure is None else floor(visit.told_departure)
            cut.append(replace(visit, arrival=arrival, departure=departure, told_departure=told))
            free_from[visit.charger] = departure + row_s
    return sorted(cut, key=lambda visit: visit.arrival)
