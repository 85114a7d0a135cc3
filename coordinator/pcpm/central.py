"""The central controller: it sends prices, gathers schedules, and has the AC power flow judge the result."""

import math
import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from coordinator.network.model import Complexes
from coordinator.networked.check import Check, check
from coordinator.networked.microgrid import Conditions
from coordinator.pcpm.network import NetworkProblem
from coordinator.pcpm.rebound import Rebound, rebounds
from coordinator.pcpm.rounds import Point, Rounds
from edge.messages import Transport
from edge.messages.pcpm import PRICES, Prices, Schedule

Ask = Callable[[Mapping[str, Prices]], Mapping[str, Schedule]]

REPEATS = 5  # of unanswered prices, before a local controller counts as silent
NEAR = 1e-3  # the residual from which invented losses are no passing state
SETTLING = 20  # rounds after they are made dearer
FINEST = 1e-2  # of the tolerance: how far it goes on while only the last mismatch breaks a limit


@dataclass(frozen=True)
class Agreement:
    conditions: Conditions
    point: Point
    last_prices: dict[str, Prices]  # of those that answered to the end
    residuals: list[float]
    converged: bool
    check: Check
    cone_gap_kva: float
    rebounds: list[Rebound]


def negotiate(
    network: NetworkProblem,
    conditions: Conditions,
    ask: Ask,
    silent_kva: Callable[[str], Complexes],
    *,
    start: Point | None = None,
    accelerated: bool = True,
    must_end: Callable[[], bool] = lambda: False,
    progress: Callable[[float], None] = lambda _: None,
) -> Agreement:
    """A device that misses a round takes its `silent_kva` from then on."""
    microgrid, window = network.microgrid, conditions.window
    names, settings = list(microgrid.file.devices), microgrid.file.scheduling
    rounds = Rounds(network, conditions, start, accelerated=accelerated)
    heading = {"run": secrets.randbelow(2**31), "start": window.start, "step_s": window.step_s}
    taken_kva = np.zeros((len(names), window.steps), complex)
    present, tolerance = dict(zip(names, range(len(names)), strict=True)), settings.tolerance
    settled_at = 0
    while True:
        price, slopes = rounds.prices()
        sent = {
            name: Prices(
                round=rounds.count,
                active=tuple(price[at].real.tolist()),
                reactive=tuple(price[at].imag.tolist()),
                slope=float(slopes[at]),
                **heading,  # type: ignore[arg-type]
            )
            for name, at in present.items()
        }
        answers = ask(sent)
        for name in sent:
            if name in answers:
                taken_kva[present[name]] = np.array(answers[name].kw) + 1j * np.array(answers[name].kvar)
            else:
                taken_kva[present.pop(name)] = silent_kva(name)
                rounds.restart()
        rounds.take(taken_kva.copy())
        progress(math.log(min(max(rounds.residual, settings.tolerance), 1), settings.tolerance))
        is_over = rounds.count >= settings.max_rounds or not present or must_end()
        is_near = rounds.residual <= max(tolerance, NEAR)
        if is_near and not is_over and rounds.count >= settled_at and network.tighten(rounds.answered.price):
            settled_at = rounds.count + SETTLING
            rounds.restart()
        if (rounds.residual <= tolerance and rounds.count >= settled_at) or is_over:
            found = check(microgrid, conditions, taken_kva.T)
            if is_over or found.holds or network.gives_up_a_limit or tolerance <= FINEST * settings.tolerance:
                break
            tolerance /= 10
    return Agreement(
        conditions,
        rounds.answered,
        {name: sent[name] for name in present},
        rounds.residuals,
        rounds.residual <= settings.tolerance,
        found,
        float(network.cone_gaps_kva.max()),
        rebounds(microgrid, conditions, found),
    )


def gather(
    transport: Transport,
    prices: Mapping[str, Prices],
    patience_s: float,
    believes: Callable[[str, Schedule], bool] = lambda *_: True,
) -> dict[str, Schedule]:
    """Sends each its prices, and repeats them, until all have answered or the patience is spent."""
    answers: dict[str, Schedule] = {}
    for _ in range(REPEATS):
        for name in prices:
            if name not in answers:
                transport.send((PRICES, name), prices[name])
        until = time.monotonic() + patience_s / REPEATS
        while len(answers) < len(prices) and (left_s := until - time.monotonic()) > 0:
            if (received := transport.receive(left_s)) is None:
                continue
            name, schedule = received.address[-1], received.message
            if (
                isinstance(schedule, Schedule)
                and _answers(schedule, prices.get(name))
                and believes(name, schedule)
            ):
                answers[name] = schedule
    return answers


def _answers(schedule: Schedule, prices: Prices | None) -> bool:
    return prices is not None and (
        (schedule.run, schedule.round, len(schedule.kw), schedule.agreed)
        == (prices.run, prices.round, len(prices.active), prices.agreed_until > 0)
    )
