"""A month of arbitrage, regulation and ramps, under the paper's controller or one of its three benchmarks."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from coordinator.feeder.prospect import HOUR_S, Prospect
from coordinator.runs import Result
from coordinator.services.disaggregation import OpfSolver, disaggregate, generated_solver
from coordinator.services.scheduling import (
    RAMP_HOURS,
    REGULATION_HOURS,
    SUFFICIENT,
    Market,
    Offers,
    schedule_arbitrage,
    schedule_services,
)
from coordinator.simulation import inputs
from coordinator.simulation.month import Setup, month_of
from coordinator.simulation.sites import Sites
from edge.arrays import Floats
from edge.solvers.interface import Solver

PROPOSED, FORESIGHT, OPPORTUNISTIC, OPF = (
    "proposed",
    "perfect foresight",
    "opportunistic",
    "OPF disaggregation",
)

# As the paper states them.
DELAY_H = 24
PEAK_PRICE, OTHER_PRICE, PEAK_HOURS, REGULATION_PRICE = 0.35, 0.25, range(16, 21), 0.05

# Where it is silent.
BATTERY_HOURS = 2.0
LEAST_RAMP, LEAST_SLOPE = 0.2, 0.04  # of the wind's highest power: in all, and in each hour
LIKELY, UNLIKELY = (5, 1), (1, 9)  # beta distributions of a ramp's price, as a part of the highest


@dataclass(frozen=True)
class Job:
    setup: Setup
    controller: str
    tick_s: int  # between samples of the signal
    pv_share: float = 0.6
    storage_share: float = 0.4
    ramp_price: float = 0.3


def ramp_calls(wind: Floats) -> Floats:
    """Wind that moves one way for three hours, fast and far, calls the part of its way so far."""
    changes, calls, first = np.diff(wind, prepend=wind[0]), np.zeros(len(wind)), 0
    for sign, run in groupby((np.sign(changes) * (np.abs(changes) >= LEAST_SLOPE)).tolist()):
        hours = slice(first, first := first + len(list(run)))
        if sign and len(way := changes[hours].cumsum()) >= RAMP_HOURS and abs(way[-1]) >= LEAST_RAMP:
            calls[hours] = way / abs(way[-1])
    return calls


class _Simulation:
    def __init__(self, job: Job) -> None:
        self.job, self.month = job, month_of(job.setup)
        self.sites = Sites(self.month, job.pv_share, job.storage_share, BATTERY_HOURS)
        hours, random = len(self.month.load_kw), np.random.default_rng(job.setup.seed)
        self.price = np.where(np.isin(np.arange(hours) % 24, PEAK_HOURS), PEAK_PRICE, OTHER_PRICE)
        calls = ramp_calls(inputs.wind(job.setup.data))
        self.calls = calls.take(np.arange(hours) + 24 * random.integers(len(calls) // 24), mode="wrap")
        self.ramp_price = {
            sign: job.ramp_price
            * np.where(sign * self.calls > 0, random.beta(*LIKELY, hours), random.beta(*UNLIKELY, hours))
            for sign in (1, -1)
        }
        self.totals: dict[str, float] = defaultdict(float)
        self._seized_kw = np.zeros(len(self.sites.chosen))

    def run(self) -> Result:
        totals, batteries, hours = self.totals, self.sites.batteries, self.month.simulated
        first_kwh, is_due = batteries.stored_kwh.sum(), True
        for hour in hours:
            if is_due or hour % DELAY_H == 0:
                planned_at, (prospect, offers) = hour, self._schedule(hour)
            is_due = self._operate(hour, hour - planned_at, prospect, offers)
        totals["arbitrage"] += OTHER_PRICE * (batteries.stored_kwh.sum() - first_kwh)
        result = {key: totals[key] / len(hours) * 24 for key in ("arbitrage", "regulation", "ramps")}
        return result | {
            "profit": sum(result.values()),
            "deviation_pu": float(np.sqrt(totals["squares"])),
            "missed": totals["missed_kw"] / (totals["asked_kw"] or 1.0),
            "gap_kva": totals["gap_kva"],
        }

    def _schedule(self, hour: int) -> tuple[Prospect, Offers]:
        steps, foresees = self.month.steps(hour, DELAY_H), self.job.controller == FORESIGHT
        prospect, ahead = (
            self.sites.prospect(hour, steps, self.price, None if foresees else DELAY_H),
            slice(hour, hour + steps),
        )
        market = Market(
            np.full(steps, REGULATION_PRICE),
            self.ramp_price[1][ahead],
            self.ramp_price[-1][ahead],
            self.calls[ahead] if foresees else None,
        )
        offers = (
            schedule_arbitrage(prospect)
            if self.job.controller == OPPORTUNISTIC
            else schedule_services(prospect, market)
        )
        self.sites.take(offers.outcome)
        self.totals["gap_kva"] = max(self.totals["gap_kva"], offers.outcome.gap_kva)
        return prospect, offers

    def _operate(self, hour: int, step: int, prospect: Prospect, offers: Offers) -> bool:
        """Returns whether a ramp that the batteries followed ends with this hour."""
        job, sites, totals = self.job, self.sites, self.totals
        if job.controller == FORESIGHT:
            base_kw = offers.base_kw[step]
        else:
            base_kw = sites.decide_kw(hour, self.price, 0 * self.price)
        regulation_kw, ramp_kw = offers.regulation_kw[step], offers.ramp_kw[step]
        if job.controller == OPPORTUNISTIC:
            regulation_kw, ramp_kw = self._seize(hour, offers.base_kw[step])
            base_kw = np.where((regulation_kw > 0) | (ramp_kw != 0), 0.0, base_kw)
        offer_kw, sign = regulation_kw + np.abs(ramp_kw), int(np.sign(ramp_kw.sum()))
        if regulation_kw.any():
            shares = inputs.regulation(job.setup.data).reshape(24, -1)[
                hour % 24, :: job.tick_s // inputs.SIGNAL_S
            ]
        else:
            shares = np.array([sign * max(sign * self.calls[hour], 0)])
        solver: Solver = generated_solver(len(base_kw))
        if job.controller == OPF and shares.any():
            solver = OpfSolver(prospect, step, base_kw, offer_kw)

        seconds, powers_kw, missed_kw = HOUR_S / len(shares), [], 0.0
        for total_kw in (shares * offer_kw.sum()).tolist():
            added_kw = (
                disaggregate(solver, sites.batteries, base_kw, offer_kw, total_kw, seconds)
                if total_kw
                else 0 * base_kw
            )
            powers_kw.append(np.clip(base_kw + added_kw, *sites.batteries.range_kw(seconds)))
            sites.batteries.advance(powers_kw[-1], seconds)
            missed_kw += abs(added_kw.sum() - total_kw) / len(shares)
        asked_kw = float(np.abs(shares).mean() * offer_kw.sum())
        paid_kw = float(offer_kw.sum()) * max(1 - missed_kw / (asked_kw or 1.0), 0.0)
        totals["ramps" if sign else "regulation"] += paid_kw * (
            self.ramp_price[sign][hour] if sign else REGULATION_PRICE
        )
        imported_kw = np.maximum(sites.net_kw[hour] + [0 * base_kw, np.mean(powers_kw, axis=0)], 0).sum(
            axis=1
        )
        totals["arbitrage"] += self.price[hour] * (imported_kw[0] - imported_kw[1])
        totals["squares"] += np.mean(sites.judge(hour, np.array(powers_kw)).breach_pu ** 2)
        totals["missed_kw"] += missed_kw
        totals["asked_kw"] += asked_kw
        if isinstance(solver, OpfSolver):
            totals["gap_kva"] = max(totals["gap_kva"], solver.gap_kva)
        goes_on = sign * self.calls[hour + 1] > 0 and (
            job.controller == OPPORTUNISTIC or offers.ramp_kw[step + 1].any()
        )
        return bool(sign and asked_kw and not goes_on)

    def _seize(self, hour: int, planned_kw: Floats) -> tuple[Floats, Floats]:
        """With no schedule: a ramp with the energy there is at its start, and regulation while idle."""
        sites, sign = self.sites, int(np.sign(self.calls[hour]))
        if sign != np.sign(self.calls[hour - 1]):
            self._seized_kw = abs(sign) * sites.batteries.range_kw(RAMP_HOURS * HOUR_S)[sign > 0]
        if abs(self._seized_kw.sum()) > SUFFICIENT * sites.rating_kw.sum():
            return 0 * planned_kw, self._seized_kw
        spare_kw = np.abs(sites.batteries.range_kw(REGULATION_HOURS * HOUR_S)).min(axis=0)
        is_free = (np.abs(planned_kw) <= SUFFICIENT * sites.rating_kw) & (
            spare_kw > SUFFICIENT * sites.rating_kw
        )
        return spare_kw * is_free, 0 * planned_kw


def simulate(job: Job) -> Result:
    """Incomes are USD a day. The deviation is the root of the hours' summed squares beyond the limits."""
    return {key: float(value) for key, value in _Simulation(job).run().items()}
