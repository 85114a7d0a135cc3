"""The problem that a site's MPC solves."""

import cvxpy as cp

from codegen.model import Model
from codegen.problems.battery import battery
from codegen.problems.grid import grid
from codegen.problems.pv import pv
from edge.solvers.structure import SiteStructure


def site_model(structure: SiteStructure) -> Model:
    """Least total cost, such that the load and all parts' powers sum to zero at each step."""
    steps = structure.steps
    parts = {name: battery(name, steps) for name in structure.battery_names}
    parts |= {name: pv(name, steps) for name in structure.pv_names}
    parts["grid"] = grid(steps)

    constraints = [cp.Parameter(steps, name="load") + sum(part.power for part in parts.values()) == 0]
    constraints += [constraint for part in parts.values() for constraint in part.constraints]
    for index, members in enumerate(structure.inverters):
        power = sum(parts[name].power for name in members)
        limit = cp.Parameter(name=f"inverter{index}_max")
        constraints += [power <= limit, power >= -limit]

    problem = cp.Problem(cp.Minimize(sum(part.cost for part in parts.values())), constraints)
    return Model(problem, {name: dual for part in parts.values() for name, dual in part.duals.items()})
