"""The collector's side of exchange ADMM. Powers are in kW and prices per kWh, at each step.

After Wang, O'Neill and Kamath, equations 17 and 18, with a weight w for each agent and a penalty for each
step. With r the imbalance, W the sum of the weights and u the scaled dual, a round is

    p <- argmin own cost(p) + penalty (u + r/W) p + penalty (p - last p)² / 2w,      u <- u + r/W.

With linear costs those rounds circle the answer for long. So each is reflected, and drawn toward where its
run began (Halpern's iteration). A run ends once it has gained enough, and only then does the penalty change.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from edge.arrays import Floats
from edge.errors import SolverError

PRIMAL_TOLERANCE = 1e-5  # of the agents' mean total weight
DUAL_TOLERANCE = 2e-4  # of the largest price, or of the step's own if that is higher
PENALTY_RANGE = (1e-3, 1e7)  # in the largest price
WIDEST_CHANGE = 5.0
DUAL_FOR_PRIMAL = 10.0  # the ratio of the residuals at which a penalty stays
SHORTEST_RUN, LONGEST_RUN_SHARE = 5, 0.36  # rounds, and a part of all so far
GOOD_GAIN, SOME_GAIN, SETBACK = 0.2, 0.8, 2.0  # of the residual at a run's start


class Signal(NamedTuple):
    """What all agents are told in a round."""

    price: Floats
    penalty: Floats
    age: int = 0  # of the run, in rounds
    closings: int = 0  # how often they have been asked to close flows that conflict


def carried_on(before: Floats, after: Floats, origin: Floats, age: int) -> Floats:
    """Where the next round starts, for a price or a schedule that the last one took from `before`."""
    return (age * (2 * after - before) + origin) / (age + 1)


class Sums(NamedTuple):
    """Over the agents of a party. It is all that the collector needs of them."""

    kw: Floats
    weight: Floats
    move: Floats  # from where they started the round
    spread: Floats  # of move² / weight
    conflicts: int = 0  # those whose schedule no real device could follow

    @classmethod
    def of(cls, kw: Floats, weight: Floats, move: Floats, conflicts: int = 0) -> "Sums":
        """One agent's. Where it has no weight it has no choice, and its move says nothing."""
        move = move * (weight > 0)
        return cls(kw, weight, move, move * move / (weight + 1e-300), conflicts)

    @classmethod
    def total(cls, parts: Sequence["Sums"], steps: int) -> "Sums":
        arrays = np.array([part[:4] for part in parts]).reshape(-1, 4, steps).sum(axis=0)
        return cls(arrays[0], arrays[1], arrays[2], arrays[3], sum(part.conflicts for part in parts))


class Party(Protocol):
    """One agent, or many."""

    def answer(self, signal: Signal) -> Sums: ...


@dataclass(frozen=True, slots=True)
class Agreement:
    price: Floats
    penalty: Floats
    answers: list[Sums]  # by party
    imbalance_kw: Floats
    rounds: int


def agree(
    parties: Sequence[Party],
    load_kw: Floats,
    first: Signal,
    largest_price: float,
    max_rounds: int,
    is_late: Callable[[], bool],
) -> Agreement:
    """Raises `SolverError` unless both residuals come within their tolerances in time."""
    signal, run = first, _Run(first)
    for round_ in range(1, max_rounds + 1):
        answers = [party.answer(signal) for party in parties]
        total, penalty = Sums.total(answers, len(load_kw)), signal.penalty
        imbalance_kw, weight = total.kw + load_kw, total.weight
        # Each schedule is its agent's best at some price. These are their weighted mean, and deviation.
        price = signal.price + penalty * total.move / weight
        variance = np.maximum(total.spread / weight - (total.move / weight) ** 2, 0.0)
        dual = penalty * np.sqrt(variance) / np.maximum(np.abs(price), largest_price)
        worst_kw = float(np.abs(imbalance_kw).max())
        converged = bool(worst_kw <= PRIMAL_TOLERANCE * weight.mean() and dual.max() <= DUAL_TOLERANCE)
        if converged and not total.conflicts:
            return Agreement(price, penalty, answers, imbalance_kw, round_)
        if is_late():
            break
        residual = math.sqrt((penalty * weight) @ (variance + (imbalance_kw / weight) ** 2))
        if is_over := run.is_over(residual, round_) or converged:
            penalty = _adapted(penalty, imbalance_kw / np.minimum(weight, weight.mean()), dual, largest_price)
        scaled_dual = price / penalty  # rescaled, so that a new penalty leaves the price as it is
        next_price = penalty * (scaled_dual + imbalance_kw / weight)
        if is_over:
            signal = Signal(next_price, penalty, 0, signal.closings + converged)
            run = _Run(signal)
        else:
            next_price = carried_on(signal.price, next_price, run.first_price, run.age)
            signal = signal._replace(price=next_price, age=run.age)
    limit = "admm.max_rounds" if round_ == max_rounds else "control.solve_deadline"
    raise SolverError(
        f"the agents did not agree in {round_} rounds: their schedules are {worst_kw:.3g} kW out of balance, "
        f"and their prices {dual.max():.2%} apart. Raise {limit}"
    )


class _Run:
    def __init__(self, first: Signal) -> None:
        self.first_price = first.price
        self.age = 0
        self._first = self._last = math.inf

    def is_over(self, residual: float, rounds: int) -> bool:
        """Takes each round's residual, in the norm in which the rounds contract."""
        if not self.age:
            self._first = residual
        self.age += 1
        has_turned, self._last = SOME_GAIN * self._first >= residual > self._last, residual
        # A setback means that the problem has changed: an agent has come or gone.
        has_ended = has_turned or not GOOD_GAIN * self._first < residual <= SETBACK * self._first
        return self.age >= SHORTEST_RUN and (has_ended or self.age >= LONGEST_RUN_SHARE * rounds)


def _adapted(penalty: Floats, primal: Floats, dual: Floats, largest_price: float) -> Floats:
    """Balances the residuals: half by those of all steps, and half by a step's own.

    A step beyond a limit needs a high penalty, for its price has far to go. The others need a low one.
    """
    squares = np.square([DUAL_FOR_PRIMAL * primal, dual])
    squares += squares.mean(axis=1, keepdims=True) + PRIMAL_TOLERANCE**2
    changed = penalty * np.clip((squares[0] / squares[1]) ** 0.25, 1 / WIDEST_CHANGE, WIDEST_CHANGE)
    lowest, highest = PENALTY_RANGE
    return np.asarray(np.clip(changed, lowest * largest_price, highest * largest_price))
