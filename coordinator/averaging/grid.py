"""A network under the DC power flow, with a limit on each line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from coordinator.network.model import NO_IMPEDANCE_PU, Indices, Network
from edge.arrays import Floats
from edge.errors import InputError

# Of the problem's own unit of power. Room beyond it is never used, and would only cost the solvers digits.
AMPLE = 1e4


class Strain(NamedTuple):
    """What a net demand asks of the network if the substation covers all of it."""

    shortfall_kw: Floats  # by node: the whole demand, moved to the substation
    flow_kw: Floats  # by line
    lowest_kw: Floats  # by rated line: how far its flow may still change
    highest_kw: Floats

    @property
    def size_kw(self) -> float:
        """The largest power that has to be moved."""
        parts = (np.abs(self.shortfall_kw), self.lowest_kw, -self.highest_kw)
        return max(float(part.max(initial=0)) for part in parts)

    def room(self, unit_kw: float) -> tuple[Floats, Floats]:
        return np.maximum(self.lowest_kw / unit_kw, -AMPLE), np.minimum(self.highest_kw / unit_kw, AMPLE)


class Grid:
    """Powers are in kW, with nodes or lines on the last axis. A flow is positive from a line's start.

    An imbalance is covered, or a surplus spilt, only at the substation and at the `balancing` nodes.
    """

    def __init__(self, network: Network, limit_kw: Floats, balancing: Sequence[int]) -> None:
        self.network, self.nodes, self.limit_kw = network, network.nodes, limit_kw
        self.rated = np.flatnonzero(np.isfinite(limit_kw))
        self.balancing = np.union1d(np.array(balancing, np.intp), list(network.slacks))
        self.supply = np.isin(np.arange(self.nodes), list(network.slacks)) / len(network.slacks)
        self.incidence = csr_array(self.at(network.ends[:, 0]) - self.at(network.ends[:, 1]))
        if connected_components(abs(self.incidence.T @ self.incidence), directed=False)[0] > 1:
            raise InputError(f"{network.source}: holds networks that no line joins. Give one of them.")
        impedance = np.array([each.impedance_pu for each in network.lines], complex)
        ratio = np.array([each.ratio for each in network.lines], complex)
        is_inductive = np.abs(impedance.imag) >= NO_IMPEDANCE_PU
        reactance_pu = np.where(is_inductive, impedance.imag, impedance.real) * np.abs(ratio)
        self.reactance: Floats = reactance_pu / np.abs(reactance_pu).max(initial=NO_IMPEDANCE_PU)
        self._by_angle = diags_array(1 / self.reactance) @ self.incidence[:, 1:]
        try:
            self._laplacian = splu(csc_array(self.incidence[:, 1:].T @ self._by_angle))
        except RuntimeError:
            raise InputError(f"{network.source}: the reactances of a loop cancel. Mend them.") from None
        shifted_kw = -network.base_kva * np.angle(ratio) / reactance_pu
        self._circulating_kw = shifted_kw + self.carried_kw(self.incidence.T @ shifted_kw)

    def at(self, nodes: Indices) -> csr_array:
        """A row for each of `nodes`, which picks that node."""
        return csr_array((np.ones(len(nodes)), (np.arange(len(nodes)), nodes)), (len(nodes), self.nodes))

    def carried_kw(self, taken_kw: Floats) -> Floats:
        """The flows that powers cause which sum to zero."""
        cases = taken_kw.reshape(-1, self.nodes)[:, 1:]
        flows: Floats = (self._by_angle @ self._laplacian.solve(-cases.T)).T
        return flows.reshape(*taken_kw.shape[:-1], len(self.reactance))

    def flow_kw(self, taken_kw: Floats) -> Floats:
        """With the substation covering their sum."""
        flows: Floats = self.carried_kw(taken_kw - self._summed(taken_kw)) + self._circulating_kw
        return flows

    def strain(self, net_kw: Floats) -> Strain:
        flow_kw = self.flow_kw(net_kw)
        limit_kw, rated_kw = self.limit_kw[self.rated], flow_kw[..., self.rated]
        return Strain(self._summed(net_kw), flow_kw, -limit_kw - rated_kw, limit_kw - rated_kw)

    def dispatched(self, forecast_kw: Floats) -> Floats:
        """What the substation is contracted for through a window: the mean of the whole forecast."""
        return self._summed(forecast_kw.mean(axis=-2, keepdims=True))

    def _summed(self, kw: Floats) -> Floats:
        summed: Floats = kw.sum(axis=-1, keepdims=True) * self.supply
        return summed
