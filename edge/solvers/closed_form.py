"""The proximal step of a device that is only a few priced flows: each is filled in turn, and clipped."""

from typing import NamedTuple

import numpy as np

from edge.arrays import Floats
from edge.solvers.agents import CONNECTION, AgentStructure
from edge.solvers.interface import Parameters, Solution


class _Flows(NamedTuple):
    """The names in a model of `codegen.problems`. Each side lists its cheapest flow first."""

    base: tuple[str, float] | None = None  # the parameter that is its power with no flow, and its sign
    taking: tuple[str, ...] = ()
    giving: tuple[str, ...] = ()
    are_shares: bool = False


_FLOWS = {
    CONNECTION: _Flows(None, ("export", "over_export"), ("import", "over_import")),
    "pv0": _Flows(("pv0_available", -1.0), ("pv0_curtailed",)),
    "curtailable0": _Flows(("curtailable0_demand", 1.0), (), ("curtailable0_shed", "curtailable0_cut"), True),
    "generator0": _Flows(None, (), ("generator0_output",)),
}


class ClosedForm:
    """Solves `proximal_model`. The connection must not be paid to import and export at once."""

    def __init__(self, structure: AgentStructure) -> None:
        (device,) = structure.devices or [CONNECTION]
        self._flows = _FLOWS[device]

    def solve(self, parameters: Parameters, start: Solution | None = None) -> Solution:
        flows = self._flows
        pull_price, pull_weight = parameters["pull_price"], parameters["pull_weight"]
        move = np.asarray(parameters["load"])
        if flows.base:
            move = move + flows.base[1] * parameters[flows.base[0]]
        values: dict[str, Floats] = {}
        cost = 0.0
        for sign, names in ((1.0, flows.taking), (-1.0, flows.giving)):
            for name in names:
                price, weight = parameters[f"{name}_price"], parameters.get(f"{name}_weight", 0.0)
                most = parameters.get(f"{name}_max", np.inf)
                size, most = (most, 1.0) if flows.are_shares else (1.0, most)
                slope = price + sign * size * (pull_price + 2 * pull_weight * move)
                curvature = 2 * (weight + pull_weight * size**2) + 1e-300
                values[name] = flow = np.minimum(np.maximum(-slope / curvature, 0.0), most)
                move = move + sign * size * flow
                cost += float((price + weight * flow) @ flow)
        objective = cost + float((pull_price + pull_weight * move) @ move)
        return Solution(values | {"move": move}, objective, 0, 0.0)
