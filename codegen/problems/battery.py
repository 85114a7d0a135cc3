"""A battery."""

from collections.abc import Collection, Iterator

import cvxpy as cp

from codegen.problems.part import Part, absolute_cost, priced_flow, square_cost


def battery(name: str, steps: int, terms: Collection[str] = ()) -> Part:
    """Storage with losses, self-discharge and wear.

        energy[t] = retention[t] * energy[t-1] + gain[t] * charge[t] - drain[t] * discharge[t]

    Energy is `inside + outside`. `inside` keeps the SoC bounds. `outside` is what lies beyond them: it may
    be no more than an idle battery would have, so idling is always feasible, and its price draws it to zero.
    The last step's energy has a worth, and a soft target. The dual of the balance is the worth of energy.
    With the term `power`, each flow also costs its square.
    """

    def scalar(suffix: str) -> cp.Parameter:
        return cp.Parameter(name=f"{name}_{suffix}")

    def vector(suffix: str, size: int = steps) -> cp.Parameter:
        return cp.Parameter(size, name=f"{name}_{suffix}")

    charge, discharge = (
        priced_flow(f"{name}_{flow}", steps, quadratic="power" in terms) for flow in ("charge", "discharge")
    )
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
    part = Part(charge.power - discharge.power, cost, constraints, {f"{name}_worth": balance}, energy)
    return part.plus(*_stress(name, part.power, energy, terms))


def _stress(name: str, power: cp.Expression, energy: cp.Expression, terms: Collection[str]) -> Iterator[Part]:
    """What hard use costs, each term with its own price:

    swing:   sum (power[t+1] - power[t])²         depth: sum max(deep - energy[t], 0)²
    cycling: sum |power[t+1] - power[t]|
    """
    if "swing" in terms:
        yield square_cost(f"{name}_swing", cp.diff(power))
    if "cycling" in terms:
        yield absolute_cost(f"{name}_cycling", cp.diff(power))
    if "depth" in terms:
        # `shallow` settles on the larger of the energy and `deep`.
        shallow = cp.Variable(energy.size, name=f"{name}_shallow")
        depth = square_cost(f"{name}_depth", shallow - energy)
        yield Part(power, depth.cost, [*depth.constraints, shallow >= cp.Parameter(name=f"{name}_deep")])
