"""A battery."""

import cvxpy as cp

from codegen.problems.part import Part, priced_flow


def battery(name: str, steps: int) -> Part:
    """Storage with losses, self-discharge and wear.

        energy[t] = retention[t] * energy[t-1] + gain[t] * charge[t] - drain[t] * discharge[t]

    Energy is `inside + outside`. `inside` keeps the SoC bounds. `outside` is what lies beyond them: it may
    be no more than an idle battery would have, so idling is always feasible, and its price draws it to zero.
    The last step's energy has a worth, and a soft target. The dual of the balance is the worth of energy.
    """

    def scalar(suffix: str) -> cp.Parameter:
        return cp.Parameter(name=f"{name}_{suffix}")

    def vector(suffix: str, size: int = steps) -> cp.Parameter:
        return cp.Parameter(size, name=f"{name}_{suffix}")

    charge, discharge = priced_flow(f"{name}_charge", steps), priced_flow(f"{name}_discharge", steps)
    inside = cp.Variable(steps, name=f"{name}_inside")
    outside = cp.Variable(steps, name=f"{name}_outside")
    shortfall = priced_flow(f"{name}_shortfall", 1, bounded=False)
    energy = inside + outside

    kept = cp.hstack([vector("initial", 1), scalar("retention") * energy[:-1]])
    added = cp.multiply(vector("gain"), charge.power) - cp.multiply(vector("drain"), discharge.power)
    balance = energy == kept + added
    constraints = [
        balance,
        *charge.constraints,
        *discharge.constraints,
        inside >= scalar("inside_min"),
        inside <= scalar("inside_max"),
        outside >= vector("outside_min"),
        outside <= vector("outside_max"),
        *shortfall.constraints,
        energy[-1:] + shortfall.power >= scalar("final_min"),
    ]
    cost = charge.cost + discharge.cost + shortfall.cost
    cost += vector("outside_price") @ outside - scalar("final_worth") * energy[-1]
    return Part(charge.power - discharge.power, cost, constraints, {f"{name}_worth": balance})
