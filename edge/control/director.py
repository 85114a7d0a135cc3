"""Each device belongs to one policy, or to manual control. That can change while running."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError, SolverError
from edge.policies import Plan, Policy, Situation
from edge.site.schema import Site

MANUAL = "manual"

Value = TypeVar("Value")


class Director:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._assigned: dict[str, tuple[str, float, float]] = {}
        self.update(-math.inf)

    def assign(self, name: str, policy: str, kw: float = 0.0, until: float = math.inf) -> None:
        """Hand a device over until a time on the steady clock. A manual power still passes the guard."""
        if name not in self._site.safe_kw:
            raise InputError(f"{name!r} takes no orders. Use one of: {', '.join(self._site.safe_kw)}.")
        if policy not in (known := {MANUAL, "self_consumption", *self._site.planning_policies}):
            raise InputError(f"The policy {policy!r} is not loaded. Use one of: {', '.join(sorted(known))}.")
        self._assigned[name] = (policy, kw, until)
        self.update(-math.inf)

    def release(self, name: str) -> None:
        """Give a device back to the policy that the site file names."""
        self._assigned.pop(name, None)
        self.update(-math.inf)

    def update(self, now: float) -> None:
        if now > -math.inf and all(now < until for _, _, until in self._assigned.values()):
            return
        self._assigned = {name: each for name, each in self._assigned.items() if now < each[2]}
        site = self._site
        chosen = {
            name: (each.policy or site.policy, each.manual_kw or 0.0) for name, each in site.powered.items()
        }
        chosen |= {name: (policy, kw) for name, (policy, kw, _) in self._assigned.items()}
        self.owners = {name: policy for name, (policy, _) in chosen.items()}
        self.manual_kw = {name: kw for name, (policy, kw) in chosen.items() if policy == MANUAL}


@dataclass(frozen=True, slots=True)
class DirectedSituation(Situation):
    owners: dict[str, str] = field(default_factory=dict)
    fixed_kw: dict[str, Floats] = field(default_factory=dict)  # of devices that no policy plans


class Directed:
    """Runs each policy on its own devices, `mpc` last. To each, the devices already planned are load."""

    def __init__(self, policies: Mapping[str, Policy]) -> None:
        self._policies = policies

    def plan(self, site: Site, situation: Situation) -> Plan:
        owners, fixed_kw = {name: each.policy or site.policy for name, each in site.powered.items()}, {}
        if isinstance(situation, DirectedSituation):
            owners, fixed_kw = situation.owners, situation.fixed_kw
        steps = len(situation.load_kw)
        manual = [name for name, owner in owners.items() if owner == MANUAL and name not in site.pvs]
        fixed_kw = {name: np.full(steps, site.powered[name].manual_kw or 0.0) for name in manual} | fixed_kw
        turns = sorted(
            {*owners.values()} - {MANUAL}, key=lambda name: (name == "mpc", name == "self_consumption", name)
        )
        if missing := [name for name in turns if name not in self._policies]:
            raise SolverError(f"the policy {missing[0]!r} could not be loaded")
        if len(turns) == 1 and not fixed_kw:
            return self._policies[turns[0]].plan(site, situation)

        whole = Plan(situation, dict(fixed_kw), {})
        for turn in turns:
            mine = {name for name, owner in owners.items() if owner == turn} - fixed_kw.keys()
            others_kw = [kw for name, kw in whole.device_kw.items() if name not in site.pvs]
            part = self._policies[turn].plan(site, _share(situation, mine, sum(others_kw, situation.load_kw)))
            whole.device_kw.update(_only(part.device_kw, mine | site.pvs.keys()))
            for column in ("soc", "worth", "device_kvar", "temperature_c"):
                getattr(whole, column).update(_only(getattr(part, column), mine))
            whole = replace(whole, solve_seconds=whole.solve_seconds + part.solve_seconds)
        for name in site.powered.keys() - whole.device_kw.keys():
            whole.device_kw[name] = -situation.pv_kw.get(name, np.zeros(steps))
        return whole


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
