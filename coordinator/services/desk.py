"""The live side of grid services: it announces the offers, and passes the operator's signal to the sites."""

import logging
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from coordinator.feeder.prospect import HOUR_S, Prospect
from coordinator.feeder.schemes import Outcome
from coordinator.feeder.settings import ServicePrices
from coordinator.services.disaggregation import Batteries, disaggregate, generated_solver
from coordinator.services.scheduling import Market, Offers, schedule_services
from edge.errors import SolverError
from edge.messages import Message, Transport
from edge.messages.feeder import DISPATCH, Dispatch, Report, Time, listed

SIGNALS, OFFERS = "signal", "offers"
SIGNAL_S = 2.0
DISPATCH_LASTS_S = 10.0  # then a battery returns to its schedule

log = logging.getLogger("edgewatt.coordinator")


class Signal(Message):
    """From the market's operator."""

    version: int = 1
    time: Time
    share: Annotated[float, Field(ge=-1, le=1)]  # of the hour's offer; positive takes from the grid


class Offered(Message):
    """By hour, for the whole feeder."""

    version: int = 1
    start: float
    regulation_kw: tuple[float | None, ...]
    ramp_kw: tuple[float | None, ...]  # positive takes from the grid


class Desk:
    def __init__(self, prices: ServicePrices, transport: Transport) -> None:
        self._prices, self._transport = prices, transport
        self._drafted: tuple[Prospect, Offers, int] | None = None
        self._announced: tuple[Prospect, Offers, int] | None = None
        self._places: dict[str, int] = {}  # of the members that have storage, among all
        self._batteries = Batteries([])
        self._last_time = -math.inf
        self._ramp_ends, self._ramps = math.inf, 0

    def schedule(self, prospect: Prospect, hours: int) -> Outcome:
        """Nothing is offered until `announce`."""
        prices = (self._prices.regulation, self._prices.ramp_take, self._prices.ramp_give)
        regulation, take, give = (np.full(len(prospect.price), price) for price in prices)
        offers = schedule_services(prospect, Market(regulation, take, give))
        if count := sum(member.storage is not None for member in prospect.members):
            generated_solver(count)
        self._drafted = (prospect, offers, hours)
        return offers.outcome

    def announce(self) -> None:
        if self._drafted:
            prospect, offers, hours = self._announced = self._drafted
            self._places = {each.name: at for at, each in enumerate(prospect.members) if each.storage}
            self._batteries = Batteries([each.storage for each in prospect.members if each.storage])
            regulation_kw, ramp_kw = (
                listed(kw[:hours].sum(axis=1)) for kw in (offers.regulation_kw, offers.ramp_kw)
            )
            self._transport.send(
                (OFFERS,), Offered(start=prospect.start, regulation_kw=regulation_kw, ramp_kw=ramp_kw)
            )

    def correct(self, name: str, report: Report) -> None:
        if name in self._places and report.storage:
            self._batteries.stored_kwh[list(self._places).index(name)] = report.storage.stored_kwh

    def ramps_ended(self, time: float) -> int:
        """Each ramp that was called leaves the batteries off their schedule, and so calls for a new one."""
        if time >= self._ramp_ends:
            self._ramp_ends, self._ramps = math.inf, self._ramps + 1
        return self._ramps

    def follow(self, signal: Signal, time: float) -> None:
        if (
            not self._announced
            or signal.time <= self._last_time
            or abs(time - signal.time) > DISPATCH_LASTS_S
        ):
            return
        prospect, offers, hours = self._announced
        if not 0 <= (hour := int((time - prospect.start) // HOUR_S)) < hours:
            return
        places = list(self._places.values())
        base_kw, offer_kw = offers.base_kw[hour, places], offers.kw(hour, signal.share)[places]
        if not offers.ramp_kw[hour].any() and not offer_kw.any():
            return
        added_kw = 0 * base_kw
        if offer_kw.any():
            try:
                solver, total_kw = generated_solver(len(places)), signal.share * offer_kw.sum()
                added_kw = disaggregate(solver, self._batteries, base_kw, offer_kw, total_kw, SIGNAL_S)
            except SolverError as error:
                log.error("the signal is not passed on: %s", error)
                return
            if offers.ramp_kw[hour].any():
                is_same = np.sign(offers.ramp_kw[hour:].sum(axis=1)) == np.sign(signal.share)
                self._ramp_ends = prospect.start + HOUR_S * (hour + np.cumprod(is_same).sum())
        self._batteries.advance(base_kw + added_kw, min(signal.time - self._last_time, DISPATCH_LASTS_S))
        self._last_time = signal.time
        serving = ~np.isnan([offers.outcome.orders[name].column("battery_kw")[hour] for name in self._places])
        for name, kw, serves in zip(self._places, (base_kw + added_kw).tolist(), serving, strict=True):
            if serves:
                self._transport.send(
                    (DISPATCH, name), Dispatch(time=time, battery_kw=kw, lasts_s=DISPATCH_LASTS_S)
                )
