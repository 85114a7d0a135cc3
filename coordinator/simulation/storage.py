"""One iteration of Algorithm 6 of the storage paper."""

from dataclasses import dataclass

import numpy as np

from coordinator.feeder.prospect import HOUR_S
from coordinator.feeder.schemes import SCHEMES, direct
from coordinator.feeder.voltage import TOLERANCE_PU
from coordinator.runs import Result
from coordinator.simulation.month import Setup, month_of
from coordinator.simulation.sites import Sites

FORESIGHT, IDLE = "perfect foresight", "idle storage"
STORAGE_SHARE = 0.1
BATTERY_HOURS = 0.9  # it can fill in one step, so its power sets no limit


@dataclass(frozen=True)
class Job:
    setup: Setup
    scheme: str
    delay: int  # in hours, for a scheme
    pv_percent: int


def simulate(job: Job) -> Result:
    """The profit counts the change in stored energy at the mean price."""
    month = month_of(job.setup)
    sites, price, hours = (
        Sites(month, job.pv_percent / 100, STORAGE_SHARE, BATTERY_HOURS),
        month.market_price,
        month.simulated,
    )
    if job.scheme == IDLE:
        return _result(0.0, [sites.judge(hour, 0 * sites.rating_kw).breach_pu[0] for hour in hours], 0.0)
    first_kwh, profit, gap_kva, breaches_pu = sites.batteries.stored_kwh.sum(), 0.0, 0.0, []
    for hour in hours:
        outcome = None
        if job.scheme == FORESIGHT:
            if hour == hours.start:
                outcome = direct(sites.prospect(hour, len(hours), price, None), len(hours))
        elif hour == hours.start or hour % job.delay == 0:
            steps = month.steps(hour, job.delay)
            outcome = SCHEMES[job.scheme](
                sites.prospect(hour, steps, price, job.delay), steps - job.setup.look_ahead
            )
        if outcome:
            sites.take(outcome)
            gap_kva = max(gap_kva, outcome.gap_kva)
        kw = sites.decide_kw(hour, price, price)
        sites.batteries.advance(kw, HOUR_S)
        profit -= price[hour] * kw.sum()
        breaches_pu.append(sites.judge(hour, kw).breach_pu[0])
    profit += price[hours].mean() * (sites.batteries.stored_kwh.sum() - first_kwh)
    return _result(profit, breaches_pu, gap_kva)


def _result(profit: float, breaches_pu: list[float], gap_kva: float) -> Result:
    return {
        "profit": float(profit),
        "hours_outside": float(np.sum(np.array(breaches_pu) > TOLERANCE_PU)),
        "breach_pu": float(max(breaches_pu)),
        "gap_kva": gap_kva,
    }
