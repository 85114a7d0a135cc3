"""The kernel as C: strict C99, under sanitizers, with no heap or globals, and on aarch64."""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from benchmarks.solver_problems import Judge, cone_model, cone_parameters, instances
from codegen.build import build_solver
from codegen.problems.site import site_model
from codegen.source import write_source
from edge.solvers.manifest import LIBRARY, Manifest
from edge.solvers.structure import SiteStructure
from tests.codegen import problems

DRIVER = Path(__file__).with_name("driver.c")
STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wvla", "-Werror")
SOLVED, BAD_PARAMETER = 0, 3


@cache
def case(name):
    """A model, its inputs, and their optima."""
    if name == "site":
        structure = SiteStructure(48, 2, 1, (("battery0", "pv0"),))
        model, inputs = site_model(structure), [values for _, values in instances(structure, 200, seed=5)]
    elif name == "cone site":
        structure = SiteStructure(24, 1, 1)
        model, inputs = (
            cone_model(structure),
            [cone_parameters(each) for _, each in instances(structure, 80, 6)],
        )
    else:
        model = getattr(problems, name)()
        inputs = [problems.draw(model, seed) for seed in range(10)]
    judge = Judge(model)
    return model, inputs, [judge.optimum(each) for each in inputs]


def flatten(slots, inputs):
    flat = np.zeros((len(inputs), max(slot.span.stop for slot in slots.values())))
    for row, values in zip(flat, inputs, strict=True):
        for name, slot in slots.items():
            row[slot.span] = np.ravel(values[name], order="F")
    return flat


def drive(command, flat):
    result = subprocess.run(command, input=flat.tobytes(), capture_output=True, check=False)
    assert (result.returncode, result.stderr.decode()) == (0, "")
    rows = np.array([line.split() for line in result.stdout.decode().splitlines()], float)
    return rows[:, ::2], rows[:, 1::2]


def assert_solves(command, flat, optima):
    statuses, objectives = drive(command, flat)
    assert (statuses == SOLVED).all()
    for column in objectives.T:
        assert column == pytest.approx(optima, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("name", ["site", "cone site", "portfolio", "least_squares", "cones"])
def test_it_is_right_and_clean_under_asan_and_ubsan(name, tool, tmp_path):
    model, inputs, optima = case(name)
    source, program = tmp_path / "source", tmp_path / "program"
    flat = flatten(write_source(model, "kernel", source).parameters, inputs)
    flags = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", *STRICT]
    subprocess.run(
        [tool("gcc"), *flags, f"-I{source}", *source.glob("*.c"), DRIVER, "-lm", "-o", program], check=True
    )
    assert_solves([program], flat, optima)

    flat = flat[:6].copy()
    flat[0, 0], flat[1, -1], flat[2, flat.shape[1] // 2] = np.nan, np.inf, -np.inf
    flat[3], flat[4], flat[5] = 1e308, -1e308, 5e-324
    statuses, objectives = drive([program], flat)
    assert (statuses[:3] == BAD_PARAMETER).all()
    assert np.isfinite(objectives[statuses == SOLVED]).all()


def test_it_has_no_heap_and_no_globals(tool, tmp_path):
    source = tmp_path / "source"
    write_source(case("cone site")[0], "kernel", source)
    command = [tool("gcc"), "-O2", "-fno-stack-protector", "-U_FORTIFY_SOURCE", *STRICT, "-r", "-nostdlib"]
    subprocess.run([*command, *source.glob("*.c"), "-o", tmp_path / "all.o"], check=True)
    listing = subprocess.run(
        [tool("nm"), tmp_path / "all.o"], capture_output=True, text=True, check=True
    ).stdout
    kinds = {line.split()[-1]: line.split()[-2] for line in listing.splitlines()}
    assert kinds["ew_solve"] == "T"
    assert set(kinds.values()) <= set("TtRrU")
    needed = {name for name, kind in kinds.items() if kind == "U"}
    assert needed <= {"memcpy", "memmove", "memset", "sqrt", "_GLOBAL_OFFSET_TABLE_"}


@pytest.mark.parametrize("name", ["site", "cone site"])
def test_it_is_right_on_aarch64(name, tool, tmp_path):
    compiler, qemu = tool("aarch64-linux-gnu-gcc"), tool("qemu-aarch64")
    model, inputs, optima = case(name)
    folder, program = build_solver(model, tmp_path, backend="kernel", target="aarch64"), tmp_path / "program"
    manifest = Manifest.read(folder)
    assert (manifest.machine, manifest.features) == ("aarch64", [])
    subprocess.run([compiler, f"-I{folder / 'source'}", DRIVER, folder / LIBRARY, "-o", program], check=True)
    libc = subprocess.run(
        [compiler, "-print-file-name=libc.so.6"], capture_output=True, text=True, check=True
    )
    command = [qemu, "-L", Path(libc.stdout.strip()).resolve().parents[1], program]
    assert_solves(command, flatten(manifest.parameters, inputs[:40]), optima[:40])
