"""PCPM's rounds, with no I/O.

Each node has the constraint that its devices take what the network delivers. With `r` for the difference:

    predicted = price + dual_step * r
    each side minimises its cost, the predicted price of its power, and slope / 2 * (its move)²
    price += dual_step * r, with the new r

The paper has one step size, for MW and dollars. Here a side's slope is inverse to its rating and a node's
dual step follows from those, which converges in any units. The rounds are a fixed-point iteration, and
restarted Halpern steps speed it up, as they do PDLP's. The local controllers see no difference.
"""

import math
from dataclasses import dataclass

import numpy as np

from coordinator.network.model import Complexes
from coordinator.networked.microgrid import Conditions
from coordinator.pcpm.network import NetworkProblem
from edge.arrays import Floats

# A restart comes when the residual has fallen enough, or a little and then rises, or is overdue.
ENOUGH, A_LITTLE, OVERDUE = 0.2, 0.8, 0.36
STIFFNESS_RANGE = (1e-2, 1e4)  # in typical prices


@dataclass(frozen=True)
class Point:
    """By device or node, and by step. Reactive power and its price are the imaginary part."""

    taken_kva: Complexes
    delivered_kva: Complexes
    price: Complexes  # the predicted one

    def mixed(self, own: float, *others: tuple[float, "Point"]) -> "Point":
        return Point(
            *(
                own * mine + sum(weight * vars(other)[name] for weight, other in others)
                for name, mine in vars(self).items()
            )
        )

    def later(self, steps: int) -> "Point":
        """The start for a horizon that many steps on. What has passed stands in for what is new."""
        return Point(*(np.roll(each, -steps, axis=1) for each in vars(self).values()))


class Rounds:
    """Read `prices`, have them answered, and `take` the answers, until `residual` is small."""

    def __init__(
        self,
        network: NetworkProblem,
        conditions: Conditions,
        start: Point | None = None,
        *,
        accelerated: bool = True,
    ) -> None:
        microgrid = network.microgrid
        self.count = 0
        self.residuals: list[float] = []
        self._network, self._accelerated = network, accelerated
        self._typical_price = microgrid.typical_price(conditions)
        network.begin(conditions, self._typical_price)
        self._at_node = microgrid.placement[network.nodes]
        ratings_kw = np.array([each.rated_kw for each in microgrid.file.devices.values()])
        self._device_kw = np.maximum(ratings_kw, 1e-6 * microgrid.base_kva)[:, None]
        self._node_kw = self._at_node @ self._device_kw
        self._stiffness = self._typical_price  # the change of price that moves a side by its rating
        if start is None:
            nothing = np.zeros((len(network.nodes), conditions.window.steps), complex)
            idle = np.zeros((len(ratings_kw), conditions.window.steps), complex)
            start = Point(idle, nothing, np.asarray(nothing + conditions.import_price, complex))
        self.answered = self._point = self._anchor = start
        self._since_restart = 0
        self._first_gap = self._last_gap = math.inf

    @property
    def residual(self) -> float:
        """The larger of a node's mismatch over its ratings, and a side's error of price over the prices."""
        return self.residuals[-1] if self.residuals else math.inf

    def prices(self) -> tuple[Complexes, Floats]:
        """Each device's price at no power, and its slope."""
        slopes = self._stiffness / self._device_kw
        return self._at_node.T @ self._point.price - slopes * self._point.taken_kva, slopes[:, 0]

    def take(self, taken_kva: Complexes) -> None:
        point, stiffness = self._point, self._stiffness
        delivered = self._network.answer(point.price, point.delivered_kva, stiffness / self._node_kw[:, 0])
        before = self._at_node @ point.taken_kva - point.delivered_kva
        mismatch = self._at_node @ taken_kva - delivered
        # The corrector, and the next round's predictor.
        price = point.price + stiffness / (2 * self._node_kw) * (2 * mismatch - before)
        self.answered = Point(taken_kva, delivered, price)
        self.count += 1

        move = self.answered.mixed(1, (-1, point))
        moved = max(
            abs(move.taken_kva / self._device_kw).max(), abs(move.delivered_kva / self._node_kw).max()
        )
        level = max(self._typical_price, abs(price).mean())
        self.residuals.append(float(max(abs(mismatch / self._node_kw).max(), moved * stiffness / level)))
        self._point = self._next(move, mismatch - before) if self._accelerated else self.answered

    def restart(self) -> None:
        """For when a side's problem has changed."""
        self._anchor, self._since_restart = self._point, 0

    def _next(self, move: Point, mismatch_move: Complexes) -> Point:
        powers, prices = self._sizes(move)
        coupling = 2 * float((move.price.conj() * mismatch_move).real.sum())
        gap = math.sqrt(max(self._stiffness * powers**2 + prices**2 / self._stiffness - coupling, 0))
        self._since_restart += 1
        if self._since_restart == 1:
            self._first_gap = self._last_gap = gap
        elif (
            gap <= ENOUGH * self._first_gap
            or self._last_gap < gap <= A_LITTLE * self._first_gap
            or self._since_restart >= OVERDUE * self.count
        ):
            self._balance()
            self._anchor, self._since_restart = self.answered, 0
            return self.answered
        self._last_gap = gap
        pull = 1 / (self._since_restart + 1)
        return self.answered.mixed(2 * (1 - pull), (pull - 1, self._point), (pull, self._anchor))

    def _balance(self) -> None:
        """Toward the stiffness at which powers and prices have moved alike since the last restart."""
        powers, prices = self._sizes(self.answered.mixed(1, (-1, self._anchor)))
        if powers > 0 and prices > 0:
            lowest, highest = (self._typical_price * each for each in STIFFNESS_RANGE)
            self._stiffness = min(max(math.sqrt(self._stiffness * prices / powers), lowest), highest)

    def _sizes(self, move: Point) -> tuple[float, float]:
        powers = (abs(move.taken_kva) ** 2 / self._device_kw).sum()
        powers += (abs(move.delivered_kva) ** 2 / self._node_kw).sum()
        return math.sqrt(powers), math.sqrt((abs(move.price) ** 2 * 2 * self._node_kw).sum())
