"""Problems that are not a site: each takes another path through the generator and the kernel."""

import cvxpy as cp
import numpy as np

from codegen.model import Model


def proximal():
    """A battery's step in ADMM: a parameter multiplies the quadratic."""
    power, energy = cp.Variable(24, name="power"), cp.Variable(24, name="energy")
    weight, pull = cp.Parameter(nonneg=True, name="weight"), cp.Parameter(24, name="pull")
    balance = energy == cp.hstack([0.5, energy[:-1]]) + 0.25 * power
    cost = weight * cp.sum_squares(power) - pull @ power + 0.05 * cp.norm1(cp.diff(power))
    constraints = [balance, cp.abs(power) <= 1, energy >= 0, energy <= 1]
    return Model(cp.Problem(cp.Minimize(cost), constraints), {"worth": balance})


def portfolio():
    """Maximises, with a dense P, a constant in the objective, a declared sign and a long row."""
    root = np.random.default_rng(0).normal(size=(12, 12))
    shares, returns = cp.Variable(12, nonneg=True, name="shares"), cp.Parameter(12, name="returns")
    budget = cp.sum(shares) == 1
    gain = returns @ shares - cp.quad_form(shares, root.T @ root / 12) + 3 * cp.Parameter(name="bonus") + 7
    return Model(cp.Problem(cp.Maximize(gain), [budget, shares <= 0.5]), {"budget": budget})


def least_squares():
    """No constraint at all, and a matrix for a parameter."""
    x = cp.Variable(5, name="x")
    error = cp.Parameter((9, 5), name="matrix") @ x - cp.Parameter(9, name="target")
    return Model(cp.Problem(cp.Minimize(cp.sum_squares(error))))


def cones():
    """Cones of 2, 3, 5 and 41 rows."""
    x, target = cp.Variable(40, name="x"), cp.Parameter(40, name="target")
    total = cp.sum(x) == cp.Parameter(name="total")
    constraints = [total, cp.norm(x[:2]) <= 1, cp.norm(x[2:6]) <= 0.5, cp.SOC(cp.Constant(0.3), x[6:7])]
    cost = cp.norm(x - target) + 0.1 * cp.sum_squares(x)
    return Model(cp.Problem(cp.Minimize(cost), constraints), {"total_price": total})


def apex():
    """Most groups end at zero, the cone's tip."""
    groups = cp.Variable((4, 6), name="groups")
    cost = cp.sum_squares(groups - cp.Parameter((4, 6), name="target")) / 2 + 2 * cp.sum(
        cp.norm(groups, axis=0)
    )
    return Model(cp.Problem(cp.Minimize(cost)))


def peak():
    """A free variable in every row, bounds that are scaled or repeated, and an equality that is redundant."""
    flow, level = cp.Variable(30, name="flow"), cp.Variable(name="level")
    load = cp.Parameter(30, name="load")
    ceiling = load + flow <= level
    constraints = [
        ceiling,
        2 * flow <= 1,
        flow <= 0.8,
        -4 * flow <= 3,
        cp.sum(flow) == 0,
        2 * cp.sum(flow) == 0,
    ]
    return Model(
        cp.Problem(cp.Minimize(level + 0.01 * cp.sum_squares(flow)), constraints), {"ceiling": ceiling}
    )


def free_linear():
    """A linear problem in which no variable has a bound."""
    x = cp.Variable(6, name="x")
    error = cp.Parameter((20, 6), name="matrix") @ x - cp.Parameter(20, name="target")
    return Model(cp.Problem(cp.Minimize(cp.norm1(error))))


def feeder():
    """Branch flows on a line of buses, with the rotated cones of their relaxation."""
    buses, resistance = 15, 0.004
    flow, current, voltage = (cp.Variable(buses, name=name) for name in ("flow", "current", "voltage"))
    fed = cp.Variable(buses, name="fed", bounds=[-0.1, 0.1])
    upstream = cp.hstack([1, voltage[:-1]])
    constraints = [
        flow
        == cp.hstack([flow[1:], 0]) + resistance * current + 0.1 * cp.Parameter(buses, name="load") - fed,
        voltage == upstream - 2 * resistance * flow + resistance**2 * current,
        cp.SOC(current + upstream, cp.vstack([2 * flow, current - upstream]), axis=0),
        voltage >= 0.8,
    ]
    return Model(cp.Problem(cp.Minimize(cp.sum(current) + cp.sum_squares(fed)), constraints))


ALL = (proximal, portfolio, least_squares, cones, apex, peak, free_linear, feeder)


def draw(model, seed):
    random = np.random.default_rng(seed)
    values = {each: random.normal(size=each.shape) for each in model.problem.parameters()}
    return {each.name(): abs(value) + 0.01 if each.is_nonneg() else value for each, value in values.items()}
