"""A site's policies as one. Each device belongs to one of them, or to manual control."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from edge.arrays import Floats
from edge.devices import CurtailableLoad
from edge.errors import SolverError
from edge.policies.plan import Plan, Policy, Situation
from edge.site.schema import Site

MANUAL = "manual"
RULE_BASED = ("self_consumption", "price_tiers")  # the cycle applies their rules, whatever their plan shows
_LAST_TURNS = {"self_consumption": 1, "mpc": 2, "admm": 3}

Value = TypeVar("Value")


@dataclass(frozen=True, slots=True)
class DirectedSituation(Situation):
    owners: dict[str, str] = field(default_factory=dict)
    fixed_kw: dict[str, Floats] = field(default_factory=dict)  # of devices that no policy plans
    backup_soc: dict[str, float] = field(default_factory=dict)  # in place of the site file's


class Directed:
    """Runs each policy on its own devices, `mpc` and `admm` last. To each, those already planned are load."""

    def __init__(self, policies: Mapping[str, Policy]) -> None:
        self._policies = policies

    def plan(self, site: Site, situation: Situation) -> Plan:
        owners, fixed_kw = {name: each.policy or site.policy for name, each in site.powered.items()}, {}
        if isinstance(situation, DirectedSituation):
            owners, fixed_kw = situation.owners, situation.fixed_kw
            site = _with_reserves(site, situation.backup_soc)
        steps = len(situation.load_kw)
        manual = [name for name, owner in owners.items() if owner == MANUAL and name not in site.pvs]
        fixed_kw = {
            name: held_kw(site, situation, name, site.powered[name].manual_kw or 0.0) for name in manual
        } | fixed_kw
        owners = {name: _planner_of(site, name, owner) for name, owner in owners.items()}
        used = {*owners.values(), *(["admm"] if site.admm.broker else [])} - {MANUAL}
        turns = sorted(used, key=lambda name: (_LAST_TURNS.get(name, 0), name))
        if missing := [name for name in turns if name not in self._policies]:
            raise SolverError(f"the policy {missing[0]!r} could not be loaded")
        if len(turns) == 1 and not fixed_kw:
            return self._policies[turns[0]].plan(site, situation)

        whole = Plan(situation, dict(fixed_kw), {})
        for turn in turns:
            mine = {name for name, owner in owners.items() if owner == turn} - fixed_kw.keys()
            others_kw = [kw for name, kw in whole.device_kw.items() if name not in site.pvs]
            share = _share(situation, mine, sum(others_kw, situation.load_kw))
            part = self._policies[turn].plan(site, share)
            if turn == "admm":  # what its agents agreed to is load too
                load_kw = situation.load_kw + (part.situation.load_kw - share.load_kw)
                whole = replace(whole, situation=replace(situation, load_kw=load_kw))
            whole.device_kw.update(_only(part.device_kw, mine | site.pvs.keys()))
            for column in ("soc", "worth", "device_kvar", "temperature_c"):
                getattr(whole, column).update(_only(getattr(part, column), mine))
            whole = replace(whole, solve_seconds=whole.solve_seconds + part.solve_seconds)
        for name in site.powered.keys() - whole.device_kw.keys():
            whole.device_kw[name] = -situation.pv_kw.get(name, np.zeros(steps))
        return whole


def held_kw(site: Site, situation: Situation, name: str, kw: float, for_s: float = math.inf) -> Floats:
    """The course of a manual power. A battery holds it within its limits, until it is full or empty."""
    held_hours = np.minimum(np.cumsum(situation.hours), for_s / 3600)
    moved_kwh = kw * held_hours
    if state := situation.batteries.get(name):
        kw = min(max(kw, -state.max_discharge_kw), state.max_charge_kw)
        moved_kwh = np.clip(kw * held_hours, *site.batteries[name].soc_range_kw(state.soc, 3600))
    return np.diff(moved_kwh, prepend=0.0) / situation.hours


def _planner_of(site: Site, name: str, owner: str) -> str:
    """Price tiers move only curtailable loads. Their other devices self-consume."""
    is_unmoved = owner == "price_tiers" and not isinstance(site.powered[name], CurtailableLoad)
    return "self_consumption" if is_unmoved else owner


def _with_reserves(site: Site, backup_soc: Mapping[str, float]) -> Site:
    changed = {
        name: site.batteries[name].model_copy(update={"backup_soc": soc})
        for name, soc in backup_soc.items()
        if soc != site.batteries[name].backup_soc
    }
    return site.replace(devices=site.devices | changed) if changed else site


def _share(situation: Situation, mine: set[str], load_kw: Floats) -> Situation:
    return replace(
        situation,
        load_kw=load_kw,
        batteries=_only(situation.batteries, mine),
        needs=_only(situation.needs, mine),
        demand_kw=_only(situation.demand_kw, mine),
        rooms=_only(situation.rooms, mine),
        generating_kw=_only(situation.generating_kw, mine),
    )


def _only(values: Mapping[str, Value], names: set[str]) -> dict[str, Value]:
    return {name: value for name, value in values.items() if name in names}
