"""The primal problems as the paper writes them, in angles and kW, for Clarabel to judge the dual by."""

import cvxpy as cp
import numpy as np
from pypower.case14 import case14

from coordinator.averaging.grid import Grid
from coordinator.network.matpower import case_network

STEP_H = 1 / 12


def ieee14(limit_kw, balancing=range(14)):
    network = case_network(case14(), "case14")
    return Grid(network, np.broadcast_to(limit_kw, len(network.lines)).astype(float), balancing)


def gusts(seed, windows=1, steps=12, nodes=14):
    walk = np.random.default_rng(seed).standard_normal((windows, steps, nodes)).cumsum(axis=1)
    return walk - walk.mean(axis=1, keepdims=True)


def window(grid, stores, net_kw, capacity_kwh, start_kwh, target_kwh):
    """Returns the cost, the constraints, and storage's powers, the imbalances and the flows."""
    network, steps = grid.network, len(net_kw)
    incidence = np.zeros((len(network.lines), network.nodes))
    for line, (start, end) in enumerate(network.ends):
        incidence[line, [start, end]] = 1, -1
    susceptance = np.diag([1 / (line.impedance_pu.imag * abs(line.ratio)) for line in network.lines])
    power, angle = cp.Variable((steps, len(stores.nodes))), cp.Variable((steps, network.nodes))
    flow = angle @ incidence.T @ susceptance
    imbalance = net_kw + power @ np.eye(network.nodes)[stores.nodes] + flow @ incidence
    constraints = [angle[:, 0] == 0]
    stored = start_kwh
    for step in range(steps):
        stored = stored + STEP_H * power[step]
        constraints += [stored >= 0, stored <= capacity_kwh]
        if stores.c_rate:
            constraints.append(cp.abs(power[step]) <= stores.c_rate * capacity_kwh)
    if target_kwh is not None:
        constraints.append(stored == target_kwh)
    constraints += [cp.abs(flow[:, line]) <= grid.limit_kw[line] for line in grid.rated]
    constraints += [imbalance[:, node] == 0 for node in range(network.nodes) if node not in grid.balancing]
    cost = STEP_H * (cp.sum_squares(imbalance) + stores.wear * cp.sum_squares(power)) / 2
    return cost, constraints, (power, imbalance, flow)


def solve(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return problem.value


def joint(grid, existing, net_kw, cost_kw2h, most_kwh, soc, returns):
    """Capacities and all windows' operation in one problem. Returns the capacities and the whole cost."""
    capacity = cp.Variable(len(existing.nodes))
    bounded = np.flatnonzero(np.isfinite(most_kwh))
    total = cost_kw2h @ (capacity - existing.capacity_kwh)
    constraints = [capacity >= existing.capacity_kwh, *(capacity[at] <= most_kwh[at] for at in bounded)]
    for each in net_kw:
        cost, more, _ = window(
            grid, existing, each, capacity, soc * capacity, soc * capacity if returns else None
        )
        total, constraints = total + cost, constraints + more
    value = solve(total, constraints)
    return capacity.value, value
