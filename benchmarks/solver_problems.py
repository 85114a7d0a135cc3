"""Seeded sites and situations that try the solver, the cone problem, and their judge. Tests use them too."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from codegen.model import Model
from codegen.problems.site import site_model
from codegen.reference import ReferenceSolver
from edge.errors import SolverError
from edge.policies import BatteryState, Situation
from edge.policies.site_parameters import SiteParameters
from edge.site.schema import Site
from edge.solvers.interface import Parameters
from edge.solvers.structure import SiteStructure

ODDITIES = (
    "zero prices",
    "equal prices",
    "one price both ways",
    "negative prices",
    "price spikes",
    "no export",
    "tight import",
    "full battery",
    "empty battery",
    "outside its bounds",
    "zero-size battery",
    "absent battery",
    "lossless battery",
    "final SoC",
    "late in the step",
    "closed flows",
)


def instances(structure: SiteStructure, count: int, seed: int = 0) -> Iterator[tuple[set[str], Parameters]]:
    """Sites from 1 kW to 10 MW, each with its oddities. Most have at least one."""
    for index in range(count):
        random = np.random.default_rng([seed, index])
        odd = {name for name in ODDITIES if random.random() < 0.12}
        size_kw = 10 ** random.uniform(0, 4)
        site = _site(structure, size_kw, odd, random)
        values = SiteParameters(site, _situation(site, structure.steps, size_kw, odd, random)).values
        for key in structure.battery_names:
            if "closed flows" in odd:  # as the search for a physical plan leaves them
                charging, closed = random.random((2, structure.steps)) < 0.5
                values[f"{key}_charge_max"] = values[f"{key}_charge_max"] * ~(closed & ~charging)
                values[f"{key}_discharge_max"] = values[f"{key}_discharge_max"] * ~(closed & charging)
            if "zero-size battery" in odd:
                for suffix in ("initial", "inside_min", "inside_max", "outside_min", "outside_max"):
                    values[f"{key}_{suffix}"] = 0.0
        yield odd, values


def _site(structure: SiteStructure, size_kw: float, odd: set[str], random: np.random.Generator) -> Site:
    devices: dict[str, Any] = {"main": {"kind": "meter"}}
    for name in structure.battery_names:
        kw = size_kw * 10 ** random.uniform(-1, 0.3)
        efficiencies = (1.0, 1.0) if "lossless battery" in odd else random.uniform(0.8, 0.99, 2).tolist()
        devices[name] = {
            "kind": "battery",
            "capacity_kwh": kw * 10 ** random.uniform(-0.5, 1),
            "max_charge_kw": kw,
            "max_discharge_kw": kw * random.uniform(0.5, 1.5),
            "charge_efficiency": efficiencies[0],
            "discharge_efficiency": efficiencies[1],
            "self_discharge_per_day": float(random.choice([0, 0, 0.001, 0.05])),
            "soc_min": float(random.choice([0, 0.1, 0.3])),
            "soc_max": float(random.choice([0.8, 0.9, 1])),
            "wear_cost_per_kwh": float(random.choice([0, 0, 0.02, 0.2])),
        }
    for name in structure.pv_names:
        rating = size_kw * random.uniform(0.2, 3)
        devices[name] = {"kind": "pv", "rated_kw": rating, "curtailable": bool(random.random() < 0.8)}
    grid = {side: size_kw * random.uniform(0.5, 3) for side in ("import", "export") if random.random() < 0.7}
    if "no export" in odd:
        grid["export"] = 0.0
    if "tight import" in odd:
        grid["import"] = size_kw * random.uniform(0.05, 0.5)
    return Site.model_validate(
        {
            "name": "seeded",
            "grid": {f"{side}_limit_kw": kw for side, kw in grid.items()},
            "rules": {
                rule: bool(random.random() < 0.85) for rule in ("charge_from_grid", "export_from_battery")
            },
            "devices": devices,
            "inverters": {
                f"hybrid{index}": {"devices": members, "max_kw": size_kw * random.uniform(0.2, 2)}
                for index, members in enumerate(structure.inverters)
            },
        }
    )


def _situation(
    site: Site, steps: int, size_kw: float, odd: set[str], random: np.random.Generator
) -> Situation:
    step_s = float(random.choice([60, 300, 900, 900, 1800, 3600]))
    day = 2 * np.pi * (random.random() + np.arange(steps) * step_s / 86400)
    sun = np.maximum(-np.cos(day), 0) * random.uniform(0.3, 1, steps) * random.random()
    market = 0.08 + 0.05 * np.sin(2 * day + random.uniform(0, 6)) + random.normal(0, 0.015, steps)
    if random.random() < 0.5:  # one price for four steps makes ties
        market = np.repeat(market[::4], 4)[:steps]
    if "equal prices" in odd:
        market[:] = 0.08
    if "negative prices" in odd:
        market -= 0.3 * np.maximum(-np.cos(day), 0.2)
    if "price spikes" in odd:
        market[random.integers(0, steps, 3)] *= 1000
    fee = 0.0 if "one price both ways" in odd else random.uniform(0.01, 0.2)
    priced = "zero prices" not in odd

    batteries = {}
    for name, battery in site.batteries.items():
        socs = {
            "full battery": battery.soc_max,
            "empty battery": battery.soc_min,
            "outside its bounds": float(random.choice([0, 1])),
        }
        soc = next(
            (socs[key] for key in socs if key in odd), random.uniform(battery.soc_min, battery.soc_max)
        )
        live = random.choice([1, 1, 1, 1, 0.3, 0], 2)
        batteries[name] = BatteryState(
            soc, battery.max_charge_kw * live[0], battery.max_discharge_kw * live[1]
        )
    return Situation(
        0.0,
        step_s,
        size_kw * np.maximum(0.4 - 0.2 * np.cos(day) + random.normal(0, 0.15, steps), 0),
        {name: pv.rated_kw * sun for name, pv in site.pvs.items()},
        (market + fee) * priced,
        market * priced,
        dict(list(batteries.items())["absent battery" in odd :]),
        elapsed_s=step_s - 10 ** random.uniform(-1, 1.7) if "late in the step" in odd else 0.0,
        soc_final=random.random() if "final SoC" in odd else None,
    )


def reactive_part(power: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """An inverter that covers the site's reactive load within its apparent power. The rest is billed."""
    steps = power.size
    reactive, billed = cp.Variable(steps, name="reactive"), cp.Variable(steps, name="billed_reactive")
    limit = cp.Parameter(steps, name="apparent_max")
    return cp.Parameter(name="reactive_price") * cp.sum(billed), [
        reactive + billed == cp.Parameter(steps, name="reactive_load"),
        billed >= 0,
        cp.SOC(limit, cp.vstack([power, reactive]), axis=0),
    ]


