"""A feeder's voltage limits: as terms of a problem, as room to share out, and as the AC power flow's verdict.

More load anywhere raises no voltage of a radial feeder. So all that can happen lies between two cases,
the `light` and the `heavy`, and limits that hold in these hold throughout.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from coordinator.network.branch_flow import BranchFlow, lossless_voltage
from coordinator.network.model import Complexes, Indices, Network
from coordinator.network.powerflow import PowerFlow
from coordinator.network.radial import Radial
from edge.arrays import Floats
from edge.errors import InputError

TOLERANCE_PU = 1e-4
PENALTY = 200.0  # in the largest price, for the power that would mend a breach at the weakest site
SHARING_ROUNDS = 12


@dataclass(frozen=True)
class Check:
    """By step. A voltage is 0 or infinite where the power flow has no solution."""

    lowest_pu: Floats
    highest_pu: Floats
    breach_pu: Floats

    @property
    def holds(self) -> bool:
        return bool(self.breach_pu.max() <= TOLERANCE_PU)

    def first(self, steps: int) -> "Check":
        return Check(self.lowest_pu[:steps], self.highest_pu[:steps], self.breach_pu[:steps])


class VoltageTerms(NamedTuple):
    flow: BranchFlow  # of the heavy case
    cost: cp.Expression
    constraints: list[cp.Constraint]


class Feeder:
    """Plans keep `margin_pu` inside the limits. Loads are in kVA, by step and node."""

    def __init__(
        self,
        network: Network,
        min_pu: float,
        max_pu: float,
        margin_pu: float = 0.0,
        base_kva: float | None = None,
    ) -> None:
        self.network, self.min_pu, self.max_pu = network, min_pu, max_pu
        self.radial = radial = Radial(network, base_kva)
        if odd := [each for each in network.lines if min(each.impedance_pu.real, each.impedance_pu.imag) < 0]:
            raise InputError(
                f"{odd[0].place}: its resistance or reactance is negative, so more load could raise a "
                "voltage. Merge a series capacitor into its line."
            )
        self.flow = PowerFlow(network)
        self._floor, self._ceiling = radial.squared(min_pu + margin_pu), radial.squared(max_pu - margin_pu)

    def placed(self, nodes: Indices, kw: Floats) -> Floats:
        """From powers by site to powers by node, on the last axis."""
        return np.asarray(kw @ (nodes[:, None] == np.arange(self.network.nodes)))

    def check(self, light: Complexes, heavy: Complexes) -> Check:
        heavy_pu = self._voltage_pu(heavy)
        light_pu = heavy_pu if light is heavy else self._voltage_pu(light)
        lowest = np.nan_to_num(heavy_pu.min(axis=-1), nan=0.0)
        highest = np.where(np.isnan(light_pu).any(axis=-1), np.inf, light_pu.max(axis=-1))
        return Check(lowest, highest, np.maximum(np.maximum(self.min_pu - lowest, highest - self.max_pu), 0))

    def terms(
        self,
        nodes: Indices,
        light: tuple[Complexes, cp.Expression],
        heavy: tuple[Complexes, cp.Expression],
        loss_price: Floats,
    ) -> VoltageTerms:
        """Soft limits. Each case is fixed loads and what the sites add: a row each, in the radial's base."""
        radial = self.radial
        placing = (radial.far[:, None] == nodes).astype(float)

        def loads(kva: Complexes, added: cp.Expression) -> tuple[cp.Expression, cp.Expression]:
            return radial.loads(kva).T.real + placing @ added, cp.Constant(radial.loads(kva).T.imag)

        flow, (highest, defined) = (
            BranchFlow(radial, *loads(*heavy)),
            lossless_voltage(radial, *loads(*light)),
        )
        unit = float(radial.drops(nodes).max(initial=0.0)) * radial.base_kva or 1.0
        under, over = (cp.Variable(highest.shape, name=name, nonneg=True) for name in ("under", "over"))
        constraints = [
            *flow.constraints,
            defined,
            flow.voltage + unit * under >= self._floor[:, None],
            highest - unit * over <= self._ceiling[:, None],
        ]
        return VoltageTerms(flow, loss_price @ flow.effort + PENALTY * cp.sum(under + over), constraints)

    def room_to_take_kw(self, nodes: Indices, heavy: Complexes, wish_kw: Floats) -> Floats:
        """How much of their wishes the sites can add to the heavy case, all at once."""
        radial = self.radial
        before = np.nan_to_num(radial.squared(self._voltage_pu(heavy)))
        room = np.maximum(before - self._floor, 0)
        granted = _shared(room, radial.drops(nodes), wish_kw)
        after = np.nan_to_num(radial.squared(self._voltage_pu(heavy + self.placed(nodes, granted))))
        # Losses add to the drop. The voltage is concave in the load, so its chord errs on the safe side.
        fits = np.where(before - after > room + 1e-9, room / np.maximum(before - after, 1e-9), 1.0)
        return np.asarray(granted * fits.min(axis=-1, keepdims=True))

    def room_to_give_kw(self, nodes: Indices, light: Complexes, wish_kw: Floats) -> Floats:
        """How much of their wishes the sites can take from the light case, all at once."""
        room = np.maximum(self._ceiling - self.radial.lossless(light), 0)
        return _shared(room, self.radial.drops(nodes), wish_kw)

    def _voltage_pu(self, net_kva: Complexes) -> Floats:
        return self.flow.solve(net_kva).voltage_pu[..., self.radial.far]


def _shared(room: Floats, drops: Floats, wish_kw: Floats) -> Floats:
    """Each node's room is split by their wishes among the sites that move it. A site's least part counts.

    So a site near the substation gets more kW than a far one. What is left over is split again.
    """
    granted, moves = np.zeros(wish_kw.shape), drops > 1e-9 * drops.max(initial=0.0)
    for _ in range(SHARING_ROUNDS):
        wanted = np.maximum(wish_kw - granted, 0)
        each = np.maximum(room - granted @ drops, 0) / np.maximum(wanted @ moves, 1e-12)
        for site in np.flatnonzero(wanted.any(axis=0)):
            part = (each[:, moves[site]] / drops[site, moves[site]]).min(axis=1, initial=1.0)
            granted[:, site] += part * wanted[:, site]
    return granted
