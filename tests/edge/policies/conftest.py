from functools import cache

import pytest

from codegen.build import build_site_solver
from codegen.problems.site import site_model
from codegen.reference import ReferenceSolver
from edge.policies import Mpc
from edge.solvers.generated import GeneratedSolver
from edge.solvers.structure import SiteStructure


def planner(solver_for):
    policy = cache(lambda structure: Mpc(solver_for(structure)))
    return lambda site, situation: policy(SiteStructure.of(site, len(situation.load_kw))).plan(
        site, situation
    )


@pytest.fixture(scope="session")
def generated_plan():
    """Plans on a generated solver. Each new structure costs a build."""
    return planner(lambda structure: GeneratedSolver(build_site_solver(structure)))


@pytest.fixture(scope="session")
def reference_plan():
    return planner(lambda structure: ReferenceSolver(site_model(structure)))
