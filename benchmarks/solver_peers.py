"""The routes to a solution that are timed against ours, each with the settings that are tried for it."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from benchmarks.solver_piqp import DirectPiqp
from benchmarks.solver_problems import reactive_part
from codegen.canonical import canonicalise
from codegen.kernel.form import NO_BOUND, kernel_form
from codegen.model import Model
from codegen.reference import ReferenceSolver
from edge.solvers.interface import Parameters

ACCURACY = 1e-6


@dataclass(frozen=True)
class Route:
    """`make` returns something with a `solve` that takes each of `inputs`."""

    make: Callable[[], Any]
    inputs: Sequence[Any]
    settings: str = ""


def lean_model(varying: frozenset[str], first: Parameters) -> Model:
    """One battery and one PV inverter as a user would write them: six variables a step, and hard bounds.

    What does not vary over the sequence is a constant.
    """
    steps = np.size(first["load"])

    def given(name: str) -> Any:
        return cp.Parameter(np.shape(first[name]), name=name) if name in varying else first[name]

    names = ("battery0_charge", "battery0_discharge", "pv0_curtailed", "import", "export")
    charge, discharge, curtailed, bought, sold = flows = [cp.Variable(steps, name=name) for name in names]
    energy = cp.Variable(steps, name="energy")
    kept = cp.hstack([given("battery0_initial"), given("battery0_retention") * energy[:-1]])
    added = cp.multiply(given("battery0_gain"), charge) - cp.multiply(given("battery0_drain"), discharge)
    constraints = [
        energy == kept + added,
        given("load") + charge - discharge + curtailed - given("pv0_available") == bought - sold,
        energy >= given("battery0_inside_min"),
        energy <= given("battery0_inside_max"),
    ]
    cost = -given("battery0_final_worth") * energy[-1]
    for flow in flows:
        constraints += [flow >= 0, flow <= given(f"{flow.name()}_max")]
        cost += given(f"{flow.name()}_price") @ flow
    if "apparent_max" in first:
        reactive_cost, reactive_constraints = reactive_part(charge - discharge)
        cost, constraints = cost + reactive_cost, constraints + reactive_constraints
    return Model(cp.Problem(cp.Minimize(cost), constraints))


def lean_form(sequence: Sequence[Parameters]) -> Callable[[], Model]:
    first = sequence[0]
    varying = (
        name for name in first if any(not np.array_equal(each[name], first[name]) for each in sequence)
    )
    return partial(lean_model, frozenset(varying), first)


def clarabel_routes(form: Callable[[], Model], sequence: Sequence[Parameters]) -> list[Route]:
    fixed = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), ACCURACY) | {"presolve_enable": False}
    tried = _grid(iterative_refinement_enable=(True, False), equilibrate_enable=(True, False))
    return [Route(partial(_cvxpy, form, "CLARABEL", fixed | each), sequence, _text(each)) for each in tried]


def highs_routes(form: Callable[[], Model], sequence: Sequence[Parameters]) -> list[Route]:
    fixed = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), ACCURACY)
    tried = _grid(presolve=("on", "off"), simplex_strategy=(1, 4), warm_start=(True, False))
    return [Route(partial(_cvxpy, form, "HIGHS", fixed | each), sequence, _text(each)) for each in tried]


def piqp_routes(form: Callable[[], Model], sequence: Sequence[Parameters]) -> list[Route]:
    fixed = dict.fromkeys(("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), ACCURACY)
    first, changes = _piqp_arrays(form(), sequence)
    tried = _grid(
        kkt_solver=("sparse_ldlt", "sparse_ldlt_eq_cond", "sparse_ldlt_cond", "sparse_multistage"),
        preconditioner_iter=(0, 10),
        tau=(0.99, 0.999),
    )
    return [Route(partial(DirectPiqp, first, fixed | each), changes, _text(each)) for each in tried]


def _cvxpy(form: Callable[[], Model], solver: str, options: dict[str, Any]) -> ReferenceSolver:
    return ReferenceSolver(form(), solver, **options)


def _piqp_arrays(model: Model, sequence: Sequence[Parameters]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Bounds as bounds, and variables along time, as its multistage back end needs."""
    problem = canonicalise(model)
    form = kernel_form(problem)
    shape, places = (form.b.shape[0], form.c.shape[0]), (form.A.rows, form.A.columns)
    pattern = sparse.csr_matrix((np.ones(len(form.A)), places), shape)
    order = reverse_cuthill_mckee((pattern.T @ pattern).tocsr(), symmetric_mode=True)
    arrays = []
    for values in sequence:
        flat = np.ones(problem.parameter_count + 1)
        for name, slot in problem.parameters.items():
            flat[slot.span] = values[name]
        lower, upper = (form.lower @ flat)[order], (form.upper @ flat)[order]
        arrays.append(
            {
                "c": (form.c @ flat)[order],
                "A": sparse.csc_matrix((form.A.values @ flat, places), shape)[:, order].sorted_indices(),
                "b": form.b @ flat,
                "x_l": np.where(lower > -NO_BOUND, lower, -np.inf),
                "x_u": np.where(upper < NO_BOUND, upper, np.inf),
            }
        )
    varying = [
        name for name, first in arrays[0].items() if any((each[name] != first).sum() for each in arrays)
    ]
    no_curvature = sparse.csc_matrix((shape[1], shape[1]))
    return {"P": no_curvature, **arrays[0]}, [{name: each[name] for name in varying} for each in arrays]


def _grid(**choices: Sequence[Any]) -> list[dict[str, Any]]:
    return [dict(zip(choices, chosen, strict=True)) for chosen in itertools.product(*choices.values())]


def _text(settings: dict[str, Any]) -> str:
    return " ".join(f"{name}={value}" for name, value in settings.items())
