"""A feeder's month: its loads, its sun, and what the two layers of control forecast of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from coordinator.feeder.prospect import HOUR_S, Delayed
from coordinator.feeder.settings import Voltage
from coordinator.feeder.voltage import Feeder
from coordinator.hourly import CALIFORNIA
from coordinator.network.model import Complexes
from coordinator.network.powerflow import PowerFlow
from coordinator.simulation import inputs
from edge.arrays import Floats
from edge.forecast.interface import Kind

MONTH_H = 720
HISTORY_H = 21 * 24
AFTER_H = 48
HOME_KW = 5.0  # of a bus's peak, for each home that is drawn
GLOBAL_SCENARIOS, LOCAL_SCENARIOS = 25, 10


@dataclass(frozen=True)
class Setup:
    data: Path | None
    network: str
    first_day: date
    seed: int
    hours: int  # the month's last, which are simulated
    look_ahead: int


class Month:
    """Hours count from the month's start. A site is a bus with load, and its sun has a mean of 1."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.simulated = range(MONTH_H - setup.hours, MONTH_H)
        self.first_day = setup.first_day - timedelta(hours=HISTORY_H)
        self.days = (HISTORY_H + MONTH_H + AFTER_H) // 24
        network = inputs.network(setup.data, setup.network)
        peak_kva = network.load_kva[loaded := np.flatnonzero(network.load_kva.real > 0)]
        self.nodes, self._kva_per_kw = network.node_of[loaded], peak_kva / peak_kva.real

        random = np.random.default_rng(setup.seed)
        load_kw, pv_kw = inputs.homes_kw(setup.data, self.first_day, self.days)
        chances = np.full(load_kw.shape[1], 1 / load_kw.shape[1])
        homes = np.array([random.multinomial(math.ceil(kw / HOME_KW), chances) for kw in peak_kva.real]).T
        load_kw, pv_kw, month = load_kw @ homes, pv_kw @ homes, slice(HISTORY_H, HISTORY_H + MONTH_H)
        self._records: dict[Kind, Floats] = {
            "load": load_kw * peak_kva.real / load_kw[month].max(axis=0),
            "pv": pv_kw / pv_kw[month].mean(axis=0),
        }
        self.load_kw, self.sun = self._records["load"][HISTORY_H:], self._records["pv"][HISTORY_H:]
        self.rated_sun: Floats = self._records["pv"].max(axis=0)
        self.placing_order = random.permutation(len(loaded))

        # The substation's fixed tap leaves as much room above as below, with no PV and no storage.
        self._placing = self.nodes[:, None] == np.arange(network.nodes)
        drop_pu = (
            1
            - PowerFlow(network.with_substation_at(1))
            .solve(self.kva(self.load_kw))
            .voltage_pu[:MONTH_H]
            .min()
        )
        limits = Voltage()
        self.substation_pu = float(limits.min_pu + limits.max_pu + drop_pu) / 2
        self.feeder = Feeder(
            network.with_substation_at(self.substation_pu), limits.min_pu, limits.max_pu, limits.margin_pu
        )
        self._drawn: dict[tuple[Kind, int, int], dict[int, Floats]] = {}

    @cached_property
    def market_price(self) -> Floats:
        return inputs.market_price(self.setup.data, self.setup.first_day, (MONTH_H + AFTER_H) // 24)

    def time(self, hour: int) -> float:
        return inputs.midnight(self.first_day) + (HISTORY_H + hour) * HOUR_S

    def kva(self, load_kw: Floats) -> Complexes:
        """By node, with each load's reactive power."""
        return np.asarray((load_kw * self._kva_per_kw) @ self._placing)

    def local_draws(self, kind: Kind, site: int, hour: int) -> Floats:
        """A gateway sees the present hour."""
        if (key := (kind, site, 0)) not in self._drawn:
            draw, steps = self._forecaster(kind, site), self.setup.look_ahead
            self._drawn[key] = {at: draw(at + 1, at, steps, LOCAL_SCENARIOS) for at in self.simulated}
        return self._drawn[key][hour].astype(float)

    def global_draws(self, kind: Kind, site: int, hour: int, delay: int) -> Floats:
        """The coordinator has the hours before the last multiple of `delay`, and plans up to the next."""
        if (key := (kind, site, delay)) not in self._drawn:
            draw, firsts = (
                self._forecaster(kind, site),
                sorted({self._first(at, delay) for at in self.simulated}),
            )
            self._drawn[key] = {
                at: draw(at // delay * delay, at, self.steps(at, delay), GLOBAL_SCENARIOS) for at in firsts
            }
        first = self._first(hour, delay)
        return self._drawn[key][first][:, hour - first :].astype(float)

    def steps(self, hour: int, delay: int) -> int:
        return min((hour // delay + 1) * delay, MONTH_H) - hour + self.setup.look_ahead

    def _first(self, hour: int, delay: int) -> int:
        return max(hour // delay * delay, self.simulated.start)

    def _forecaster(self, kind: Kind, site: int) -> Callable[[int, int, int, int], Floats]:
        """Each is run through its hours at once, so its fits do not depend on which simulation asks."""
        delayed = Delayed(kind, CALIFORNIA, float(self.rated_sun[site]) * (kind == "pv"))

        def draw(known: int, hour: int, steps: int, count: int) -> Floats:
            record = self._records[kind][: HISTORY_H + known, site]
            return np.asarray(
                delayed.draw(record, self.time(known), self.time(hour), steps, count), np.float32
            )  # for memory

        return draw


@lru_cache(maxsize=2)
def month_of(setup: Setup) -> Month:
    return Month(setup)
