"""Which hours and how much power the batteries offer: equations 1 and 2 of the paper on grid services.

Powers are by hour and member, and positive when they charge.
"""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from coordinator.feeder.problem import FeederProblem, Schedule
from coordinator.feeder.prospect import Prospect
from coordinator.feeder.schemes import Outcome, widened
from edge.arrays import Floats
from edge.policies.order import Column

RAMP_HOURS = 3
REGULATION_HOURS = 0.25  # of its offer, that a battery keeps stored and keeps free
SUFFICIENT = 0.02  # of the batteries' power: less is no offer, or no use


@dataclass(frozen=True)
class Market:
    """Each price is for a kW offered for an hour, whether or not it is called."""

    regulation_price: Floats
    take_price: Floats  # of a ramp that charges
    give_price: Floats
    called: Floats | None = None  # with foresight, the signed part of a ramp's offer that each hour will call

    def ramp_price(self, sign: int) -> Floats:
        return self.take_price if sign > 0 else self.give_price

    @property
    def dearest(self) -> float:
        return float(np.max([self.regulation_price, self.take_price, self.give_price]))


class Ramp(NamedTuple):
    hours: slice
    sign: int
    kw: Floats  # by member, positive, and the same in each hour


@dataclass(frozen=True)
class Offers:
    """Services come on top of `base_kw`. An hour has regulation or a ramp, never both."""

    base_kw: Floats
    regulation_kw: Floats
    ramp_kw: Floats
    outcome: Outcome

    def kw(self, hour: int, direction: float) -> Floats:
        """What each member offers in that hour, for a signal of that sign."""
        return np.asarray(self.regulation_kw[hour] + np.maximum(np.sign(direction) * self.ramp_kw[hour], 0))


def schedule_services(prospect: Prospect, market: Market) -> Offers:
    base, regulation_kw, take_kw, give_kw = _feasible(prospect, market)
    least_kw = SUFFICIENT * prospect.storage("max_discharge_kw").sum()
    ramps = long_ramps(market, regulation_kw, take_kw, give_kw, least_kw)
    ramps = [_within(ramp, _energy_kw(prospect, ramp, 0.0, 0.0)) for ramp in ramps]
    regulation_kw = regulation_kw + np.minimum(take_kw, give_kw)  # what was set aside for dropped ramps
    resting = np.abs(base.battery_kw) <= SUFFICIENT * prospect.storage("max_discharge_kw")
    regulation_kw = regulation_kw * resting * (market.regulation_price > 0)[:, None]
    for ramp in ramps:
        regulation_kw[ramp.hours] = 0.0
    profile = _profile(prospect, market, regulation_kw, ramps)
    if market.called is not None and len(paying := _paying(prospect, market, ramps, profile)) < len(ramps):
        ramps, profile = paying, _profile(prospect, market, regulation_kw, paying)
    return _offers(prospect, market, regulation_kw, ramps, profile, base.gap_kva)


def schedule_arbitrage(prospect: Prospect) -> Offers:
    """The profile of least cost, with nothing offered."""
    nothing, free = np.zeros(prospect.mean_kw.shape), 0 * prospect.price
    market = Market(free, free, free)
    return _offers(prospect, market, nothing, [], _profile(prospect, market, nothing, []), 0.0)


def long_ramps(
    market: Market, regulation_kw: Floats, take_kw: Floats, give_kw: Floats, least_kw: float
) -> list[Ramp]:
    """The three-hour rule. Each hour goes to the service that pays most, and a shorter ramp is dropped."""
    pays = [market.regulation_price * regulation_kw.sum(axis=1)]
    for price, kw in ((market.take_price, take_kw), (market.give_price, give_kw)):
        pays.append(price * kw.sum(axis=1) * (kw.sum(axis=1) > least_kw))
    ramps, first = [], 0
    for sign, run in groupby(np.array([0, 1, -1])[np.argmax(pays, axis=0)].tolist()):
        hours = slice(first, first := first + len(list(run)))
        if sign and hours.stop - hours.start >= RAMP_HOURS:
            ramps.append(Ramp(hours, sign, (take_kw if sign > 0 else give_kw)[hours].min(axis=0)))
    return ramps


def _bill(problem: FeederProblem) -> cp.Expression:
    """Each site pays for what it imports, and gets nothing for export."""
    imported = cp.pos(problem.scaled(problem.prospect.mean_kw) + problem.battery)
    return cp.sum(imported @ np.maximum(problem.price, 0))


