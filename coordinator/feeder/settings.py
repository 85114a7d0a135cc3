"""The feeder file."""

import math
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from coordinator.feeder.prospect import HOUR_S
from coordinator.feeder.voltage import Feeder
from coordinator.network.model import Complexes
from coordinator.network.reader import read_network
from coordinator.network.table import TableOptions
from edge.arrays import Floats
from edge.devices.links import MqttLink, Text
from edge.errors import InputError
from edge.fields import Duration, FieldError, Kw, Name, Price, Spec
from edge.policies.order import Scheme
from edge.series.reader import read_series
from edge.site.formats import Versioned, ZoneName
from edge.site.validation import validate
from edge.site.yaml_document import read_yaml

MAX_SITES = 100
MAX_NODES = 500

PowerFactor = Annotated[float, Field(ge=0.5, le=1)]
PerUnit = Annotated[float, Field(ge=0.5, le=1.5)]
Hours = Annotated[Duration, Field(ge=HOUR_S, le=168 * HOUR_S)]
Pay = Annotated[Price, Field(ge=0)]


class NetworkFile(Spec):
    file: Text
    substation_pu: PerUnit | None = None
    base_kv: float | None = None
    power_factor: PowerFactor | None = None
    substation: Name | None = None


class Voltage(Spec):
    min_pu: PerUnit = 0.95
    max_pu: PerUnit = 1.05
    margin_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.002

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min_pu + self.margin_pu >= self.max_pu - self.margin_pu:
            raise FieldError("leaves no room between its limits. Lower min_pu, or raise max_pu")
        return self


class OtherLoad(Spec):
    """What takes no orders, as parts of the network file's loads."""

    least: Annotated[float, Field(ge=-10, le=10)] = 0.0
    most: Annotated[float, Field(ge=0, le=10)] = 1.0

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.least > self.most:
            raise FieldError("is above `most`. Lower it", "least")
        return self


class Connection(Spec):
    bus: Name
    default_import_kw: Kw
    default_export_kw: Kw
    power_factor: PowerFactor = 0.95

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))


class ServicePrices(Spec):
    """For a kW offered for an hour."""

    regulation: Pay = 0.0
    ramp_take: Pay = 0.0
    ramp_give: Pay = 0.0


class FeederFile(Versioned):
    name: Name
    timezone: ZoneName = "UTC"
    network: NetworkFile
    broker: MqttLink
    voltage: Voltage = Field(default_factory=Voltage)
    other_load: OtherLoad = Field(default_factory=OtherLoad)
    scheme: Scheme = "shared"
    every: Hours = HOUR_S
    look_ahead: Hours = 24 * HOUR_S
    orders_last: Hours = 12 * HOUR_S
    silent_after: Annotated[Duration, Field(ge=1)] = 900.0
    scenarios: Annotated[int, Field(ge=2, le=200, strict=True)] = 25
    price_by_hour: Annotated[tuple[Price, ...], Field(min_length=24, max_length=24)] = (1.0,) * 24
    prices: Text | None = None
    services: ServicePrices = Field(default_factory=ServicePrices)
    sites: Annotated[dict[Name, Connection], Field(min_length=1, max_length=MAX_SITES)]

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        for key in ("every", "look_ahead", "orders_last"):
            if getattr(self, key) % HOUR_S:
                raise FieldError("is not whole hours. Write it as 2h", key)
        if not self.every < self.orders_last <= self.every + self.look_ahead:
            problem = "must be above `every`, and at most `every` plus `look_ahead`. Change one of them"
            raise FieldError(problem, "orders_last")
        return self

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


@dataclass(frozen=True)
class Setting:
    """A feeder file with its network."""

    file: FeederFile
    folder: Path
    feeder: Feeder

    @classmethod
    def load(cls, path: Path) -> "Setting":
        document = read_yaml(path)
        file = validate(document, FeederFile)
        named = file.network
        options = TableOptions(named.base_kv, named.power_factor, named.substation)
        network = read_network(path.parent / named.file, options)
        if named.substation_pu:
            network = network.with_substation_at(named.substation_pu)
        if network.nodes > MAX_NODES:
            raise InputError(
                f"{network.source}: a feeder has at most {MAX_NODES:,} nodes. Give a part of it."
            )
        for name, site in file.sites.items():
            if site.bus not in network.index:
                place = f"{path}:{document.line_of(('sites', name, 'bus'))}: sites.{name}.bus"
                raise InputError(f"{place}: {network.source} feeds no bus {site.bus}. Name one that it does.")
        sites_kw = sum(max(each.default_import_kw, each.default_export_kw) for each in file.sites.values())
        base_kva = float(np.abs(network.load_kva).sum()) + sites_kw
        limits = file.voltage
        setting = cls(
            file, path.parent, Feeder(network, limits.min_pu, limits.max_pu, limits.margin_pu, base_kva)
        )
        setting.price(0.0, 1)
        return setting

    def node(self, site: str) -> int:
        return self.feeder.network.node(self.file.sites[site].bus)

    def others_kva(self, steps: int) -> tuple[Complexes, Complexes]:
        """The light and the heavy case of all but the sites. The file's generators may be on or off."""
        network, shares = self.feeder.network, self.file.other_load
        cases = [
            network.by_node(network.load_kva * share - network.generation_kva * running)
            for share in (shares.least, shares.most)
            for running in (0, 1)
        ]
        active, reactive = np.real(cases), np.imag(cases)
        light, heavy = (
            active.min(axis=0) + 1j * reactive.min(axis=0),
            active.max(axis=0) + 1j * reactive.max(axis=0),
        )
        return np.tile(light, (steps, 1)), np.tile(heavy, (steps, 1))

    def add_site(
        self, cases: tuple[Complexes, Complexes], site: str, low_kw: Floats, high_kw: Floats
    ) -> None:
        """Adds a site of which only the range is known."""
        cases[0][:, self.node(site)] += low_kw
        kvar = np.maximum(high_kw, 0) * self.file.sites[site].kvar_per_kw
        cases[1][:, self.node(site)] += high_kw + 1j * kvar

    def price(self, start: float, steps: int) -> Floats:
        """From the file of prices, which is read anew, where it reaches; else by the hour of the day."""
        file = self.file
        hours = [datetime.fromtimestamp(start + HOUR_S * step, file.zone).hour for step in range(steps)]
        usual: Floats = np.array(file.price_by_hour)[hours]
        if file.prices is None:
            return usual
        series = read_series(self.folder / file.prices, file.zone)
        columns = [name for name in ("market_price", "import_price") if name in series.columns]
        if not columns:
            raise InputError(f"{series.source}:1: has no price. Add a column market_price.")
        known = series.sample(columns[0], start, HOUR_S, steps)
        return np.where(np.isnan(known), usual, known)
