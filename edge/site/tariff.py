"""A tariff in the site file: flat prices, others for periods of the local year, and a market price on top."""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edge.arrays import Floats
from edge.devices.links import MqttLink, Text
from edge.fields import Duration, FieldError, Fraction, Price, Spec, TimeOfDay, beside_its_file
from edge.series.keys import ReadingKeys
from edge.site.url import Url

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Month = Literal["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_MONTHS: tuple[Month, ...] = get_args(Month)
_DAY_MINUTES = 24 * 60
MAX_PERIODS = 700  # a price for each quarter hour of a week


def _month_name(value: Any) -> Any:
    return _MONTHS[value - 1] if type(value) is int and 1 <= value <= 12 else value


Factor = Annotated[float, Field(ge=0, le=100, strict=True)]


class Period(Spec):
    """Prices from one local time to another. It may run past midnight; `days` are the days it starts on."""

    start: TimeOfDay = Field(0, alias="from")
    end: TimeOfDay = Field(_DAY_MINUTES, alias="to")
    days: Annotated[tuple[Weekday, ...], Field(min_length=1, max_length=7)] = _WEEKDAYS
    months: Annotated[
        tuple[Annotated[Month, BeforeValidator(_month_name)], ...], Field(min_length=1, max_length=12)
    ] = _MONTHS
    import_price: Price | None = None
    export_price: Price | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if len(times := self.model_fields_set & {"start", "end"}) == 1:
            raise FieldError("is missing. Give both times, or neither", "to" if "start" in times else "from")
        if self.start == _DAY_MINUTES:
            raise FieldError("24:00 is the end of a day. Write 00:00", "from")
        if self.start == self.end:
            raise FieldError("the period is empty. For a whole day, write from 00:00 to 24:00", "to")
        if self.import_price is None and self.export_price is None:
            raise FieldError("the period has no price. Add import_price or export_price")
        return self


class Market(Spec):
    """How much of the series' `market_price` is added to the tariff's own prices."""

    import_factor: Factor = 1.0
    export_factor: Factor = 0.0
    export_when_negative: Literal["paid", "unpaid"] = "paid"


class Feed(ReadingKeys):
    """Where a live site gets its prices."""

    file: Annotated[Text, AfterValidator(beside_its_file)] | None = None
    url: Url | None = None
    link: MqttLink | None = None
    token_env: Text | None = None
    every: Annotated[Duration, Field(ge=60, le=86400)] = 900.0

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.url, self.link)) != 1:
            raise FieldError("needs one source. Give file, url or link")
        if self.token_env and not self.url:
            raise FieldError("has no effect without a url. Remove it", "token_env")
        return self


class Tariff(Spec):
    import_price: Price | None = None
    export_price: Price = 0.0
    periods: Annotated[tuple[Period, ...], Field(max_length=MAX_PERIODS)] = ()
    market: Market | None = None
    import_tax: Fraction = 0.0
    export_tax: Fraction = 0.0
    published_at: TimeOfDay | None = None  # tomorrow's prices are not used before then
    feed: Feed | None = None

    @model_validator(mode="after")
    def _has_prices(self) -> Self:
        sources = [key for key in ("published_at", "feed") if getattr(self, key) is not None]
        states_prices = self.periods or self.export_price or self.import_tax or self.export_tax
        if self.import_price is None and self.market is None and (states_prices or not sources):
            raise FieldError("is missing. Add it, or `market: {}` to follow a market price", "import_price")
        if sources and not self.columns:
            raise FieldError("has no effect on fixed prices. Add `market: {}`, or remove it", sources[0])
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        """What it needs of a series."""
        if self.market:
            return ("market_price",)
        return ("import_price", "export_price") if self.import_price is None else ()

    def prices(
        self,
        start: float,
        step_s: float,
        steps: int,
        zone: ZoneInfo,
        given: Mapping[str, Floats] | None = None,
    ) -> tuple[Floats, Floats]:
        """The mean import and export price of each step. `given` holds its `columns` over those steps."""
        given = given or {}
        if "import_price" in self.columns:
            return given["import_price"], given["export_price"]
        buy, sell = self._own_prices(start, step_s, steps, zone)
        if market := self.market:
            price = given["market_price"]
            buy, sell = buy + market.import_factor * price, sell + market.export_factor * price
            if market.export_when_negative == "unpaid":
                sell = np.where(price < 0, 0.0, sell)
        return buy * (1 + self.import_tax), sell * (1 + self.export_tax)

    def _own_prices(self, start: float, step_s: float, steps: int, zone: ZoneInfo) -> tuple[Floats, Floats]:
        flat = (self.import_price or 0.0, self.export_price)
        if not self.periods:
            return np.full(steps, flat[0]), np.full(steps, flat[1])
        per_step = max(round(step_s / 60), 1)
        minutes = ((start + np.arange(steps * per_step) * (step_s / per_step)) // 60).astype(np.int64)
        # Every zone changes its clocks on a quarter hour.
        quarters, quarter_of = np.unique(minutes // 15, return_inverse=True)
        local = (
            minutes + np.array([_utc_offset_minutes(int(each) * 900, zone) for each in quarters])[quarter_of]
        )
        since_monday = (local + 3 * _DAY_MINUTES) % (7 * _DAY_MINUTES)  # 1970 began on a Thursday
        months = local.astype("datetime64[m]").astype("datetime64[M]").astype(np.int64) % 12
        by_minute = _weeks_of_prices(flat, self.periods)[:, months, since_monday]
        means = by_minute.reshape(2, steps, per_step).mean(axis=2)
        return means[0], means[1]


@lru_cache(maxsize=1024)
def _utc_offset_minutes(time: int, zone: ZoneInfo) -> int:
    offset = datetime.fromtimestamp(time, zone).utcoffset()
    return round(offset.total_seconds() / 60) if offset else 0


@lru_cache(maxsize=2)
def _weeks_of_prices(flat: tuple[float, float], periods: tuple[Period, ...]) -> Floats:
    """Import and export price, by month, for each local minute from Monday 00:00. Later periods win."""
    weeks = np.tile(np.array(flat, float)[:, None, None], (1, 12, 7 * _DAY_MINUTES))
    for period in periods:
        length = (period.end - period.start) % _DAY_MINUTES or _DAY_MINUTES
        months = [[_MONTHS.index(month)] for month in period.months]
        for day in period.days:
            first = _WEEKDAYS.index(day) * _DAY_MINUTES + period.start
            minutes = (first + np.arange(length)) % weeks.shape[2]
            for row, price in enumerate((period.import_price, period.export_price)):
                if price is not None:
                    weeks[row, months, minutes] = price
    return weeks
