"""The problem that a site's MPC solves."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import cvxpy as cp

from codegen.model import Model
from codegen.problems.battery import battery
from codegen.problems.generator import generator
from codegen.problems.grid import grid
from codegen.problems.loads import curtailable, room
from codegen.problems.need import need
from codegen.problems.order import order
from codegen.problems.part import Part, soft_range
from codegen.problems.pv import pv
from codegen.problems.reactive import reactive
from edge.solvers.structure import SiteStructure, numbered


def site_model(structure: SiteStructure, outside: Mapping[str, Part] | None = None) -> Model:
    """Least total cost, such that the load and all parts' powers sum to zero at each step.

    The dual of that balance is the site's price of power. Parts `outside` take the place of the grid.
    """
    steps = structure.steps
    kinds = (
        ("battery", structure.batteries, battery),
        ("pv", structure.pvs, pv),
        ("charger", structure.chargers, need),
        ("deferrable", structure.deferrables, need),
        ("curtailable", structure.curtailables, curtailable),
        ("room", structure.rooms, room),
        ("generator", structure.generators, generator),
    )
    parts = {
        name: model(name, steps, structure.terms_of(name))
        for kind, count, model in kinds
        for name in numbered(kind, count)
    }
    parts |= outside or {"grid": grid(steps, structure.terms_of("grid"))}
    feeders = [
        soft_range(f"feeder{index}", sum(weight * parts[name].power for name, weight in members))
        for index, members in enumerate(structure.feeders)
    ]
    everything = [*parts.values(), *feeders]
    if inverters := [owner for owner, term in structure.terms if term == "reactive"]:
        everything.append(reactive({name: parts[name].power for name in inverters}, steps))
    if "order" in structure.terms_of("site"):
        everything.append(order(-parts["grid"].power, [parts[name] for name in structure.battery_names]))

    balance = cp.Parameter(steps, name="load") + sum(_branches(structure, parts, feeders)) == 0
    constraints = [balance, *(constraint for part in everything for constraint in part.constraints)]
    for index, members in enumerate(structure.inverters):
        power = sum(parts[name].power for name in members)
        limit = cp.Parameter(name=f"inverter{index}_max")
        constraints += [power <= limit, power >= -limit]
    if "no_battery_to_car" in structure.terms_of("site"):
        constraints.append(_no_battery_to_car(structure, parts))

    problem = cp.Problem(cp.Minimize(sum(part.cost for part in everything)), constraints)
    duals = {name: dual for part in parts.values() for name, dual in part.duals.items()}
    return Model(problem, duals | {"price": balance})


def _branches(
    structure: SiteStructure, parts: Mapping[str, Part], feeders: Sequence[Part]
) -> Iterator[cp.Expression]:
    """The powers that meet at the connection.

    A feeder that alone carries its members stands for them. Each is then in one row less, which spares
    the solver a third of its work on a site with many chargers.
    """
    feeders_of = Counter(name for members in structure.feeders for name, _ in members)
    direct = dict(parts)
    for members, feeder in zip(structure.feeders, feeders, strict=True):
        if all(feeders_of[name] == weight == 1 for name, weight in members):
            yield feeder.power
            for name, _ in members:
                del direct[name]
    yield from (part.power for part in direct.values())


def _no_battery_to_car(structure: SiteStructure, parts: Mapping[str, Part]) -> cp.Constraint:
    """The batteries give no more than an `allowance`, plus a part of what each flexible load takes.

    The parts arrive multiplied into each flow's size, as `NAME_FLOW_allowance`.
    """
    variables = {each.name(): each for part in parts.values() for each in part.power.variables()}
    flows = [
        *_flows(numbered("deferrable", structure.deferrables) + numbered("room", structure.rooms), "take"),
        *_flows(numbered("curtailable", structure.curtailables), "shed", "cut"),
    ]
    allowed = cp.Parameter(structure.steps, name="allowance") + sum(
        cp.multiply(cp.Parameter(structure.steps, name=f"{flow}_allowance"), variables[flow])
        for flow in flows
    )
    return sum(variables[flow] for flow in _flows(structure.battery_names, "discharge")) <= allowed


def _flows(names: Iterable[str], *suffixes: str) -> list[str]:
    return [f"{name}_{suffix}" for name in names for suffix in suffixes]
