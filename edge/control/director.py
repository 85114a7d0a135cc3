"""Each device belongs to one policy, or to manual control. That can change while running."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from edge.arrays import Floats
from edge.control.directions import Directions
from edge.control.orders import Orders
from edge.devices.charger import ChargeMode
from edge.errors import InputError, SolverError
from edge.policies import Plan, Policy, Situation
from edge.site.schema import Site

MANUAL = "manual"
_LAST_TURNS = {"self_consumption": 1, "mpc": 2, "admm": 3}

Value = TypeVar("Value")


class Director:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._assigned: dict[str, tuple[str, float, float]] = {}
        self._now = -math.inf
        self.orders = Orders()
        self.direct(Directions())

    @property
    def policies(self) -> list[str]:
        """Those to which a device can be given."""
        return sorted({"self_consumption", *self._site.planning_policies})

    def direct(self, directions: Directions) -> None:
        """What does not fit the site is passed over, so directions outlive any change of its file."""
        site, self.directions = self._site, directions
        self.grid = site.grid.replace(limits=(*site.grid.limits, *directions.limits))
        self.backup_soc = {
            name: min(directions.backup_soc.get(name, each.backup_soc), each.soc_max)
            for name, each in site.batteries.items()
        }
        self.modes: dict[str, ChargeMode] = {
            name: directions.modes.get(name, each.mode) for name, each in site.chargers.items()
        }
        self.update(-math.inf)

    def succeed(self, earlier: "Director") -> None:
        """An assignment goes on only for a device that is still the same."""
        self._assigned = {
            name: each
            for name, each in earlier._assigned.items()
            if self._site.devices.get(name) == earlier._site.devices[name]
            and each[0] in (MANUAL, *self.policies)
        }
        if self._site.coordinator:
            self.orders = earlier.orders
        self.direct(earlier.directions)

    def until(self, name: str) -> float:
        """When a device's assignment ends, on the steady clock. Infinite if it has none."""
        return self._assigned[name][2] if name in self._assigned else math.inf

    def left_s(self, name: str) -> float:
        return self.until(name) - self._now

    def assign(self, name: str, policy: str, kw: float = 0.0, until: float = math.inf) -> None:
        """Hand a device over until a time on the steady clock. A manual power still passes the guard."""
        if name not in self._site.safe_kw:
            raise InputError(f"{name!r} takes no orders. Use one of: {', '.join(self._site.safe_kw)}.")
        if policy not in (known := {MANUAL, *self.policies}):
            raise InputError(f"The policy {policy!r} is not loaded. Use one of: {', '.join(sorted(known))}.")
        self._assigned[name] = (policy, kw, until)
        self.update(-math.inf)

    def release(self, name: str) -> None:
        """Give a device back to the policy that the site file names."""
        self._assigned.pop(name, None)
        self.update(-math.inf)

    def update(self, now: float) -> None:
        self._now = max(now, self._now)
        if now > -math.inf and all(now < until for _, _, until in self._assigned.values()):
            return
        self._assigned = {name: each for name, each in self._assigned.items() if now < each[2]}
        site = self._site
        chosen = {
            name: (each.policy or site.policy, each.manual_kw or 0.0) for name, each in site.powered.items()
        }
        chosen |= {
            name: (policy, 0.0)
            for name, policy in self.directions.policies.items()
            if name in site.safe_kw and policy in self.policies
        }
        chosen |= {name: (policy, kw) for name, (policy, kw, _) in self._assigned.items()}
        self.owners = {name: policy for name, (policy, _) in chosen.items()}
        self.manual_kw = {name: kw for name, (policy, kw) in chosen.items() if policy == MANUAL}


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
        fixed_kw = {name: np.full(steps, site.powered[name].manual_kw or 0.0) for name in manual} | fixed_kw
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
