"""A microgrid file with its network and its series."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import TypeVar

import numpy as np

from coordinator.network.model import Branch, Bus, Complexes, Indices, Network
from coordinator.network.powerflow import PowerFlow
from coordinator.network.radial import Radial
from coordinator.network.reader import read_network
from coordinator.network.table import BASE_KVA, TableOptions
from coordinator.networked.devices import Generator, Load, Renewable
from coordinator.networked.profiles import Profile, Role, Window
from coordinator.networked.settings import MAX_NODES, Event, MicrogridFile, NetworkSection, read_file
from edge.arrays import Floats
from edge.errors import InputError
from edge.series.series import Series
from edge.site.local_time import daily_windows
from edge.site.yaml_document import Document, KeyPath

PRICE = ""  # the grid's, among the series that are given; no device has this name
USUAL_PRICE = 0.1  # where the file hints at none

Kind = TypeVar("Kind")


def example(name: str) -> Path:
    return Path(str(files("configs") / "microgrids" / f"{name}.yaml"))


@dataclass(frozen=True)
class Conditions:
    """What the network must meet, by step. A limit that does not apply is infinite."""

    window: Window
    import_price: Floats
    export_price: Floats  # never above it
    import_limit_kw: Floats
    export_limit_kw: Floats
    limit_kva: Floats  # 0 in an island
    min_pu: Floats
    max_pu: Floats
    fixed_kva: Complexes  # by step and node: what is no device


@dataclass(frozen=True, eq=False)
class Microgrid:
    file: MicrogridFile
    path: Path
    network: Network
    given: Mapping[str, Series] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> "Microgrid":
        return cls.of(*read_file(path))

    @classmethod
    def of(cls, file: MicrogridFile, document: Document) -> "Microgrid":
        def place(*keys: str | int) -> str:
            return _place(document, keys)

        if file.network is None:
            raise InputError(f"{place('network')}: is missing. Add `network: {{file: lines.csv}}`.")
        network = _network(file.network, document)
        if file.network.substation_pu:
            network = network.with_substation_at(file.network.substation_pu)
        if network.nodes > MAX_NODES:
            raise InputError(f"{network.source}: a microgrid has at most {MAX_NODES} nodes. Give a part.")
        for name, device in file.devices.items():
            if device.bus not in network.index:
                raise InputError(
                    f"{place('devices', name, 'bus')}: {network.source} feeds no bus {device.bus}. "
                    "Name one that it does."
                )
        microgrid = cls(file, document.path, network)
        _ = microgrid.radial  # refuses a loop
        return microgrid

    def changed(self, **keys: object) -> "Microgrid":
        """With other values for the file's top-level keys. They are not checked."""
        return replace(self, file=self.file.model_copy(update=keys))

    def islanded(self) -> "Microgrid":
        return self.changed(grid=self.file.grid.model_copy(update={"connected": False}))

    def with_series(self, given: Mapping[str, Series]) -> "Microgrid":
        """Series of one column, by a load's or a renewable's name or by `PRICE`, in place of the file's."""
        return replace(self, given={**self.given, **given})

    def devices(self, kind: type[Kind]) -> dict[str, Kind]:
        return {name: each for name, each in self.file.devices.items() if isinstance(each, kind)}

    @cached_property
    def base_kva(self) -> float:
        """About half of what can flow."""
        ratings_kw = sum(each.rated_kw for each in self.file.devices.values())
        return max((ratings_kw + float(np.abs(self._others_kva).sum())) / 2, 1e-3)

    @cached_property
    def radial(self) -> Radial:
        return Radial(self.network, self.base_kva)

    @cached_property
    def power_flow(self) -> PowerFlow:
        return PowerFlow(self.network)

    @cached_property
    def nodes(self) -> Indices:
        """Each device's, in the file's order."""
        return np.array([self.network.node(each.bus) for each in self.file.devices.values()], np.intp)

    @cached_property
    def placement(self) -> Floats:
        """1 where a node (row) has a device (column)."""
        return np.asarray(np.arange(self.network.nodes)[:, None] == self.nodes, float)

    def power_kw(self, name: str, window: Window) -> Floats:
        """A load's demand, or what a renewable has available. Neither is negative."""
        device = self.file.devices[name]
        if isinstance(device, Load):
            return np.maximum(self._sample(name, device.demand_kw, "load_kw", window), 0)
        assert isinstance(device, Renewable)
        return self._sample(name, device.available_kw, "pv_kw", window).clip(0, device.rated_kw)

    def conditions(self, window: Window) -> Conditions:
        file, grid = self.file, self.file.grid

        def flat(value: float | None) -> Floats:
            return np.full(window.steps, np.inf if value is None else value)

        buying = selling = flat(0.0)
        if grid.connected:
            buying = selling = self._sample(PRICE, grid.import_price, "import_price", window)
            if grid.export_price:
                selling = np.minimum(grid.export_price.over(window, file.zone, "export_price"), buying)
        limit_kva, min_pu = flat(None if grid.connected else 0.0), flat(file.voltage.min_pu)
        for event, opens, closes in self.events(window.start, window.end):
            during = window.shares(opens, closes) > 0
            limit_kva[during] = np.minimum(limit_kva[during], event.limit_kva or np.inf)
            min_pu[during] = np.maximum(min_pu[during], event.min_pu or 0)
        limits = flat(grid.import_limit_kw), flat(grid.export_limit_kw), limit_kva
        fixed_kva = np.tile(self._others_kva, (window.steps, 1))
        return Conditions(window, buying, selling, *limits, min_pu, flat(file.voltage.max_pu), fixed_kva)

    def events(self, start: float, end: float) -> list[tuple[Event, float, float]]:
        """Each that touches the time, with its start and its end."""
        zone = self.file.zone
        return [
            (event, opens, closes)
            for event in self.file.events
            for opens, closes in daily_windows(start, end, event.end, event.minutes, zone)
            if event.date in (None, datetime.fromtimestamp(opens, zone).date().isoformat())
        ]

    def typical_price(self, conditions: Conditions) -> float:
        """The file's; or else the highest of the grid's mean price and the generators' costs."""
        costs = [each.hourly_cost(each.rated_kw) / each.rated_kw for each in self.devices(Generator).values()]
        found = max([float(np.abs(conditions.import_price).mean()), self.file.loss_cost, *costs])
        return self.file.typical_price or found or USUAL_PRICE

    @cached_property
    def _others_kva(self) -> Complexes:
        network, share = self.network, self.file.network.load_share if self.file.network else 1.0
        return network.by_node(share * network.load_kva - network.generation_kva)

    def _sample(self, name: str, profile: Profile, role: Role, window: Window) -> Floats:
        if name in self.given:
            (column,) = self.given[name].columns
            return self.given[name].require(column, *window, self.file.zone)
        return profile.over(window, self.file.zone, role)


def _place(document: Document, keys: KeyPath) -> str:
    return f"{document.path}:{document.line_of(keys)}: {'.'.join(map(str, keys))}"


def _network(section: NetworkSection, document: Document) -> Network:
    if section.file is not None:
        options = TableOptions(section.base_kv, section.power_factor, section.substation)
        return read_network(document.path.parent / section.file, options)
    assert section.lines and section.base_kv
    base_ohms = section.base_kv**2 * 1000 / BASE_KVA
    branches = [
        Branch(
            _place(document, ("network", "lines", at)),
            line.from_bus,
            line.to_bus,
            complex(line.r_ohm, line.x_ohm) / base_ohms,
            rating_kva=line.max_kva or np.inf,
        )
        for at, line in enumerate(section.lines)
    ]
    buses = {name: Bus(name) for each in branches for name in (each.start, each.end)}
    if (root := section.substation or branches[0].start) not in buses:
        raise InputError(f"{_place(document, ('network', 'substation'))}: no line has that bus. Name one.")
    buses[root].held_pu, buses[root].slack_radians = 1.0, 0.0
    return Network.checked(str(document.path), BASE_KVA, buses.values(), branches)
