"""Splits a site's problem into agents, which only the balance of power ties together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from string import digits
from typing import NamedTuple

from edge.site.schema import Site
from edge.solvers.structure import SiteStructure, numbered

CONNECTION = "grid"

_COUNTS = {
    "battery": "batteries",
    "pv": "pvs",
    "charger": "chargers",
    "deferrable": "deferrables",
    "curtailable": "curtailables",
    "room": "rooms",
    "generator": "generators",
}


@dataclass(frozen=True)
class AgentStructure(SiteStructure):
    """The devices of one agent. With none, it is the connection."""

    @property
    def devices(self) -> list[str]:
        return _devices(self)

    @property
    def label(self) -> str:
        kinds = "-".join(dict.fromkeys(name.rstrip(digits) for name in self.devices))
        return f"agent-{self.steps}steps-{kinds or CONNECTION}"

    @property
    def has_closed_form(self) -> bool:
        """Whether it is one device whose steps do not depend on each other."""
        separable = tuple(self.devices) in ((), ("pv0",), ("curtailable0",), ("generator0",))
        plain = all(term == "quadratic" for _, term in self.terms)
        return separable and plain and not self.inverters and not self.feeders


class Group(NamedTuple):
    structure: AgentStructure
    names: dict[str, str]  # for each device, inverter and feeder of the site's problem, its own name for it


@lru_cache(maxsize=8)
def split(site: SiteStructure) -> dict[str, Group]:
    """Each device is an agent. Those that share an inverter, a panel, a rule or reactive power are one."""
    joined = {name: {name} for name in _devices(site)}
    for tied in _ties(site):
        members = {member for name in tied for member in joined[name]}
        joined |= dict.fromkeys(members, members)
    groups: dict[str, Group] = {}
    seen: set[str] = set()
    for name, members in joined.items():
        if name not in seen:
            seen |= members
            groups[name] = group_of(site, members)
    terms = tuple(each for each in site.terms if each[0] == CONNECTION)
    return groups | {CONNECTION: Group(AgentStructure(site.steps, 0, 0, terms=terms), {})}


def group_of(site: SiteStructure, members: Iterable[str] | None = None) -> Group:
    """Some devices as one agent; by default all. They are numbered anew, so that like groups are equal."""
    chosen = set(_devices(site) if members is None else members)
    names: dict[str, str] = {}
    counts = {}
    for model, field in _COUNTS.items():
        own = [name for name in numbered(model, getattr(site, field)) if name in chosen]
        names |= dict(zip(own, numbered(model, len(own)), strict=True))
        counts[field] = len(own)
    inverters = {f"inverter{at}": each for at, each in enumerate(site.inverters) if each[0] in chosen}
    feeders = {f"feeder{at}": each for at, each in enumerate(site.feeders) if each[0][0] in chosen}
    terms = [(names[owner], term) for owner, term in site.terms if owner in chosen]
    if counts["batteries"]:
        terms += [each for each in site.terms if each == ("site", "no_battery_to_car")]
    structure = AgentStructure(
        site.steps,
        inverters=tuple(tuple(sorted(names[name] for name in each)) for each in inverters.values()),
        feeders=tuple(tuple(sorted((names[n], weight) for n, weight in each)) for each in feeders.values()),
        terms=tuple(sorted(terms)),
        **counts,
    )
    for model, found in (("inverter", inverters), ("feeder", feeders)):
        names |= dict(zip(found, numbered(model, len(found)), strict=True))
    return Group(structure, names)


def needed_structures(site: Site, policy: str | None = None) -> list[SiteStructure]:
    """The solvers that a policy needs for a site; by default, those of all its policies."""
    whole, policies = SiteStructure.of(site), [policy] if policy else site.planning_policies
    needed = [whole] if "mpc" in policies else []
    if "admm" in policies:
        groups = [group_of(whole)] if site.is_agent else split(whole).values()
        needed += dict.fromkeys(each.structure for each in groups if not each.structure.has_closed_form)
    return needed


def _devices(site: SiteStructure) -> list[str]:
    return [name for model, field in _COUNTS.items() for name in numbered(model, getattr(site, field))]


def _ties(site: SiteStructure) -> Iterator[Iterable[str]]:
    yield from site.inverters
    yield from ([name for name, _ in feeder] for feeder in site.feeders)
    yield [owner for owner, term in site.terms if term == "reactive"]
    if "no_battery_to_car" in site.terms_of("site"):
        yield [name for name in _devices(site) if not name.startswith(("pv", "charger", "generator"))]
