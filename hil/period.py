"""The stretch of a series that a back-test or the bench plays."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from edge.errors import InputError
from edge.planning import situation_from_series
from edge.policies import Situation
from edge.series.series import Series, iso
from edge.site.schema import Site

MAX_DAYS = 3660


@dataclass(frozen=True)
class Period:
    """Load, sun and prices, in rows that straddle neither an interval of the series nor a step of the site."""

    truth: Situation
    load_kw: list[float]
    pv_kw: list[float]

    @classmethod
    def of(cls, site: Site, series: Series, start: float, end: float) -> "Period":
        spans = (site.horizon.step, series.step_s, start - series.start, end - start)
        row_s = math.gcd(*(round(span) for span in spans))
        if row_s < min(series.step_s, 60) or start != round(start):
            raise InputError(
                f"{series.source}: {iso(start, site.zone)} is not the start of one of its intervals. "
                "Start on one, or on a whole minute after one."
            )
        truth = situation_from_series(site, series, start, step_s=row_s, steps=round((end - start) / row_s))
        return cls(truth, truth.load_kw.tolist(), sum(truth.pv_kw.values(), 0 * truth.load_kw).tolist())

    @property
    def start(self) -> float:
        return self.truth.start

    @property
    def row_s(self) -> float:
        return self.truth.step_s

    def row_at(self, time: float) -> int:
        return min(int((time - self.start) // self.row_s), len(self.load_kw) - 1)

    def cost(self, row: int, grid_kw: float, seconds: float) -> float:
        prices = self.truth.import_price if grid_kw > 0 else self.truth.export_price
        return float(prices[row]) * grid_kw * seconds / 3600


def after_local_days(site: Site, start: float, days: int) -> float:
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"--days: {days} is not from 1 to {MAX_DAYS}. Give a whole number of days.")
    return (datetime.fromtimestamp(start, site.zone) + timedelta(days=days)).timestamp()
