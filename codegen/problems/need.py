"""A charger or a deferrable load: a device that must take some energy between two times."""

from collections.abc import Collection

import cvxpy as cp
import numpy as np

from codegen.problems.part import Part, absolute_cost, priced_flow, shared_flow


def need(name: str, steps: int, terms: Collection[str] = ()) -> Part:
    """Any number of needs, one after the other, as one account of the energy that is still owed.

        owed[t] = carry[t] * owed[t-1] + wanted[t] - length[t] * (take[t] - give[t]),   owed >= 0

    A need's first step has `carry` 0 and its energy as `wanted`. What is owed after its last step is its
    shortfall, and only that has a price. The price rises with the shortfall, so that needs share one.
    Of a need that outlasts the horizon, a part may be `deferred` at the price that it will then cost.
    With the term `discharge` a car may `give`, and a bound on `owed` says how far. With `firm`, that bound
    limits the shortfall. With `moving`, each step's power costs its distance from the `preferred`.
    """
    lends = "discharge" in terms
    owed = priced_flow(f"{name}_owed", steps, bounded=lends or "firm" in terms, quadratic=True)
    deferred = shared_flow(f"{name}_deferred", 1)
    signs = {"take": 1, "give": -1} if lends else {"take": 1}
    flows = {flow: shared_flow(f"{name}_{flow}", steps) for flow in signs}

    def energy(flow: str) -> cp.Expression:
        (share,) = flows[flow].power.variables()
        return cp.multiply(cp.Parameter(steps, name=f"{name}_{flow}_energy"), share)

    carried = cp.multiply(cp.Parameter(steps - 1, name=f"{name}_carry"), owed.power[:-1])
    account = owed.power + cp.hstack([np.zeros(steps - 1), deferred.power]) == (
        cp.hstack([np.zeros(1), carried])
        + cp.Parameter(steps, name=f"{name}_wanted")
        - sum(sign * energy(flow) for flow, sign in signs.items())
    )
    power = sum(sign * flows[flow].power for flow, sign in signs.items())
    part = Part(power, deferred.cost, [account, *deferred.constraints]).plus(owed, *flows.values())
    if "moving" not in terms:
        return part
    return part.plus(
        absolute_cost(f"{name}_move", part.power - cp.Parameter(steps, name=f"{name}_preferred"))
    )
