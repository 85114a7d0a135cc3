"""The averaging file: a network, the series at its buses, and what storage and imbalance cost."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from coordinator.averaging.dual import Stores
from coordinator.averaging.grid import Grid
from coordinator.feeder.settings import NetworkFile
from coordinator.network.model import Network
from coordinator.network.reader import read_network
from coordinator.network.table import TableOptions
from edge.arrays import Floats
from edge.errors import InputError
from edge.fields import Duration, FieldError, Fraction, Kwh, Name, Price, Spec
from edge.series.sources import Source
from edge.site.formats import Versioned, ZoneName
from edge.site.validation import validate
from edge.site.yaml_document import Document, read_yaml

MAX_NODES = 500
MAX_STEPS = 96
MAX_SIZE = 150_000  # nodes and lines, times the steps of all windows
SIGNS = {"load": 1.0, "wind": -1.0, "pv": -1.0}

Power = Annotated[float, Field(ge=0.001, le=1e8, strict=True)]
Cost = Annotated[Price, Field(gt=0)]


class Record(Source):
    scale: Annotated[float, Field(ge=0, le=1e6, strict=True)] = 1.0
    forecast: Source | None = None


class BusEntry(Spec):
    load: Record | None = None
    wind: Record | None = None
    pv: Record | None = None
    balances: StrictBool = False  # as every bus with a series does
    existing_kwh: Kwh = 0.0
    max_kwh: Kwh | None = None
    cost_per_kwh: Cost | None = None

    @property
    def records(self) -> dict[str, Record]:
        return {kind: record for kind in SIGNS if (record := getattr(self, kind))}


class LineLimit(Spec):
    between: Annotated[tuple[Name, ...], Field(min_length=2, max_length=2)]
    limit_kw: Power


class Imbalance(Spec):
    """Its price rises in proportion to the power at a bus, and reaches `price` at `at_kw`."""

    price: Cost
    at_kw: Power


class Storage(Spec):
    cost_per_kwh: Cost
    life_years: Annotated[float, Field(ge=0.1, le=100)] = 10.0
    max_kwh: Kwh | None = None
    c_rate: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    wear: Annotated[float, Field(ge=0.001, le=100)] = 0.02
    soc: Fraction = 0.5


class AveragingFile(Versioned):
    timezone: ZoneName = "UTC"
    network: NetworkFile
    file_loads: Annotated[float, Field(ge=0, le=10)] = 1.0
    unrated_limit_kw: Power | None = None
    lines: tuple[LineLimit, ...] = ()
    step: Annotated[Duration, Field(ge=1, le=86400)] = 300.0
    window: Annotated[Duration, Field(le=7 * 86400)] = 3600.0
    imbalance: Imbalance
    storage: Storage
    buses: Annotated[dict[Name, BusEntry], Field(min_length=1, max_length=MAX_NODES)]

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if self.window % self.step or not 2 <= self.steps <= MAX_STEPS:
            raise FieldError(f"must be from 2 to {MAX_STEPS} whole steps. Change it, or `step`", "window")
        return self

    @property
    def steps(self) -> int:
        return round(self.window / self.step)

    @property
    def step_h(self) -> float:
        return self.step / 3600

    @property
    def per_kw2h(self) -> float:
        """The money for a unit of the problems' cost."""
        return self.imbalance.price / self.imbalance.at_kw


@dataclass(frozen=True)
class Case:
    """An averaging file with its network. `places` names the buses that have storage, or may get it."""

    file: AveragingFile
    document: Document
    grid: Grid
    places: list[str]

    @classmethod
    def load(cls, path: Path) -> "Case":
        document = read_yaml(path)
        file = validate(document, AveragingFile)
        named = file.network
        options = TableOptions(named.base_kv, named.power_factor, named.substation)
        network = read_network(path.parent / named.file, options)
        if network.nodes > MAX_NODES or len(network.lines) > 2 * MAX_NODES:
            limit = f"{MAX_NODES:,} nodes or {2 * MAX_NODES:,} lines"
            raise InputError(f"{network.source}: passes the limit of {limit}. Give a part of it.")
        for name in file.buses:
            if name not in network.index:
                problem = f"{network.source} feeds no bus {name}. Name one that it does"
                raise fault(document, problem, "buses", name)
        balancing = [network.node(name) for name, bus in file.buses.items() if bus.records or bus.balances]
        grid = Grid(network, _limits_kw(file, network, document), balancing)
        listed = {network.node(name) for name in file.buses}
        others = {network.node(bus.name): bus.name for bus in reversed(network.buses) if bus.is_real}
        names = [*file.buses, *(name for node, name in others.items() if node not in listed)]
        places = [name for name in names if _most_kwh(file, name) > 0]
        return cls(file, document, grid, sorted(places, key=network.index.__getitem__))

    @property
    def existing(self) -> Stores:
        nodes = np.array([self.grid.network.node(name) for name in self.places], np.intp)
        capacity_kwh = np.array([_entry(self.file, name).existing_kwh for name in self.places])
        return Stores(nodes, capacity_kwh, self.file.storage.wear, self.file.storage.c_rate)

    @property
    def most_kwh(self) -> Floats:
        return np.array([_most_kwh(self.file, name) for name in self.places])

    @property
    def cost_per_kwh(self) -> Floats:
        usual = self.file.storage.cost_per_kwh
        return np.array([_entry(self.file, name).cost_per_kwh or usual for name in self.places])

    def steady_kw(self, metered: Collection[str] = ()) -> Floats:
        """By node, the network file's loads and generators. A series replaces its like, and a meter both."""
        network = self.grid.network
        load, generation = network.load_kva.copy(), network.generation_kva.copy()
        for name, bus in self.file.buses.items():
            if bus.load or name in metered:
                load[network.index[name]] = 0
            if bus.wind or bus.pv or name in metered:
                generation[network.index[name]] = 0
        return self.file.file_loads * network.by_node(load - generation).real

    @property
    def most_windows(self) -> int:
        return max(MAX_SIZE // ((self.grid.nodes + len(self.grid.reactance)) * self.file.steps), 1)

    @property
    def line_names(self) -> list[str]:
        return [f"{line.start} to {line.end}" for line in self.grid.network.lines]


def fault(document: Document, problem: str, *keys: str | int) -> InputError:
    return InputError(f"{document.path}:{document.line_of(keys)}: {'.'.join(map(str, keys))}: {problem}.")


def _entry(file: AveragingFile, name: str) -> BusEntry:
    return file.buses.get(name) or BusEntry()


def _most_kwh(file: AveragingFile, name: str) -> float:
    bus = _entry(file, name)
    return max(
        next(each for each in (bus.max_kwh, file.storage.max_kwh, np.inf) if each is not None),
        bus.existing_kwh,
    )


def _limits_kw(file: AveragingFile, network: Network, document: Document) -> Floats:
    limits_kw = np.array([line.rating_kva for line in network.lines], float)
    limits_kw[~np.isfinite(limits_kw) | (limits_kw <= 0)] = file.unrated_limit_kw or np.inf
    for at, limit in enumerate(file.lines):
        meant = np.array([{line.start, line.end} == set(limit.between) for line in network.lines], bool)
        if not meant.any():
            problem = f"no line with an impedance joins {' and '.join(limit.between)}. Name the ends of one"
            raise fault(document, problem, "lines", at)
        limits_kw[meant] = limit.limit_kw
    return limits_kw
