"""A PV inverter."""

import cvxpy as cp

from codegen.problems.part import Part, priced_flow


def pv(name: str, steps: int) -> Part:
    """Gives what is `available`, less what is `curtailed`. PV that cannot be curtailed has a zero bound."""
    curtailed = priced_flow(f"{name}_curtailed", steps)
    available = cp.Parameter(steps, name=f"{name}_available")
    return Part(curtailed.power - available, curtailed.cost, curtailed.constraints)