def cone_model(structure: SiteStructure) -> Model:
    """The site, with `reactive_part` on its first battery."""
    model = site_model(structure)
    flows = model.problem.var_dict
    cost, constraints = reactive_part(flows["battery0_charge"] - flows["battery0_discharge"])
    objective = cp.Minimize(model.problem.objective.expr + cost)
    return Model(cp.Problem(objective, model.problem.constraints + constraints), model.duals)


def cone_parameters(values: Parameters) -> Parameters:
    """A power factor of 0.9, and an inverter of no more kVA than the battery has kW, so the limit binds."""
    rating = max(np.max(values["battery0_charge_max"]), np.max(values["battery0_discharge_max"]), 0.01)
    reactive_load = 0.48 * np.asarray(values["load"])
    return {**values, "apparent_max": rating, "reactive_load": reactive_load, "reactive_price": 0.1}


class Judge:
    """Finds optima with Clarabel. Where it misses its tolerance, HiGHS or a looser Clarabel is asked."""

    def __init__(self, model: Model) -> None:
        self.second_opinions = 0
        self._problem = model.problem
        tight: dict[str, Any] = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
        self._first = ReferenceSolver(model, "CLARABEL", warm_start=False, **tight)
        self._second = ReferenceSolver(
            model, "HIGHS" if model.problem.is_lp() else "CLARABEL", reuse=False, warm_start=False
        )

    def optimum(self, values: Parameters) -> float:
        with contextlib.suppress(SolverError), warnings.catch_warnings(action="ignore"):
            objective = self._first.solve(values).objective
            if self._problem.status == cp.OPTIMAL:
                return objective
        self.second_opinions += 1
        return self._second.solve(values).objective
