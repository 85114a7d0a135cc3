"""The local problems. Power is in the device's rating, and energy in that power for one step."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from codegen.problems.battery import battery
from codegen.problems.generator import generator
from codegen.problems.part import Part, absolute_cost, priced_flow
from codegen.problems.pv import pv


class Shape(NamedTuple):
    """What selects a part's equations."""

    kind: str
    terms: tuple[str, ...] = ()
    windows: int = 0


class Structure(NamedTuple):
    """What selects a local solver."""

    steps: int
    shapes: tuple[Shape, ...]
    has_inverter: bool  # its reactive power is free within `apparent`, and not tied to its active power


class Local(NamedTuple):
    p: cp.Variable
    q: cp.Variable
    cost: cp.Expression
    constraints: list[cp.Constraint]


def interruptible(name: str, steps: int, terms: Collection[str]) -> Part:
    shed = priced_flow(f"{name}_shed", steps, quadratic=True)
    return Part(cp.Parameter(steps, name=f"{name}_demand") - shed.power, shed.cost, shed.constraints)


def deferrable(name: str, steps: int, terms: Collection[str], windows: int) -> Part:
    """Each window takes what is `wanted`, less what is `unmet`. With `moving`, leaving `preferred` costs."""
    take, unmet = cp.Variable(steps, name=f"{name}_take"), priced_flow(f"{name}_unmet", windows)
    taken = cp.Parameter((windows, steps), name=f"{name}_member") @ take
    account = taken + unmet.power == cp.Parameter(windows, name=f"{name}_wanted")
    bounds = [take >= 0, take <= cp.Parameter(steps, name=f"{name}_take_max")]
    part = Part(take, unmet.cost, [account, *bounds, *unmet.constraints])
    if "moving" not in terms:
        return part
    return part.plus(absolute_cost(f"{name}_move", take - cp.Parameter(steps, name=f"{name}_preferred")))


def thermostatic(name: str, steps: int, terms: Collection[str]) -> Part:
    """`off[t] = kept * off[t-1] + drift[t] + gain * take[t]` is the way from comfort, in the band's width."""
    take, off = (cp.Variable(steps, name=f"{name}_{each}") for each in ("take", "off"))
    kept, gain, most = (cp.Parameter(name=f"{name}_{each}") for each in ("kept", "gain", "take_max"))
    drift, low, high = (cp.Parameter(steps, name=f"{name}_{each}") for each in ("drift", "low", "high"))
    course = off == cp.hstack([np.zeros(1), kept * off[:-1]]) + drift + gain * take
    cost = cp.Parameter(name=f"{name}_off_weight", nonneg=True) * cp.sum(cp.square(off))
    return Part(take, cost, [course, take >= 0, take <= most, off >= low, off <= high])


_PARTS: dict[str, Callable[[str, int, Collection[str]], Part]] = {
    "generator": generator,
    "battery": battery,
    "renewable": pv,
    "interruptible": interruptible,
    "thermostatic": thermostatic,
}


def local(structure: Structure) -> Local:
    """A device, or a household's appliances together. The power of part `N` is the variable `partN`."""
    steps = structure.steps
    p, q = cp.Variable(steps, name="p"), cp.Variable(steps, name="q")
    powers, costs, constraints = [], [], []
    for at, (kind, terms, windows) in enumerate(structure.shapes):
        name = f"part{at}"
        part = deferrable(name, steps, terms, windows) if windows else _PARTS[kind](name, steps, terms)
        powers.append(cp.Variable(steps, name=name))
        costs.append(part.cost)
        constraints += [powers[-1] == part.power, *part.constraints]
    constraints.append(p == sum(powers))
    if structure.has_inverter:
        constraints.append(cp.SOC(cp.Parameter(steps, name="apparent"), cp.vstack([p, q]), axis=0))
    else:
        constraints.append(q == sum(cp.Parameter(name=f"{kw.name()}_kvar") * kw for kw in powers))
    return Local(p, q, sum(costs[1:], costs[0]), constraints)


def priced(p: cp.Expression, q: cp.Expression) -> cp.Expression:
    """What a round's prices charge."""
    active, reactive = (cp.Parameter(p.size, name=name) for name in ("active", "reactive"))
    half_slope = cp.Parameter(p.size, name="half_slope", nonneg=True)
    return active @ p + reactive @ q + half_slope @ cp.square(p) + half_slope @ cp.square(q)