def _feasible(prospect: Prospect, market: Market) -> tuple[Schedule, Floats, Floats, Floats]:
    """Equation 1. Beyond it, a ramp's power must have the energy for three hours behind it."""
    problem = FeederProblem(prospect, price_unit=market.dearest)
    names = ("regulation", "take", "give")
    regulation, take, give = (cp.Variable(problem.battery.shape, name=name, nonneg=True) for name in names)
    gain, kept = (prospect.storage(f"{way}_efficiency", 1.0)[:, None] for way in ("charge", "discharge"))
    free = problem.scaled(prospect.storage("capacity_kwh")) - problem.stored
    constraints = [
        problem.battery + take + regulation <= problem.scaled(prospect.storage("max_charge_kw")),
        give + regulation - problem.battery <= problem.scaled(prospect.storage("max_discharge_kw")),
        REGULATION_HOURS * regulation + cp.multiply(RAMP_HOURS * gain, take) <= free,
        REGULATION_HOURS * regulation + cp.multiply(RAMP_HOURS / kept, give) <= problem.stored,
    ]
    income = regulation @ market.regulation_price + take @ market.take_price + give @ market.give_price
    cost = _bill(problem) - cp.sum(income) / problem.price_unit
    found = problem.solve(
        cost,
        (prospect.least_kw, prospect.most_kw),
        constraints,
        (give + regulation, take + regulation),
        physical=False,
    )
    regulation_kw, take_kw, give_kw = (np.maximum(found.values[name].T, 0) * problem.kw for name in names)
    return found, regulation_kw, take_kw, give_kw


def _profile(prospect: Prospect, market: Market, regulation_kw: Floats, ramps: list[Ramp]) -> Schedule:
    """Equation 2: rest in the hours of a service, and hold the energy that it needs."""
    problem = FeederProblem(prospect, price_unit=market.dearest)
    price = market.regulation_price[:, None] * (regulation_kw > 0)
    for ramp in ramps:
        price[ramp.hours] = market.ramp_price(ramp.sign)[ramp.hours, None]
    least_kwh, most_kwh = _required_kwh(prospect, market, regulation_kw, ramps)
    moved = cp.abs(problem.battery - problem.scaled(_called_kw(prospect, market, ramps)))
    short = cp.pos(problem.scaled(np.nan_to_num(least_kwh)) - problem.stored)
    short += cp.pos(problem.stored - problem.scaled(np.fmin(most_kwh, prospect.storage("capacity_kwh"))))
    early = np.maximum(price, np.r_[price[1:], price[-1:]])  # a service's energy is due when it begins
    cost = cp.sum(cp.multiply(price.T, moved) + cp.multiply(early.T, short)) / problem.price_unit
    return problem.solve(_bill(problem) + cost, (prospect.least_kw, prospect.most_kw))


def _called_kw(prospect: Prospect, market: Market, ramps: list[Ramp]) -> Floats:
    called_kw = np.zeros(prospect.mean_kw.shape)
    if market.called is not None:
        for hours, sign, kw in ramps:
            called_kw[hours] = sign * np.outer(np.maximum(sign * market.called[hours], 0), kw)
    return called_kw


def _required_kwh(
    prospect: Prospect, market: Market, regulation_kw: Floats, ramps: list[Ramp]
) -> tuple[Floats, Floats]:
    """The least and most energy at each hour's end, or NaN. A foreseen call of a ramp uses some."""
    capacity_kwh = prospect.storage("capacity_kwh")
    kept_kwh = REGULATION_HOURS * np.maximum(regulation_kw, np.r_[regulation_kw[1:], regulation_kw[-1:]])
    least_kwh = np.where(kept_kwh > 0, kept_kwh, np.nan)
    most_kwh = capacity_kwh - least_kwh
    called_kw = np.abs(_called_kw(prospect, market, ramps))
    for hours, sign, kw in ramps:
        used_kwh = np.r_[0 * kw[None], called_kw[hours].cumsum(axis=0)][int(hours.start == 0) :]
        left_kwh = ((hours.stop - hours.start) * kw - used_kwh) * _stored_per_kwh(prospect, sign)
        ends = slice(max(hours.start - 1, 0), hours.stop)
        if sign > 0:
            most_kwh[ends] = np.fmin(most_kwh[ends], capacity_kwh - left_kwh)
        else:
            least_kwh[ends] = np.fmax(least_kwh[ends], left_kwh)
    return np.where(least_kwh > most_kwh, most_kwh, least_kwh), most_kwh


def _stored_per_kwh(prospect: Prospect, sign: int) -> Floats:
    return (
        prospect.storage("charge_efficiency", 1)
        if sign > 0
        else 1 / prospect.storage("discharge_efficiency", 1)
    )


def _energy_kw(
    prospect: Prospect, ramp: Ramp, fullest_kwh: Floats | float, lacking_kwh: Floats | float
) -> Floats:
    """The power that lasts through the whole ramp, for a battery that holds or lacks so much."""
    room_kwh = prospect.storage("capacity_kwh") - (fullest_kwh if ramp.sign > 0 else lacking_kwh)
    return np.asarray(
        np.maximum(room_kwh, 0) / _stored_per_kwh(prospect, ramp.sign) / (ramp.hours.stop - ramp.hours.start)
    )


