"""What operators and other systems ask of a running site, on top of its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edge.arrays import Floats
from edge.devices.charger import ChargeMode
from edge.site.connection import TimedLimit


class CarTarget(NamedTuple):
    energy_kwh: float | None = None  # in all, since the car was plugged in
    departure: float | None = None


class TimedPrice(NamedTuple):
    start: float
    end: float
    import_price: float | None
    export_price: float | None


@dataclass(frozen=True, slots=True)
class Directions:
    """Each mapping is by device. Limits only narrow the site's own."""

    safe: bool = False  # hold every device in its safe state
    policies: Mapping[str, str] = field(default_factory=dict)
    backup_soc: Mapping[str, float] = field(default_factory=dict)
    modes: Mapping[str, ChargeMode] = field(default_factory=dict)
    targets: Mapping[str, CarTarget] = field(default_factory=dict)
    limits: tuple[TimedLimit, ...] = ()
    prices: tuple[TimedPrice, ...] = ()  # where two overlap, the later one wins

    def repriced(self, prices: tuple[Floats, Floats], start: float, step_s: float) -> tuple[Floats, Floats]:
        """A step that timed prices cover in part gets the mean."""
        if not self.prices:
            return prices
        edges = start + step_s * np.arange(len(prices[0]) + 1)
        times = np.clip([each[:2] for each in self.prices], edges[0], edges[-1])
        cuts = np.union1d(edges, times)
        steps = np.searchsorted(edges, cuts[:-1], side="right") - 1
        buy, sell = prices[0][steps], prices[1][steps]
        for each, (first, last) in zip(self.prices, np.searchsorted(cuts, times), strict=True):
            for pieces, price in ((buy, each.import_price), (sell, each.export_price)):
                if price is not None:
                    pieces[first:last] = price
        shares, firsts = np.diff(cuts) / step_s, np.searchsorted(cuts, edges[:-1])
        return np.add.reduceat(buy * shares, firsts), np.add.reduceat(sell * shares, firsts)
