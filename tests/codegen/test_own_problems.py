"""A user's own problem, through the same path as a site's."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from codegen.build import build_solver
from codegen.model import Model
from codegen.reference import ReferenceSolver
from edge.errors import InputError, SolverError
from edge.solvers.generated import GeneratedSolver
from tests.codegen import problems

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("make", problems.ALL)
def test_it_agrees_with_clarabel_cold_and_warm(make, tmp_path):
    solver, reference = GeneratedSolver(build_solver(make(), tmp_path)), ReferenceSolver(make(), **TIGHT)
    model, warm, dual_errors = make(), None, []
    for seed in range(25):
        values = problems.draw(model, seed)
        expected, cold, warm = reference.solve(values), solver.solve(values), solver.solve(values, warm)
        for found in (cold, warm):
            assert found.objective == pytest.approx(expected.objective, rel=1e-7, abs=1e-7)
            assert {name: each.shape for name, each in found.values.items()} == {
                name: each.shape for name, each in expected.values.items()
            }
            for name in model.problem.var_dict:
                assert found.values[name] == pytest.approx(expected.values[name], abs=1e-3)
        dual_errors += [np.abs(cold.values[name] - expected.values[name]).max() for name in model.duals]
    # At a degenerate point the duals are not unique, so only most must be Clarabel's.
    assert not model.duals or np.percentile(dual_errors, 40) < 1e-5


def test_a_near_start_saves_iterations(tmp_path):
    solver = GeneratedSolver(build_solver(problems.proximal(), tmp_path))
    values = problems.draw(problems.proximal(), 0)
    last, cold, warm = solver.solve(values), 0, 0
    for _ in range(20):
        values["pull"] = values["pull"] * 0.99 + 0.002
        last = solver.solve(values, last)
        cold, warm = cold + solver.solve(values).iterations, warm + last.iterations
    assert warm < 0.75 * cold


def test_what_has_no_solution_is_never_reported_solved(tmp_path):
    x = cp.Variable(3, name="x")
    low, total, price = (cp.Parameter(name=name) for name in ("low", "total", "price"))
    constraints = [x >= low, x[:2] <= 1, x[0] + x[1] == total]
    solver = GeneratedSolver(
        build_solver(Model(cp.Problem(cp.Minimize(price * x[2]), constraints)), tmp_path)
    )
    fine = {"low": 0.25, "total": 1.0, "price": 2.0}
    for change in ({"low": 1.5}, {"total": 2.001}, {"total": 0.499}, {"price": -0.001}):
        with pytest.raises(SolverError, match="feasible, bounded"):
            solver.solve(fine | change)
    assert solver.solve(fine).objective == pytest.approx(0.5)


def test_a_problem_may_have_no_constraint_or_an_empty_one(tmp_path):
    x = cp.Variable(2, name="x")
    objective = cp.Minimize(cp.sum_squares(x) - cp.Parameter(2, name="pull") @ x)
    for constraints in ([], [x[:0] >= 9, x <= 5]):
        solver = GeneratedSolver(build_solver(Model(cp.Problem(objective, constraints)), tmp_path))
        assert solver.solve({"pull": np.array([2.0, -4.0])}).values["x"] == pytest.approx([1, -2], abs=1e-6)


def test_a_repeated_constraint_does_not_shift_a_dual(tmp_path):
    x = cp.Variable(name="x")
    loose, binding = x <= 9, x >= cp.Parameter(name="floor")
    model = Model(cp.Problem(cp.Minimize(3 * x), [loose, loose, binding, x <= 8]), {"price": binding})
    assert GeneratedSolver(build_solver(model, tmp_path)).solve({"floor": 1.0}).values[
        "price"
    ] == pytest.approx(3)


def test_a_declared_sign_is_held(tmp_path):
    solver = GeneratedSolver(build_solver(problems.proximal(), tmp_path))
    with pytest.raises(SolverError, match=r"'weight' is -1 at index 0\. Keep the sign"):
        solver.solve({"weight": -1.0, "pull": np.zeros(24)})


def test_names_stay_text(tmp_path):
    name = '*/ #error "$(exit 1)" `é`\n'
    x = cp.Variable(name=f"x{name}")
    model = Model(cp.Problem(cp.Minimize(x), [x >= cp.Parameter(name=name)]))
    folder = build_solver(model, tmp_path / "a $(folder) -o")
    assert GeneratedSolver(folder).solve({name: 3.0}).values[f"x{name}"] == pytest.approx(3)
    assert not any("exit 1" in path.read_text() for path in (folder / "source").iterdir())
    with pytest.raises(InputError, match="C identifier"):
        build_solver(model, tmp_path, backend="qoco")


def test_a_changed_model_gets_its_own_solver(tmp_path):
    def least(floor):
        x = cp.Variable(name="x")
        return build_solver(
            Model(cp.Problem(cp.Minimize(x), [x >= floor * cp.Parameter(name="p")])), tmp_path
        )

    assert least(2) == least(2)
    assert [GeneratedSolver(least(floor)).solve({"p": 1.0}).objective for floor in (2, 3)] == pytest.approx(
        [2, 3]
    )


def unsupported():
    x, p = cp.Variable(2, name="x"), cp.Parameter(2, name="p")

    def model(cost, *constraints, **duals):
        return Model(cp.Problem(cp.Minimize(cost), list(constraints)), duals)

    return {
        "not convex": model(-cp.sum_squares(x - p)),
        "not DPP": model(cp.multiply(p, p) @ x),
        "integer": model(p @ cp.Variable(2, integer=True)),
        "needs a variable and a parameter": model(cp.sum_squares(x)),
        "exponential": model(cp.sum(cp.exp(x - p))),
        "declared symmetric": model(cp.sum_squares(cp.Variable((2, 2), symmetric=True) @ p)),
        "'x' is used twice": model(cp.sum_squares(x - p + cp.Variable(2, name="x"))),
        "dual 'stray'": model(cp.sum_squares(x - p), stray=x >= 0),
    }


@pytest.mark.parametrize("cause", unsupported())
def test_what_cannot_be_generated_is_refused_with_its_cause(cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        build_solver(unsupported()[cause], tmp_path)


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("EDGEWATT_SOLVERS", str(tmp_path))
    page = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["solution"].objective == pytest.approx(names["expected"].objective, abs=1e-6)
