"""What a device adds to a problem."""

from dataclasses import dataclass, field

import cvxpy as cp


@dataclass(frozen=True)
class Part:
    power: cp.Expression  # taken from the site, at each step
    cost: cp.Expression
    constraints: list[cp.Constraint]
    duals: dict[str, cp.Constraint] = field(default_factory=dict)


def priced_flow(name: str, steps: int, *, bounded: bool = True) -> Part:
    """A power from zero up to `NAME_max`, at `NAME_price` a unit."""
    flow = cp.Variable(steps, name=name)
    constraints = [flow >= 0]
    if bounded:
        constraints.append(flow <= cp.Parameter(steps, name=f"{name}_max"))
    return Part(flow, cp.Parameter(steps, name=f"{name}_price") @ flow, constraints)
