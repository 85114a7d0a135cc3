"""A radial network's branch-flow equations, for numbers and for CVXPY alike.

Each line has a flow `P + jQ` at its sending end, a squared current `l`, and a squared voltage `v` at its
far end, where the load `p + jq` and the shunt `g + jb` are:

    P = p + g v + r l + the next lines' P          v = v_before - 2 (r P + x Q) + (r² + x²) l
    Q = q - b v + x l + the next lines' Q          l v_before = P² + Q²

Whatever lies behind a transformer's ratio is referred to the substation's side of it.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from coordinator.network.model import Complexes, Indices, Network
from edge.arrays import Floats
from edge.errors import InputError


class Radial:
    """Powers are in `base_kva`. Line `k` feeds the node `far[k]`."""

    def __init__(self, network: Network, base_kva: float | None = None) -> None:
        _check_radial(network)
        self.network = network
        self.base_kva = base_kva or float(np.abs(network.load_kva).sum()) or network.base_kva
        ((self.root, held),) = network.slacks.items()
        self.root_squared = abs(held) ** 2
        self.lines = lines = len(network.lines)
        starts, ends = network.ends.T
        graph = sparse.coo_array((np.ones(lines), (starts, ends)), shape=(network.nodes,) * 2)
        order, parents = breadth_first_order(graph, self.root, directed=False)
        self.far: Indices = np.where(parents[ends] == starts, ends, starts)
        line_to = dict(zip(self.far.tolist(), range(lines), strict=True))

        level = np.ones(network.nodes)  # a node's voltage over its referred one
        for node in order[1:]:
            ratio = abs(network.lines[line_to[node]].ratio)
            level[node] = level[parents[node]] * (1 / ratio if ends[line_to[node]] == node else ratio)
        self.level: Floats = level[self.far]
        rebased = self.base_kva / network.base_kva
        self.impedance = np.array([each.impedance_pu for each in network.lines]) / level[ends] ** 2 * rebased
        shunt = network.shunt_pu * level**2
        charging = np.array([each.charging_pu for each in network.lines]) * level[ends] ** 2
        np.add.at(shunt, network.ends, charging[:, None] / 2)
        self.shunt: Complexes = shunt[self.far] / rebased

        self.is_first: Floats = (parents[self.far] == self.root).astype(float)
        inner = np.flatnonzero(self.is_first == 0)
        feeding = [line_to[node] for node in parents[self.far[inner]]]
        self.before = sparse.csr_array((np.ones(len(inner)), (inner, feeding)), shape=(lines, lines))

    @cached_property
    def equations(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        """`M` and `N` of `M [P; Q; v] = [p; q; is_first * root_squared] + N l`."""
        drop, diagonal = sparse.eye_array(self.lines) - self.before, sparse.diags_array
        r, x = diagonal(self.impedance.real), diagonal(self.impedance.imag)
        rows = [
            [drop.T, None, diagonal(-self.shunt.real)],
            [None, drop.T, diagonal(self.shunt.imag)],
            [2 * r, 2 * x, drop],
        ]
        whole = sparse.block_array(rows, format="csc"), sparse.vstack([r, x, r @ r + x @ x], format="csc")
        for matrix in whole:
            matrix.eliminate_zeros()
        return whole

    def loads(self, net_kva: Complexes) -> Complexes:
        """From kVA by node to this base by line, on the last axis."""
        return net_kva[..., self.far] / self.base_kva

    def squared(self, pu: float | Floats) -> Floats:
        """True voltages as `v`, by line on the last axis."""
        return (pu / self.level) ** 2

    def lossless(self, net_kva: Complexes) -> Floats:
        """`v` with `l` at zero. It is linear in the loads, and losses only take the true one below it."""
        loads = self.loads(net_kva).reshape(-1, self.lines)
        held = np.broadcast_to(self.is_first * self.root_squared, loads.shape)
        found = self._factors.solve(np.hstack([loads.real, loads.imag, held]).T)
        return np.asarray(found[2 * self.lines :].T.reshape(*net_kva.shape[:-1], self.lines))

    def drops(self, nodes: Indices) -> Floats:
        """By how much one kW at each of `nodes` (row) lowers each line's lossless `v` (column)."""
        cases = np.zeros((len(nodes) + 1, self.network.nodes), complex)
        cases[np.arange(len(nodes)), nodes] = self.base_kva
        found = self.lossless(cases)
        return np.asarray(np.maximum(found[-1] - found[:-1], 0) / self.base_kva)

    @cached_property
    def _factors(self) -> "sparse.linalg.SuperLU":
        return splu(self.equations[0])


def _check_radial(network: Network) -> None:
    if len(network.slacks) > 1 or network.held:
        raise InputError(
            f"{network.source}: more than one bus holds its voltage, and a feeder's model has only its "
            "substation. Give one feeder, with its generators as fixed powers."
        )
    if not network.lines:
        raise InputError(f"{network.source}: has no line with an impedance. Give the feeder's lines.")
    joined = list(range(network.nodes))

    def part(node: int) -> int:
        while joined[node] != node:
            joined[node] = joined[joined[node]]
            node = joined[node]
        return node

    for line, (start, end) in zip(network.lines, network.ends.tolist(), strict=True):
        if part(start) == part(end):
            raise InputError(
                f"{line.place}: the line from bus {line.start} to bus {line.end} closes a loop, and the "
                "branch-flow model is for radial feeders. Open it or another line of that loop."
            )
        joined[part(start)] = part(end)
