"""The judges of a plan: an exact mixed-integer model on HiGHS, and a replay on the plant.

The model is in kW and kWh, and shares nothing with `codegen.problems`. Its limits are hard.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from edge.arrays import Floats
from edge.policies import Plan, Situation
from edge.policies.plan import bill
from edge.site.schema import Site
from hil.plant import Plant


class Optimum(NamedTuple):
    """Bill and wear. The two differ only where time ran out."""

    found: float
    lower_bound: float


class Replay(NamedTuple):
    cost: float  # bill and wear
    grid_kw: Floats
    device_kw: dict[str, Floats]
    soc: dict[str, Floats]


def optimum(site: Site, situation: Situation, time_limit_s: float = 60.0) -> Optimum | None:
    """The least cost that ends at `soc_final` or more; None if no plan keeps every limit."""
    steps, hours = len(situation.load_kw), situation.hours
    reach_kw = np.abs(situation.load_kw) + sum(situation.pv_kw.values())
    reach_kw += sum(battery.rated_kw for battery in site.batteries.values())
    bought, sold = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
    # Both are off where the grid is at rest, which is when both rules let a battery move.
    importing, exporting = cp.Variable(steps, boolean=True), cp.Variable(steps, boolean=True)
    constraints = [
        importing + exporting <= 1,
        bought <= cp.multiply(np.minimum(reach_kw, site.grid.range_kw[1]), importing),
        sold <= cp.multiply(np.minimum(reach_kw, -site.grid.range_kw[0]), exporting),
    ]
    cost = (situation.import_price * hours) @ bought - (situation.export_price * hours) @ sold
    power = {}
    for name, pv in site.pvs.items():
        power[name] = cp.Variable(steps)
        constraints += [power[name] >= -situation.pv_kw[name]]
        constraints += [power[name] <= (0 if pv.curtailable else -situation.pv_kw[name])]
    for name, state in situation.batteries.items():
        battery = site.batteries[name]
        charge, discharge = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
        charging, soc = cp.Variable(steps, boolean=True), cp.Variable(steps + 1)
        stored_kw = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
        kept = cp.multiply((1 - battery.self_discharge_per_day) ** (hours / 24), soc[:-1])
        constraints += [
            charge <= state.max_charge_kw * charging,
            discharge <= state.max_discharge_kw * (1 - charging),
            soc[0] == state.soc,
            soc[1:] == kept + cp.multiply(hours / battery.capacity_kwh, stored_kw),
            soc[1:] >= battery.soc_min,
            soc[1:] <= battery.soc_max,
            soc[-1] >= situation.final_soc(name),
        ]
        if not site.rules.charge_from_grid:
            constraints.append(charge <= state.max_charge_kw * (1 - importing))
        if not site.rules.export_from_battery:
            constraints.append(discharge <= state.max_discharge_kw * (1 - exporting))
        power[name] = charge - discharge
        cost += battery.wear_cost_per_kwh * hours @ discharge
    for members, max_kw in site.shared_limits:
        constraints.append(cp.abs(sum(power[name] for name in members)) <= max_kw)
    constraints.append(bought - sold == situation.load_kw + sum(power.values()))

    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(solver="HIGHS", mip_rel_gap=0, mip_abs_gap=1e-4, time_limit=time_limit_s)
    if problem.status == cp.INFEASIBLE:
        return None
    report = problem.solver_stats.extra_stats
    return Optimum(problem.value, problem.value - report.objective_function_value + report.mip_dual_bound)


def replay(site: Site, plan: Plan) -> Replay:
    """What happens when ideal devices are given the plan's powers."""
    ahead, plant = plan.situation, Plant(site)
    for name, state in ahead.batteries.items():
        plant.batteries[name].stored_kwh = state.soc * site.batteries[name].capacity_kwh
    steps = len(ahead.load_kw)
    device_kw = {name: np.zeros(steps) for name in plan.device_kw}
    soc = {name: np.zeros(steps) for name in site.batteries}
    for step, hours in enumerate(ahead.hours):
        for name, pv in plant.pvs.items():
            pv.shine(ahead.pv_kw[name][step])
        for name, kw in plan.device_kw.items():
            plant.devices[name].command(kw[step])
        plant.advance(hours * 3600)
        for name in device_kw:
            device_kw[name][step] = plant.devices[name].kw
        for name, battery in plant.batteries.items():
            soc[name][step] = battery.soc
    grid_kw = sum(device_kw.values(), ahead.load_kw)
    cost = bill(grid_kw * ahead.hours, ahead.import_price, ahead.export_price)
    for name, spec in site.batteries.items():
        cost += spec.wear_cost_per_kwh * float(np.maximum(-device_kw[name], 0) @ ahead.hours)
    return Replay(cost, grid_kw, device_kw, soc)
