"""What the generator takes: a CVXPY problem, and names for the duals that a caller wants back."""

from dataclasses import dataclass, field

import cvxpy as cp


@dataclass(frozen=True)
class Model:
    """A DPP problem. Parameters and variables are known to callers by their CVXPY names."""

    problem: cp.Problem
    duals: dict[str, cp.Constraint] = field(default_factory=dict)
