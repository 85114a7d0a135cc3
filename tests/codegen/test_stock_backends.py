"""cvxpygen's own back ends, each on a sequence: as generated, they go wrong from the second solve on."""

import pytest

from benchmarks.solver_problems import Judge, instances
from codegen.build import build_site_solver, build_solver
from codegen.problems.site import site_model
from edge.errors import InputError, SolverError
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure
from tests.codegen import problems


def assert_right_or_refused(folder, model, inputs, most_refused):
    solver, judge, refused = GeneratedSolver(folder), Judge(model), 0
    for values in inputs:
        try:
            assert solver.solve(values).objective == pytest.approx(judge.optimum(values), rel=1e-5, abs=1e-5)
        except SolverError:
            refused += 1
    assert refused <= most_refused
    with pytest.raises(SolverError, match="reached its limit of 1 iterations"):
        GeneratedSolver(folder, max_iterations=1).solve(inputs[0])


# OSQP, a first-order method, does not reach 1e-6 on every linear problem.
@pytest.mark.parametrize(("backend", "most_refused"), [("qoco", 0), ("qocogen", 0), ("osqp", 10)])
def test_a_site(backend, most_refused, tmp_path):
    structure = SiteStructure(3, 1, 1)
    folder = build_site_solver(structure, tmp_path, backend=backend)
    inputs = [values for _, values in instances(structure, 40)]
    assert_right_or_refused(folder, site_model(structure), inputs, most_refused)


@pytest.mark.parametrize(
    ("backend", "make"),
    [("qoco", problems.cones), ("qocogen", problems.portfolio), ("osqp", problems.portfolio)],
)
def test_a_quadratic_problem(backend, make, tmp_path):
    inputs = [problems.draw(make(), seed) for seed in range(10)]
    assert_right_or_refused(build_solver(make(), tmp_path, backend=backend), make(), inputs, 0)


def test_osqp_takes_no_cone(tmp_path):
    with pytest.raises(InputError, match="osqp takes no second-order cone"):
        build_solver(problems.cones(), tmp_path, backend="osqp")
