"""The virtual queues, and the prices that they put on stored energy and on shedding.

Dividing drift plus `V` times cost by `V` leaves the cost, and a price for each queue:

    a kWh in a battery is worth      -β J / V     J is its energy, less a fixed level
    shedding all that may be costs      H / V     H' = max(H - bound, 0) + the share that was shed

`J` is read from the state of charge, so it cannot drift from the truth. `H` is counted in hours.
"""

from bisect import bisect_left, insort
from collections import deque
from collections.abc import Iterable
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from coordinator.networked.microgrid import USUAL_PRICE
from coordinator.online.roster import Moment, Roster
from coordinator.online.settings import HOUR_S, Online
from edge.arrays import Floats

PRICE_MEMORY_S = 3 * 86400
OUTLYING = 0.1  # the part of the prices, at each end, that lies outside their range
LEAST_SPREAD = 0.1  # of that range, in its own level

Hours = Annotated[float, Field(ge=0)]


class Tally(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    queue_h: Hours
    shed_h: Hours  # the shed share, summed over time
    counted_h: Hours


class QueueState(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: Literal[1] = 1
    loads: dict[str, Tally] = {}
    import_prices: list[float] = []
    export_prices: list[float] = []


class Terms(NamedTuple):
    """What a rule adds to one step's cost."""

    worth: Floats  # of a kWh in each battery
    worth_slope: Floats  # by how much each further kWh lowers that
    shed_price: Floats  # an hour, for shedding all of a load that may be
    most_share: Floats  # beyond it, a load is shed only to keep a limit


class RecentPrices:
    def __init__(self, most: int, prices: Iterable[float] = ()) -> None:
        self.in_turn, self._most = deque(prices, most), most
        self._sorted = sorted(self.in_turn)

    def add(self, price: float) -> None:
        if len(self.in_turn) == self._most:
            del self._sorted[bisect_left(self._sorted, self.in_turn[0])]
        self.in_turn.append(price)
        insort(self._sorted, price)

    def quantile(self, share: float) -> float:
        return self._sorted[round(share * (len(self._sorted) - 1))] if self._sorted else 0.0


class Queues:
    """With weights scaled to the site, a load's queue has a top and starts there.

    So it sheds only what it has earned: its mean share since the start is never above its bound, unless
    a limit of the network forced it.
    """

    def __init__(self, roster: Roster, settings: Online, state: QueueState | None = None) -> None:
        self._roster, self._settings = roster, settings
        self._top_h, self._step_h = settings.patience / HOUR_S, settings.step / HOUR_S
        state = state or QueueState()
        fresh = Tally(queue_h=0.0 if settings.weights else self._top_h, shed_h=0.0, counted_h=0.0)
        tallies = [state.loads.get(name, fresh) for name in roster.loads]
        self._is_bounded = roster.bounds < 1
        self.queue_h = np.array([each.queue_h for each in tallies]) * self._is_bounded
        self._shed_h = np.array([each.shed_h for each in tallies])
        self._counted_h = np.array([each.counted_h for each in tallies])
        most = round(PRICE_MEMORY_S / settings.step)
        self.buying, self.selling = (
            RecentPrices(most, each) for each in (state.import_prices, state.export_prices)
        )

        batteries, file = roster.batteries.values(), roster.microgrid.file
        self._capacity_kwh = np.array([each.capacity_kwh for each in batteries])
        self._soc_initial = np.array([each.soc_initial for each in batteries])
        self._soc_span = np.maximum(np.array([each.soc_max for each in batteries]) - roster.soc_floor, 1e-6)
        self._sheddable_kw = np.array(
            [each.rated_kw * (1 - each.min_share) for each in roster.loads.values()]
        )
        costs = [each.hourly_cost(each.rated_kw) / each.rated_kw for each in roster.generators.values()]
        self._own_price = file.typical_price or max(costs, default=0.0) or USUAL_PRICE

    @property
    def mean_shares(self) -> Floats:
        return np.asarray(self._shed_h / np.maximum(self._counted_h, 1e-9))

    def price_range(self) -> tuple[float, float]:
        """An island has no prices: it runs its generators once its batteries are half empty."""
        if given := self._settings.price_range:
            return given.low, given.high
        if not self._roster.microgrid.file.grid.connected:
            return 0.0, 2 * self._own_price
        low, high = self.selling.quantile(OUTLYING), self.buying.quantile(1 - OUTLYING)
        least = LEAST_SPREAD * (max(abs(low), abs(high)) or self._own_price)
        more = max(least - (high - low), 0.0) / 2
        return low - more, high + more

    def see_prices(self, import_price: float, export_price: float) -> None:
        self.buying.add(import_price)
        self.selling.add(export_price)

    def terms(self, moment: Moment) -> Terms:
        if fixed := self._settings.weights:
            queue_mwh = (moment.soc - self._soc_initial) * self._capacity_kwh / 1000
            return Terms(
                -fixed.beta * queue_mwh / fixed.v / 1000,
                np.zeros(len(queue_mwh)),
                self.queue_h / self._step_h**2 / fixed.v,
                np.ones(len(self.queue_h)),
            )
        low, high = self.price_range()
        slope = (high - low) / self._soc_span
        left_h = np.maximum(self.queue_h - self._roster.bounds * self._step_h, 0)
        return Terms(
            high - slope * (moment.soc - self._roster.soc_floor),
            slope / self._capacity_kwh,
            self.queue_h * self._sheddable_kw * (max(abs(low), abs(high)) / self._top_h),
            ((self._top_h - left_h) / self._step_h).clip(0, 1),
        )

    def advance(self, shares: Floats, hours: float) -> None:
        """The queue of a load whose share is NaN stands still."""
        known_h = hours * ~np.isnan(shares)
        shed_h = np.fmax(shares, 0) * known_h
        self.queue_h = (
            np.maximum(self.queue_h - self._roster.bounds * known_h, 0) + shed_h
        ) * self._is_bounded
        self._shed_h += shed_h
        self._counted_h += known_h

    def state(self) -> QueueState:
        rows = zip(self._roster.loads, self.queue_h, self._shed_h, self._counted_h, strict=True)
        return QueueState(
            loads={
                name: Tally(queue_h=queue, shed_h=shed, counted_h=hours) for name, queue, shed, hours in rows
            },
            import_prices=list(self.buying.in_turn),
            export_prices=list(self.selling.in_turn),
        )


def greedy_terms(roster: Roster) -> Terms:
    """Stored energy is worth nothing, and the bound on shedding holds in each step."""
    nothing = np.zeros(len(roster.batteries))
    return Terms(nothing, nothing, np.zeros(len(roster.loads)), roster.bounds)
