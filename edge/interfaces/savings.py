"""Counts the energy bill, and that of a twin site whose batteries only self-consume.

The twin has the same sun, and its cars, loads and generators run as the real ones did.
"""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict

from edge.devices import Reading
from edge.devices.fleet import BatteryRange, Fleet, PvRange
from edge.interfaces.documents import Bill, Savings
from edge.interfaces.memory import recall, remember
from edge.interfaces.readings import trusted_kw
from edge.runtime.runtime import REMEMBER_EVERY_S, Runtime

KEY = "savings"
KEPT_DAYS = 31
LONGEST_GAP = 5  # cycles: nothing is known of a longer stall


class _Books(BaseModel):
    """Each pair is the site's bill and the twin's."""

    model_config = ConfigDict(defer_build=True)

    version: Literal[1] = 1
    since: float | None = None
    total: tuple[float, float] = (0.0, 0.0)
    days: dict[date, tuple[float, float]] = {}
    twin_soc: dict[str, float] = {}


class Ledger:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._books = recall(runtime.journal, KEY, _Books)
        self._counted_at = self._saved_at = runtime.clock.steady()

    def after_cycle(self, prices: tuple[float, float] | None) -> None:
        runtime, now = self._runtime, self._runtime.clock.steady()
        seconds = min(now - self._counted_at, LONGEST_GAP * runtime.controller.pace.cycle_s)
        self._counted_at, grid_kw = now, trusted_kw(runtime, runtime.site.meter[0])
        on_grid = runtime.decision and not runtime.decision.islanded
        if prices and grid_kw is not None and seconds > 0 and on_grid:
            powers_kw = (grid_kw, self._twin_grid_kw(grid_kw, seconds))
            self._book(*(prices[kw < 0] * kw * seconds / 3600 for kw in powers_kw))
        if now - self._saved_at >= REMEMBER_EVERY_S:
            self.save()

    def save(self) -> None:
        self._saved_at = self._runtime.clock.steady()
        remember(self._runtime.journal, KEY, self._books)

    def savings(self) -> Savings:
        books, site, today = self._books, self._runtime.site, self._today()
        month = [pair for day, pair in books.days.items() if day.replace(day=1) == today.replace(day=1)]
        stored_kwh = sum(
            (soc - books.twin_soc.get(name, soc)) * site.batteries[name].capacity_kwh
            for name, soc in self._socs().items()
        )
        return Savings(
            today=_bill(*books.days.get(today, (0.0, 0.0))),
            month=_bill(sum(pair[0] for pair in month), sum(pair[1] for pair in month)),
            total=_bill(*books.total),
            since=datetime.fromtimestamp(round(books.since), site.zone) if books.since else None,
            stored_kwh=round(stored_kwh, 3),
        )

    def _today(self) -> date:
        return datetime.fromtimestamp(self._runtime.snapshot.time, self._runtime.site.zone).date()

    def _socs(self) -> dict[str, float]:
        runtime = self._runtime
        trusted = (name for name in runtime.site.batteries if trusted_kw(runtime, name) is not None)
        return {name: runtime.snapshot.readings[name].soc or 0.0 for name in trusted}

    def _twin_grid_kw(self, grid_kw: float, seconds: float) -> float:
        runtime, site, twin_soc = self._runtime, self._runtime.site, self._books.twin_soc
        ranges, pvs = {}, {}
        for name, real_soc in self._socs().items():
            battery, soc = site.batteries[name], twin_soc.setdefault(name, real_soc)
            reserve = max(runtime.controller.director.backup_soc[name] - battery.soc_min, 0.0)
            charge_kw, discharge_kw = battery.power_limits_kw(Reading())
            ranges[name] = BatteryRange(
                max(battery.soc_range_kw(soc - reserve, seconds)[0], -discharge_kw),
                min(battery.soc_range_kw(soc, seconds)[1], charge_kw),
            )
        for name, pv in site.pvs.items():
            if (kw := trusted_kw(runtime, name)) is not None:
                pvs[name] = PvRange(
                    max(runtime.controller.outlook.sun_kw.get(name, 0.0), -kw), pv.curtailable
                )
        rest_kw = grid_kw - sum(trusted_kw(runtime, name) or 0.0 for name in (*ranges, *pvs))
        fleet = Fleet(rest_kw, ranges, pvs, site.shared_limits)
        fleet.self_consume(site.grid.range_kw[0])
        for name in ranges:
            twin_soc[name] = site.batteries[name].soc_after(twin_soc[name], fleet.kw[name], seconds)
        return fleet.grid_kw

    def _book(self, cost: float, twin_cost: float) -> None:
        books, today = self._books, self._today()
        books.since = books.since or self._runtime.snapshot.time
        books.total = (books.total[0] + cost, books.total[1] + twin_cost)
        so_far = books.days.get(today, (0.0, 0.0))
        books.days[today] = (so_far[0] + cost, so_far[1] + twin_cost)
        if len(books.days) > KEPT_DAYS:
            del books.days[next(iter(books.days))]


def _bill(cost: float, twin_cost: float) -> Bill:
    return Bill(
        cost=round(cost, 4), self_consumption_cost=round(twin_cost, 4), saved=round(twin_cost - cost, 4)
    )
