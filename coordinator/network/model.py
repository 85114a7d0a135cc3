"""A balanced network in per unit, whichever file it came from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from edge.errors import InputError

Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]

MAX_BUSES = 30_000
MAX_FILE_BYTES = 32 << 20
NO_IMPEDANCE_PU = 1e-12


@dataclass
class Bus:
    name: str
    load_kva: complex = 0j
    generation_kva: complex = 0j
    shunt_pu: complex = 0j  # an admittance
    held_pu: float | None = None  # the voltage that a generator or the substation keeps
    slack_radians: float | None = None  # its angle, if it balances the network
    guess_pu: complex | None = None  # where a power flow starts
    is_real: bool = True  # and not the open end of a branch


class Branch(NamedTuple):
    """An ideal transformer at its start, then a pi section."""

    place: str  # in its file
    start: str
    end: str
    impedance_pu: complex
    charging_pu: complex = 0j  # the admittance of both ends together
    ratio: complex = 1 + 0j
    rating_kva: float = np.inf

    @property
    def is_link(self) -> bool:
        return abs(self.impedance_pu) < NO_IMPEDANCE_PU


@dataclass(frozen=True, eq=False)
class Network:
    """Buses that links of no impedance join are one node. Arrays by bus follow the order of `buses`."""

    source: str
    base_kva: float
    buses: Sequence[Bus]
    branches: Sequence[Branch]
    notes: Sequence[str] = ()  # what its reader assumed

    @classmethod
    def checked(
        cls,
        source: str,
        base_kva: float,
        buses: Iterable[Bus],
        branches: Sequence[Branch],
        notes: Sequence[str] = (),
    ) -> "Network":
        """Leaves out what no substation feeds. That is an error only if it has load or generation."""
        whole = cls(source, base_kva, list(buses), branches)
        if len(whole.buses) > MAX_BUSES:
            raise InputError(f"{source}: passes the limit of {MAX_BUSES:,} buses. Give a part of it.")
        for branch in branches:
            _check_branch(branch, whole.index)
        for bus in whole.buses:
            if not np.isfinite([bus.load_kva, bus.generation_kva, bus.shunt_pu]).all():
                raise InputError(f"{source}: bus {bus.name} has a power that is not finite. Give a number.")
            if bus.held_pu is not None and not 0.5 <= bus.held_pu <= 1.5:
                raise InputError(f"{source}: bus {bus.name} is held at {bus.held_pu:g} pu. Give about 1.")
        slacks = [at for at, bus in enumerate(whole.buses) if bus.slack_radians is not None]
        if not slacks:
            raise InputError(f"{source}: no bus is the substation. Mark one as the slack.")
        parts = whole._parts(branches)
        is_fed = np.isin(parts, parts[slacks])
        dead = [bus for bus, fed in zip(whole.buses, is_fed, strict=True) if not fed]
        if cut_off := [bus.name for bus in dead if bus.load_kva or bus.generation_kva]:
            raise InputError(
                f"{source}: no line leads from the substation to bus {', '.join(cut_off[:5])}"
                f"{f' and {len(cut_off) - 5} more' * (len(cut_off) > 5)}, so that is an island with power "
                "on it. Add or close the line that feeds it, or remove its load and generation."
            )
        if dead:
            notes = [*notes, f"{len(dead)} buses with no supply and no load are left out"]
        kept = [bus for bus, fed in zip(whole.buses, is_fed, strict=True) if fed]
        return cls(source, base_kva, kept, [b for b in branches if is_fed[whole.index[b.start]]], notes)

    @cached_property
    def index(self) -> dict[str, int]:
        return {bus.name: at for at, bus in enumerate(self.buses)}

    @cached_property
    def load_kva(self) -> Complexes:
        return np.array([bus.load_kva for bus in self.buses], complex)

    @cached_property
    def generation_kva(self) -> Complexes:
        return np.array([bus.generation_kva for bus in self.buses], complex)

    @cached_property
    def node_of(self) -> Indices:
        """Each bus's node."""
        return self._parts([branch for branch in self.branches if branch.is_link])

    @cached_property
    def nodes(self) -> int:
        return int(self.node_of.max()) + 1

    @cached_property
    def lines(self) -> list[Branch]:
        """The branches between two nodes."""
        return [each for each in self.branches if self.node(each.start) != self.node(each.end)]

    @cached_property
    def ends(self) -> Indices:
        """Each line's two nodes."""
        pairs = [(self.node(each.start), self.node(each.end)) for each in self.lines]
        return np.array(pairs, np.intp).reshape(-1, 2)

    @cached_property
    def shunt_pu(self) -> Complexes:
        """By node, with the charging of branches inside one."""
        shunts = self.by_node(np.array([bus.shunt_pu for bus in self.buses], complex))
        for each in self.branches:
            if self.node(each.start) == self.node(each.end):
                shunts[self.node(each.start)] += each.charging_pu
        return shunts

    @cached_property
    def slacks(self) -> dict[int, complex]:
        """The voltage of each node that balances the network."""
        return {
            self.node(bus.name): (bus.held_pu or 1.0) * np.exp(1j * bus.slack_radians)
            for bus in self.buses
            if bus.slack_radians is not None
        }

    @cached_property
    def held(self) -> dict[int, float]:
        """The voltage of each other node where a generator keeps it."""
        nodes = ((self.node(bus.name), bus.held_pu) for bus in self.buses)
        return {node: pu for node, pu in nodes if pu is not None and node not in self.slacks}

    def with_substation_at(self, pu: float) -> "Network":
        buses = [bus if bus.slack_radians is None else replace(bus, held_pu=pu) for bus in self.buses]
        return replace(self, buses=buses)

    def node(self, bus: str) -> int:
        return int(self.node_of[self.index[bus]])

    def by_node(self, by_bus: Complexes) -> Complexes:
        """Sums the last axis."""
        totals = np.zeros((self.nodes, *by_bus.shape[:-1]), complex)
        np.add.at(totals, self.node_of, np.moveaxis(by_bus, -1, 0))
        return np.moveaxis(totals, 0, -1)

    def _parts(self, branches: Sequence[Branch]) -> Indices:
        starts, ends = [self.index[b.start] for b in branches], [self.index[b.end] for b in branches]
        graph = coo_array((np.ones(len(branches)), (starts, ends)), shape=(len(self.buses),) * 2)
        return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def _check_branch(branch: Branch, known: Mapping[str, int]) -> None:
    if unknown := [name for name in (branch.start, branch.end) if name not in known]:
        raise InputError(f"{branch.place}: there is no bus {unknown[0]}. Add it, or mend the number.")
    if branch.start == branch.end:
        raise InputError(f"{branch.place}: both ends are bus {branch.start}. Mend one of them.")
    if not np.isfinite([branch.impedance_pu, branch.charging_pu, branch.ratio]).all() or not branch.ratio:
        raise InputError(f"{branch.place}: its impedance or ratio is not a finite number. Give one.")
    if branch.is_link and branch.ratio != 1:
        raise InputError(f"{branch.place}: this transformer has no impedance. Give it one.")
