"""What a device adds to a problem, and the pieces that devices are made of."""

from dataclasses import dataclass, field, replace

import cvxpy as cp


@dataclass(frozen=True)
class Part:
    power: cp.Expression  # taken from the site, at each step
    cost: cp.Expression
    constraints: list[cp.Constraint]
    duals: dict[str, cp.Constraint] = field(default_factory=dict)
    energy: cp.Expression | float = 0.0  # what it stores, at each step's end

    def plus(self, *terms: "Part") -> "Part":
        """The same power, under the costs and constraints of `terms` as well."""
        return replace(
            self,
            cost=sum((term.cost for term in terms), self.cost),
            constraints=self.constraints + [each for term in terms for each in term.constraints],
        )


def priced_flow(name: str, steps: int, *, bounded: bool = True, quadratic: bool = False) -> Part:
    """A power from zero up to `NAME_max`, at `NAME_price` a unit and `NAME_weight` a unit squared."""
    flow = cp.Variable(steps, name=name)
    constraints = [flow >= 0]
    if bounded:
        constraints.append(flow <= cp.Parameter(steps, name=f"{name}_max"))
    return Part(flow, _cost(flow, quadratic), constraints)


def shared_flow(name: str, steps: int, *, quadratic: bool = False) -> Part:
    """A share from 0 to 1 of the power `NAME_max`. Its price and weight are for the whole.

    For a device that is often away: its bounds never meet, which saves an interior-point method iterations.
    """
    share = cp.Variable(steps, name=name)
    power = cp.multiply(cp.Parameter(steps, name=f"{name}_max"), share)
    return Part(power, _cost(share, quadratic), [share >= 0, share <= 1])


def absolute_cost(name: str, amount: cp.Expression) -> Part:
    """The sum of `NAME_price * |amount|`."""
    above, below = (cp.Variable(amount.size, name=f"{name}_{side}") for side in ("above", "below"))
    cost = cp.Parameter(amount.size, name=f"{name}_price") @ (above + below)
    return Part(above - below, cost, [amount == above - below, above >= 0, below >= 0])


def square_cost(name: str, amount: cp.Expression) -> Part:
    """The sum of `NAME_weight * amount²`."""
    copy = cp.Variable(amount.size, name=name)
    return Part(amount, _squares(copy), [amount == copy])


def soft_range(name: str, amount: cp.Expression) -> Part:
    """Keeps `amount` from `NAME_min` to `NAME_max`, or pays `NAME_price` for each unit outside.

    Its power equals `amount`, in variables of its own.
    """
    inside = cp.Variable(amount.size, name=f"{name}_inside")
    lowest, highest = (cp.Parameter(amount.size, name=f"{name}_{end}") for end in ("min", "max"))
    outside = absolute_cost(name, amount - inside)
    return Part(
        inside + outside.power, outside.cost, [*outside.constraints, inside >= lowest, inside <= highest]
    )


def _cost(variable: cp.Variable, quadratic: bool) -> cp.Expression:
    linear = cp.Parameter(variable.size, name=f"{variable.name()}_price") @ variable
    return linear + _squares(variable) if quadratic else linear


def _squares(variable: cp.Variable) -> cp.Expression:
    return cp.Parameter(variable.size, name=f"{variable.name()}_weight", nonneg=True) @ cp.square(variable)
