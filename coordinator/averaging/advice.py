"""Sizes a user's storage, and replays the series with it. A year is taken to go like the windows."""

from dataclasses import dataclass

import numpy as np

from coordinator.averaging.policy import Policy, with_reserve
from coordinator.averaging.replay import Outcome, replay
from coordinator.averaging.settings import Case, fault
from coordinator.averaging.sizing import size_stores
from coordinator.averaging.windows import Windows

YEAR_H = 8760
_AT_LIMIT = 0.9999


@dataclass(frozen=True)
class BusAdvice:
    bus: str
    existing_kwh: float
    new_kwh: float
    peak_kw: float  # in the replay
    break_even_per_kwh: float  # what one more kWh earns here in its life


@dataclass(frozen=True)
class Running:
    what: str
    cost_per_year: float  # of imbalance and wear
    shortfall_kwh_per_year: float


@dataclass(frozen=True)
class Congestion:
    line: str
    limit_kw: float
    share_before: float  # of the steps, in which it is at its limit
    share_after: float


@dataclass(frozen=True)
class Advice:
    buses: list[BusAdvice]
    investment: float
    saving_per_year: float  # in the replay, less the investment's share of a year
    replays: list[Running]
    congested: list[Congestion]
    windows: int
    windows_in_series: int


def advise(case: Case, windows: Windows) -> Advice:
    file, grid, existing, soc = case.file, case.grid, case.existing, case.file.storage.soc
    if not case.places:
        raise fault(case.document, "no bus may have storage. Give one a `max_kwh`", "storage", "max_kwh")
    forecast_kw, actual_kw = windows.forecast_kw, windows.actual_kw
    in_a_year = YEAR_H / (len(actual_kw) * file.steps * file.step_h)
    per_life = file.per_kw2h * in_a_year * file.storage.life_years
    sizing = size_stores(
        grid, existing, forecast_kw, file.step_h, case.cost_per_kwh / per_life, case.most_kwh, soc=soc
    )
    new_kwh = sizing.stores.capacity_kwh - existing.capacity_kwh

    # One structure, and so one generated solver, serves before and after.
    policy, idle = Policy(grid, sizing.stores, file.step_h), Policy(grid, existing, file.step_h)
    before, after = (replay(each, forecast_kw, actual_kw, soc, "answer") for each in (idle, policy))
    outcomes = {"no new storage": before, "new storage": after}
    if (forecast_kw != actual_kw).any():
        cautious_kw = with_reserve(forecast_kw, windows.sigma_kw)
        outcomes["new storage, only following its plan"] = replay(
            policy, forecast_kw, actual_kw, soc, "follow"
        )
        outcomes["new storage, by the 3-sigma rule"] = replay(policy, cautious_kw, actual_kw, soc, "follow")

    def at_limit(outcome: Outcome) -> list[float]:
        return list((np.abs(outcome.flow_kw) >= _AT_LIMIT * grid.limit_kw).mean(axis=(0, 1)).tolist())

    by_bus = (
        existing.capacity_kwh,
        new_kwh,
        np.abs(after.storage_kw).max(axis=(0, 1)),
        per_life * sizing.earning_kw2h,
    )
    by_line = zip(case.line_names, grid.limit_kw.tolist(), at_limit(before), at_limit(after), strict=True)
    investment = float(new_kwh @ case.cost_per_kwh)
    return Advice(
        [BusAdvice(name, *row) for name, row in zip(case.places, np.transpose(by_bus).tolist(), strict=True)],
        investment,
        (per_life * (before.cost_kw2h - after.cost_kw2h) - investment) / file.storage.life_years,
        [
            Running(what, file.per_kw2h * in_a_year * each.cost_kw2h, in_a_year * each.shortfall_kwh)
            for what, each in outcomes.items()
        ],
        [Congestion(*row) for row in by_line if row[2] or row[3]],
        len(actual_kw),
        windows.whole,
    )
