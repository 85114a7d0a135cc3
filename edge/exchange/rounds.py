"""The collector's side of exchange ADMM. Powers are in kW and prices per kWh, at each step.

After Wang, O'Neill and Kamath, equations 17 and 18, with a weight w for each agent and a penalty for each
step. With r the imbalance, W the sum of the weights and u the scaled dual, a round is

    p <- argmin own cost(p) + penalty (u + r/W) p + penalty (p - last p)² / 2w,      u <- u + r/W.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from edge.arrays import Floats
from edge.errors import SolverError

PRIMAL_TOLERANCE = 1e-6  # of the agents' mean total weight
DUAL_TOLERANCE = 2e-4  # of the largest price, or of the step's own if that is higher
PENALTY_RANGE = (1e-3, 1e7)  # in the largest price
ADAPT_EVERY = 10
WIDEST_CHANGE = 5.0
CAUTION = 0.7  # each reversal of a step's penalty takes its widest change to this power


class Signal(NamedTuple):
    """What all agents are told in a round."""

    price: Floats
    penalty: Floats
    closings: int = 0  # how often they have been asked to close flows that conflict


class Sums(NamedTuple):
    """Over the agents of a party. It is all that the collector needs of them."""

    kw: Floats
    weight: Floats
    move: Floats  # since their last schedules
    spread: Floats  # of move² / weight
    conflicts: int = 0  # those whose schedule no real device could follow
    newcomers: int = 0  # those whose last schedule is unknown

    @classmethod
    def of(cls, kw: Floats, weight: Floats, move: Floats, conflicts: int = 0, newcomers: int = 0) -> "Sums":
        """One agent's. Where it has no weight it has no choice, and its move says nothing."""
        move = move * (weight > 0)
        return cls(kw, weight, move, move * move / np.maximum(weight, 1e-300), conflicts, newcomers)

    @classmethod
    def total(cls, parts: Sequence["Sums"], steps: int) -> "Sums":
        arrays = sum((np.array(part[:4]) for part in parts), np.zeros((4, steps)))
        counts = sum(part.conflicts for part in parts), sum(part.newcomers for part in parts)
        return cls(arrays[0], arrays[1], arrays[2], arrays[3], *counts)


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
    signal, adaptation = first, _Adaptation(len(load_kw), largest_price)
    for round_ in range(1, max_rounds + 1):
        answers = [party.answer(signal) for party in parties]
        total, penalty = Sums.total(answers, len(load_kw)), signal.penalty
        imbalance_kw, mean_move = total.kw + load_kw, total.move / total.weight
        # Each schedule is its agent's best at some price. These are their weighted mean, and deviation.
        price = signal.price + penalty * mean_move
        deviation = penalty * np.sqrt(np.maximum(total.spread / total.weight - mean_move**2, 0.0))
        dual = deviation / np.maximum(np.abs(price), largest_price)
        worst_kw = float(np.abs(imbalance_kw).max())
        balanced = worst_kw <= PRIMAL_TOLERANCE * total.weight.mean()
        converged = bool(balanced and dual.max() <= DUAL_TOLERANCE and not total.newcomers)
        if converged and not total.conflicts:
            return Agreement(price, penalty, answers, imbalance_kw, round_)
        if is_late():
            break
        primal = imbalance_kw / np.minimum(total.weight, total.weight.mean())
        penalty = adaptation.next_penalty(penalty, primal, dual)
        scaled_dual = price / penalty  # rescaled, so that a new penalty leaves the price as it is
        next_price = penalty * (scaled_dual + imbalance_kw / total.weight)
        signal = Signal(next_price, penalty, signal.closings + converged)
    limit = "admm.max_rounds" if round_ == max_rounds else "control.solve_deadline"
    raise SolverError(
        f"the agents did not agree in {round_} rounds: their schedules are {worst_kw:.3g} kW out of balance, "
        f"and their prices {dual.max():.2%} apart. Raise {limit}"
    )


class _Adaptation:
    """Moves each step's penalty toward where its two residuals are equal.

    A step at a limit needs a high one, for its price has far to go. The others need a low one.
    """

    def __init__(self, steps: int, largest_price: float) -> None:
        self._lowest, self._highest = (largest_price * end for end in PENALTY_RANGE)
        self._squares = np.zeros((2, steps))
        self._rounds = 0
        self._widest = np.full(steps, WIDEST_CHANGE)
        self._direction = np.zeros(steps)

    def next_penalty(self, penalty: Floats, primal: Floats, dual: Floats) -> Floats:
        self._squares += np.square([primal, dual]) + (PRIMAL_TOLERANCE / 10) ** 2
        self._rounds += 1
        if self._rounds % ADAPT_EVERY:
            return penalty
        factor = (self._squares[0] / self._squares[1]) ** 0.25
        factor[(factor > 0.5) & (factor < 2)] = 1.0
        direction = np.sign(factor - 1)
        # ADMM converges only if the penalty comes to rest.
        self._widest[direction * self._direction < 0] **= CAUTION
        self._direction = np.where(direction, direction, self._direction)
        self._squares[:] = 0.0
        changed = penalty * np.clip(factor, 1 / self._widest, self._widest)
        return np.asarray(np.clip(changed, self._lowest, self._highest))
