"""Reactive power."""

from collections.abc import Mapping

import cvxpy as cp

from codegen.problems.part import Part, absolute_cost


def reactive(powers: Mapping[str, cp.Expression], steps: int) -> Part:
    """Each inverter keeps `power² + reactive² <= apparent²`, and the grid's reactive power has a price.

    That is the load's plus the inverters'. One that is not to be used has `usable` 0, and adds nothing.
    """
    total, cones = cp.Parameter(steps, name="reactive_load"), []
    for name, power in powers.items():
        own = cp.Variable(steps, name=f"{name}_reactive")
        cones.append(cp.SOC(cp.Parameter(steps, name=f"{name}_apparent"), cp.vstack([power, own]), axis=0))
        total = total + cp.Parameter(name=f"{name}_usable") * own
    billed = absolute_cost("reactive", total)
    return Part(total, billed.cost, billed.constraints + cones)