def _within(ramp: Ramp, most_kw: Floats) -> Ramp:
    return ramp._replace(kw=np.clip(most_kw, 0, ramp.kw))


def _backed(prospect: Prospect, market: Market, ramp: Ramp, profile: Schedule) -> Ramp:
    """As much of it as the profile leaves energy and power for."""
    called_kw = _called_kw(prospect, market, [ramp])
    stored_kwh = profile.stored_kwh - called_kw.cumsum(axis=0) * _stored_per_kwh(prospect, ramp.sign)
    stored_kwh = np.r_[prospect.storage("stored_kwh")[None], stored_kwh][
        ramp.hours.start : ramp.hours.stop + 1
    ]
    lacking_kwh = prospect.storage("capacity_kwh") - stored_kwh.min(axis=0)
    ramp = _within(ramp, _energy_kw(prospect, ramp, stored_kwh.max(axis=0), lacking_kwh))
    rating_kw = prospect.storage("max_charge_kw" if ramp.sign > 0 else "max_discharge_kw")
    return _within(ramp, rating_kw - (ramp.sign * (profile.battery_kw - called_kw))[ramp.hours].max(axis=0))


def _paying(prospect: Prospect, market: Market, ramps: list[Ramp], profile: Schedule) -> list[Ramp]:
    """Those of which the profile keeps more than it misses."""
    return [ramp for ramp in ramps if 2 * _backed(prospect, market, ramp, profile).kw.sum() > ramp.kw.sum()]


def _offers(
    prospect: Prospect,
    market: Market,
    regulation_kw: Floats,
    ramps: list[Ramp],
    profile: Schedule,
    gap_kva: float,
) -> Offers:
    """Only what the profile backs, and the voltage allows in every scenario, is offered."""
    base_kw = profile.battery_kw - _called_kw(prospect, market, ramps)
    rating_kw = np.minimum(prospect.storage("max_charge_kw"), prospect.storage("max_discharge_kw"))
    stored_kwh = np.r_[prospect.storage("stored_kwh")[None], profile.stored_kwh]
    spare_kwh = np.minimum(stored_kwh, prospect.storage("capacity_kwh") - stored_kwh)
    backed_kw = np.minimum(
        np.minimum(spare_kwh[1:], spare_kwh[:-1]) / REGULATION_HOURS, rating_kw - np.abs(base_kw)
    )
    regulation_kw = np.clip(backed_kw, 0, regulation_kw) * (np.abs(base_kw) <= SUFFICIENT * rating_kw)
    ramps = [_backed(prospect, market, ramp, profile) for ramp in ramps]

    planned = prospect.least_kw + base_kw, prospect.most_kw + base_kw

    def spanned(regulation_kw: Floats, ramp_kw: Floats) -> tuple[Floats, Floats]:
        return planned[0] - regulation_kw + np.minimum(ramp_kw, 0), planned[1] + regulation_kw + np.maximum(
            ramp_kw, 0
        )

    low_kw, high_kw = widened(prospect, planned, spanned(regulation_kw, _ramp_kw(prospect, ramps)))
    room_kw = {-1: planned[0] - low_kw, 1: high_kw - planned[1]}
    regulation_kw = np.minimum(regulation_kw, np.minimum(room_kw[-1], room_kw[1]))
    least_kw = SUFFICIENT * rating_kw.sum()
    regulation_kw *= regulation_kw.sum(axis=1, keepdims=True) > least_kw
    ramps = [_within(ramp, room_kw[ramp.sign][ramp.hours].min(axis=0)) for ramp in ramps]
    ramps = [ramp for ramp in ramps if ramp.kw.sum() > least_kw]
    ramp_kw = _ramp_kw(prospect, ramps)

    serving = (regulation_kw > 0) | (ramp_kw != 0)
    least_kwh, most_kwh = _required_kwh(prospect, market, regulation_kw, ramps)
    columns: dict[Column, Floats] = {
        "target_kw": np.where(serving, np.nan, prospect.mean_kw + base_kw),
        "battery_kw": np.where(serving, base_kw, np.nan),
        "least_kwh": least_kwh,
        "most_kwh": most_kwh,
    }
    outcome = Outcome.of(prospect, "services", columns, spanned(regulation_kw, ramp_kw), profile.gap_kva)
    return Offers(base_kw, regulation_kw, ramp_kw, replace(outcome, gap_kva=max(gap_kva, profile.gap_kva)))


def _ramp_kw(prospect: Prospect, ramps: list[Ramp]) -> Floats:
    ramp_kw = np.zeros(prospect.mean_kw.shape)
    for hours, sign, kw in ramps:
        ramp_kw[hours] = sign * kw
    return ramp_kw
