"""The part of a site that is compiled into its solver. Everything else is a parameter."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from edge.devices import Charger
from edge.devices.base import PHASES, Inverting
from edge.site.schema import Site

Members = tuple[tuple[str, float], ...]

_MODELS = {
    "battery": "battery",
    "pv": "pv",
    "wind": "pv",
    "charger": "charger",
    "deferrable_load": "deferrable",
    "curtailable_load": "curtailable",
    "thermostatic_load": "room",
    "generator": "generator",
}


@dataclass(frozen=True)
class SiteStructure:
    """Devices are known by their position, so no user's text reaches C source."""

    steps: int
    batteries: int
    pvs: int
    inverters: tuple[tuple[str, ...], ...] = ()
    chargers: int = 0
    deferrables: int = 0
    curtailables: int = 0
    rooms: int = 0
    generators: int = 0
    feeders: tuple[Members, ...] = ()
    terms: tuple[tuple[str, str], ...] = ()  # the optional ones in use, each after its owner

    @classmethod
    def of(cls, site: Site, steps: int | None = None) -> "SiteStructure":
        names = model_names(site)
        counts = Counter(_MODELS[device.kind] for device in site.powered.values())
        return cls(
            steps or site.horizon.steps,
            counts["battery"],
            counts["pv"],
            tuple(tuple(sorted(names[name] for name in each.devices)) for each in site.inverters.values()),
            chargers=counts["charger"],
            deferrables=counts["deferrable"],
            curtailables=counts["curtailable"],
            rooms=counts["room"],
            generators=counts["generator"],
            feeders=tuple(
                tuple(sorted((names[name], weight) for name, weight in feeder.members))
                for feeder in feeders(site)
            ),
            terms=tuple(sorted((owner, term) for owner, term, used in _terms(site, names) if used)),
        )

    def terms_of(self, owner: str) -> set[str]:
        return {term for each, term in self.terms if each == owner}

    @property
    def battery_names(self) -> list[str]:
        return numbered("battery", self.batteries)

    @property
    def pv_names(self) -> list[str]:
        return numbered("pv", self.pvs)

    @property
    def label(self) -> str:
        loads = self.deferrables + self.curtailables + self.rooms
        others = {"ev": self.chargers, "load": loads, "gen": self.generators}
        more = "".join(f"-{count}{kind}" for kind, count in others.items() if count)
        return f"site-{self.steps}steps-{self.batteries}bat-{self.pvs}pv{more}"


class Feeder(NamedTuple):
    """One phase of a panel. Its current is the members' weighted powers, over `kw_per_a`."""

    panel: str
    members: Members
    kw_per_a: float


def feeders(site: Site) -> list[Feeder]:
    """Phases that carry the same devices are one feeder."""
    found = []
    for panel in site.panels:
        for phase in PHASES:
            kw_per_a = {
                name: len(device.phases)
                * (device if isinstance(device, Charger) else site.grid).voltage_v
                / 1000
                for name, device in site.powered.items()
                if device.panel == panel and phase in device.phases
            }
            if kw_per_a:
                most = max(kw_per_a.values())
                found.append(
                    Feeder(panel, tuple((n, round(most / kw, 9)) for n, kw in kw_per_a.items()), most)
                )
    return list(dict.fromkeys(found))


def numbered(model: str, count: int) -> list[str]:
    return [f"{model}{index}" for index in range(count)]


def model_names(site: Site) -> dict[str, str]:
    """The name that each powered device has in the problem."""
    names, counts = {}, dict.fromkeys(_MODELS.values(), 0)
    for name, device in site.powered.items():
        model = _MODELS[device.kind]
        names[name] = f"{model}{counts[model]}"
        counts[model] += 1
    return names


def reactive_devices(site: Site) -> dict[str, float]:
    """The `max_kva` of each device whose reactive power is planned. With no price on it, none is."""
    if not site.grid.reactive_price_per_kvarh:
        return {}
    return {
        n: each.max_kva for n, each in site.powered.items() if isinstance(each, Inverting) and each.max_kva
    }


def bars_battery_from_cars(site: Site) -> bool:
    return not site.rules.battery_to_car and bool(site.chargers and site.batteries)


def _terms(site: Site, names: dict[str, str]) -> Iterator[tuple[str, str, object]]:
    """Each optional term with its owner, and the setting that turns it on."""
    for name, battery in site.batteries.items():
        for term in ("power", "swing", "cycling", "depth"):
            yield names[name], term, getattr(battery.stress, f"{term}_cost")
    for name, pv in site.pvs.items():
        yield names[name], "quadratic", pv.curtailment_cost
    for name, charger in site.chargers.items():
        yield names[name], "discharge", charger.max_discharge_kw
    for name, load in site.loads.items():
        yield names[name], "quadratic", getattr(load, "quadratic_cost", None)
    for name, generator in site.generators.items():
        yield names[name], "quadratic", generator.quadratic_cost
        yield names[name], "ramp", generator.ramp_kw_per_min
    for name, max_kva in reactive_devices(site).items():
        yield names[name], "reactive", max_kva
    for term in ("range", "slope", "curvature", "damping"):
        yield "grid", term, getattr(site.grid.smoothing, f"{term}_cost")
    yield "grid", "peak", site.grid.demand_charge_per_kw
    yield "site", "order", site.coordinator
    yield "site", "no_battery_to_car", bars_battery_from_cars(site)
