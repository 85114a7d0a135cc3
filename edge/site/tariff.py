"""A tariff in the site file: flat prices, with other prices for periods of the local day."""

from datetime import datetime
from functools import lru_cache
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from edge.arrays import Floats
from edge.fields import FieldError, Price, Spec, TimeOfDay

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_DAY_MINUTES = 24 * 60
MAX_PERIODS = 700  # a price for each quarter hour of a week


class Period(Spec):
    """Prices from one local time to another. It may run past midnight; `days` are the days it starts on."""

    start: TimeOfDay = Field(alias="from")
    end: TimeOfDay = Field(alias="to")
    days: Annotated[tuple[Weekday, ...], Field(min_length=1, max_length=7)] = _WEEKDAYS
    import_price: Price | None = None
    export_price: Price | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.start == _DAY_MINUTES:
            raise FieldError("24:00 is the end of a day. Write 00:00", "from")
        if self.start == self.end:
            raise FieldError("the period is empty. For a whole day, write from 00:00 to 24:00", "to")
        if self.import_price is None and self.export_price is None:
            raise FieldError("the period has no price. Add import_price or export_price")
        return self


class Tariff(Spec):
    import_price: Price
    export_price: Price = 0.0
    periods: Annotated[tuple[Period, ...], Field(max_length=MAX_PERIODS)] = ()

    def prices(self, start: float, step_s: float, steps: int, zone: ZoneInfo) -> tuple[Floats, Floats]:
        """The mean import and export price of each step."""
        if not self.periods:
            return np.full(steps, self.import_price), np.full(steps, self.export_price)
        per_step = max(round(step_s / 60), 1)
        minutes = ((start + np.arange(steps * per_step) * (step_s / per_step)) // 60).astype(np.int64)
        # Every zone changes its clocks on a quarter hour.
        quarters, quarter_of = np.unique(minutes // 15, return_inverse=True)
        offsets = np.array([_utc_offset_minutes(int(quarter) * 900, zone) for quarter in quarters])
        since_monday = minutes + offsets[quarter_of] + 3 * _DAY_MINUTES  # 1970 began on a Thursday
        week = _week_of_prices(self)
        means = week[:, since_monday % week.shape[1]].reshape(2, steps, per_step).mean(axis=2)
        return means[0], means[1]


@lru_cache(maxsize=1024)
def _utc_offset_minutes(time: int, zone: ZoneInfo) -> int:
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return round(offset.total_seconds() / 60) if offset else 0


@lru_cache(maxsize=4)
def _week_of_prices(tariff: Tariff) -> Floats:
    """Import and export price for each local minute from Monday 00:00. Later periods win."""
    week = np.tile([[float(tariff.import_price)], [float(tariff.export_price)]], 7 * _DAY_MINUTES)
    for period in tariff.periods:
        length = (period.end - period.start) % _DAY_MINUTES or _DAY_MINUTES
        for day in period.days:
            minutes = (_WEEKDAYS.index(day) * _DAY_MINUTES + period.start + np.arange(length)) % week.shape[1]
            for row, price in enumerate((period.import_price, period.export_price)):
                if price is not None:
                    week[row, minutes] = price
    return week
