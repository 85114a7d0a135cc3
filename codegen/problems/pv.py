"""A PV inverter."""

from collections.abc import Collection

import cvxpy as cp

from codegen.problems.part import Part, priced_flow


def pv(name: str, steps: int, terms: Collection[str] = ()) -> Part:
    """Gives what is `available`, less what is `curtailed`. PV that cannot be curtailed has a zero bound.

    With the term `quadratic`, what is curtailed costs its square.
    """
    curtailed = priced_flow(f"{name}_curtailed", steps, quadratic="quadratic" in terms)
    available = cp.Parameter(steps, name=f"{name}_available")
    return Part(curtailed.power - available, curtailed.cost, curtailed.constraints)
