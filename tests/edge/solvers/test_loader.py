"""The loader: what it refuses to load, what it refuses to solve, and what it refuses to believe."""

import dataclasses
import json
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.solver_problems import instances
from codegen.build import build_site_solver
from codegen.toolchain import Toolchain
from edge.errors import SolverError
from edge.solvers.generated import GeneratedSolver
from edge.solvers.interface import Solution
from edge.solvers.manifest import LIBRARY, MANIFEST, Manifest, Slot
from edge.solvers.structure import SiteStructure

STRUCTURE = SiteStructure(24, 1, 1)
INPUTS = [values for _, values in instances(STRUCTURE, 40)]


@pytest.fixture(scope="module")
def built():
    return build_site_solver(STRUCTURE, backend="kernel")


@pytest.fixture
def folder(built, tmp_path):
    return shutil.copytree(built, tmp_path / "solver")


def edit_json(folder, **changes):
    (folder / MANIFEST).write_text(json.dumps(json.loads((folder / MANIFEST).read_text()) | changes))


def rewrite(folder, **changes):
    dataclasses.replace(Manifest.read(folder), **changes).write(folder)


def flip_a_bit(folder):
    content = bytearray((folder / LIBRARY).read_bytes())
    content[len(content) // 2] ^= 1
    (folder / LIBRARY).write_bytes(content)


def recompile(folder, file, old, new):
    manifest, path = Manifest.read(folder), folder / "source" / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    Toolchain.of("host").compile(folder / "source", folder / LIBRARY)
    manifest.write(folder)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (shutil.rmtree, "manifest.json: No such file"),
        (lambda folder: (folder / LIBRARY).unlink(), "solver.so: No such file"),
        (lambda folder: (folder / MANIFEST).write_bytes(b"\xff{"), "manifest.json is damaged"),
        (lambda folder: (folder / MANIFEST).write_text("[]"), "manifest.json is damaged"),
        (flip_a_bit, "the checksum differs"),
        (lambda folder: edit_json(folder, answer={"import": [0, [24]]}), "the checksum differs"),
        (lambda folder: edit_json(folder, abi=1), "it has ABI 1"),
        (lambda folder: rewrite(folder, machine="riscv64"), "it is built for riscv64"),
        (lambda folder: rewrite(folder, features=["avx9"]), "it needs avx9"),
        (lambda folder: rewrite(folder, parameters={"load": Slot(0, (24,))}), "of different problems"),
        (lambda folder: recompile(folder, "entry.c", "return EW_ABI", "return 99"), "library has ABI 99"),
    ],
)
def test_an_unusable_solver_is_refused_by_name(folder, damage, cause):
    damage(folder)
    with pytest.raises(SolverError, match=cause) as caught:
        GeneratedSolver(folder)
    assert str(caught.value).startswith(f"{folder}: ") and "edgewatt codegen" in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_parameter_that_is_not_finite_is_named(built, bad):
    solver = GeneratedSolver(built)
    for name, value in INPUTS[0].items():
        spoilt = np.array(value, ndmin=1)
        spoilt[-1] = bad
        with pytest.raises(SolverError, match=f"'{name}' is {bad} at index {len(spoilt) - 1}"):
            solver.solve({**INPUTS[0], name: spoilt.reshape(np.shape(value))})


def test_a_missing_or_misshapen_input_is_named(built):
    solver = GeneratedSolver(built)
    with pytest.raises(SolverError, match="'load' is missing"):
        solver.solve({name: value for name, value in INPUTS[0].items() if name != "load"})
    with pytest.raises(SolverError, match=r"'load' does not fit. Give numbers of shape \(24,\)"):
        solver.solve({**INPUTS[0], "load": np.zeros(25)})
    with pytest.raises(SolverError, match="start is of another problem"):
        solver.solve(INPUTS[0], Solution({}, 0.0, 0, 0.0, np.zeros(3)))
    with pytest.raises(ValueError, match="tolerance"):
        GeneratedSolver(built, tolerance=1e-3)


def test_it_stops_at_the_iteration_cap_and_says_so(built):
    with pytest.raises(SolverError, match="reached its limit of 3 iterations"):
        GeneratedSolver(built, max_iterations=3).solve(INPUTS[0])


@pytest.mark.parametrize(
    "fault",
    [
        "answer[3] += 1e-4;",
        "answer[EW_VARIABLES + 3] += 1e-4;",
        "answer[3] = NAN;",
        "answer[EW_VARIABLES + EW_ROWS - 1] = NAN;",
    ],
)
def test_a_back_end_that_is_wrong_is_not_believed(folder, built, fault):
    ending = "*iterations = s.iterations;"
    recompile(folder, "iteration.c", ending, f"{ending} {fault} return EW_SOLVED;")
    GeneratedSolver(built).solve(INPUTS[0])
    with pytest.raises(SolverError, match="residuals"):
        GeneratedSolver(folder).solve(INPUTS[0])


def test_a_solution_outlives_the_next_solve(built):
    solver = GeneratedSolver(built)
    first = solver.solve(INPUTS[0])
    kept = first.values["import"].copy()
    assert not np.array_equal(solver.solve(INPUTS[1]).values["import"], kept)
    assert np.array_equal(first.values["import"], kept)


def test_a_warm_start_never_changes_the_optimum(built):
    solver, last = GeneratedSolver(built), None
    for values in INPUTS:
        last = solver.solve(values, last)
        assert last.objective == pytest.approx(solver.solve(values).objective, rel=1e-7, abs=1e-7)
    for junk in (np.nan, 1e300):
        start = dataclasses.replace(last, point=np.full_like(last.point, junk))
        assert solver.solve(INPUTS[-1], start).objective == pytest.approx(last.objective, rel=1e-7, abs=1e-7)


def test_threads_share_one_library(built):
    def answers(_):
        solver = GeneratedSolver(built)
        return [solver.solve(values).point.tobytes() for values in INPUTS * 5]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answers, range(4))) == [answers(0)] * 4


def test_solving_imports_only_numpy(built):
    program = """
import pathlib, pickle, sys
from edge.solvers.generated import GeneratedSolver
GeneratedSolver(pathlib.Path(sys.argv[1])).solve(pickle.load(sys.stdin.buffer))
print(*{name.partition(".")[0] for name in sys.modules})
"""
    loaded = subprocess.check_output([sys.executable, "-c", program, built], input=pickle.dumps(INPUTS[0]))
    assert "numpy" in loaded.decode().split()
    assert not {"cvxpy", "cvxpygen", "scipy", "pandas", "pydantic", "codegen"} & set(loaded.decode().split())
