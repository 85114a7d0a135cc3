"""A generator."""

from collections.abc import Collection

import cvxpy as cp

from codegen.problems.part import Part, priced_flow


def generator(name: str, steps: int, terms: Collection[str] = ()) -> Part:
    """Gives an `output` up to its rating at a price, which with the term `quadratic` rises with it.

    With the term `ramp`, `|output[t] - output[t-1]| <= ramp[t]`, starting from its `initial` output.
    """
    output = priced_flow(f"{name}_output", steps, quadratic="quadratic" in terms)
    constraints = list(output.constraints)
    if "ramp" in terms:
        change, ramp = cp.Variable(steps, name=f"{name}_change"), cp.Parameter(steps, name=f"{name}_ramp")
        before = cp.hstack([cp.Parameter(1, name=f"{name}_initial"), output.power[:-1]])
        constraints += [output.power == before + change, change <= ramp, change >= -ramp]
    return Part(-output.power, output.cost, constraints)
