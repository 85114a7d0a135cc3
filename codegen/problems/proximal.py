"""One agent's step of the exchange."""

import cvxpy as cp

from codegen.model import Model
from codegen.problems.grid import grid
from codegen.problems.part import Part
from codegen.problems.site import site_model
from edge.solvers.agents import CONNECTION, AgentStructure


def proximal_model(structure: AgentStructure) -> Model:
    """The site's problem for the agent's devices alone. All others are a pull on its power:

        own cost + sum(pull_price * move + pull_weight * move²),   move = own power + load

    `load` is minus the schedule from which the agent starts the round.
    """
    steps = structure.steps
    move = cp.Variable(steps, name="move")
    cost = cp.Parameter(steps, name="pull_price") @ move
    cost += cp.Parameter(steps, name="pull_weight", nonneg=True) @ cp.square(move)
    outside = {"pull": Part(-move, cost, [])}
    if not structure.devices:
        outside[CONNECTION] = grid(steps, structure.terms_of(CONNECTION))
    return site_model(structure, outside)
