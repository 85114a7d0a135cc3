"""The local problems. Power is in the device's rating, and energy in that power for one step."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import cvxpy as cp

from codegen.problems.battery import battery
from codegen.problems.generator import generator
from codegen.problems.loads import curtailable, room
from codegen.problems.need import need
from codegen.problems.part import Part
from codegen.problems.pv import pv


class Shape(NamedTuple):
    """What selects a part's equations."""

    kind: str
    terms: tuple[str, ...] = ()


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


_PARTS: dict[str, Callable[[str, int, Collection[str]], Part]] = {
    "generator": generator,
    "battery": battery,
    "renewable": pv,
    "interruptible": curtailable,
    "deferrable": need,
    "thermostatic": room,
}


def local(structure: Structure) -> Local:
    """A device, or a household's appliances together. The power of part `N` is the variable `partN`."""
    steps = structure.steps
    p, q = cp.Variable(steps, name="p"), cp.Variable(steps, name="q")
    powers, costs, constraints = [], [], []
    for at, (kind, terms) in enumerate(structure.shapes):
        name = f"part{at}"
        part = _PARTS[kind](name, steps, terms)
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
