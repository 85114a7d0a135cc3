"""Writes a folder of C that is one whole solver: our entry point and check, a back end, and the tables."""

import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np

from codegen.canonical import Canonical, canonicalise
from codegen.kernel.schedule import add_kernel_tables
from codegen.model import Model
from codegen.stock import add_stock_backend
from codegen.tables import Tables

_C = Path(__file__).parent / "c"


def write_source(model: Model, backend: str, folder: Path) -> Canonical:
    model = _digestible(model)
    problem = canonicalise(model)
    folder.mkdir()
    tables = _problem_tables(problem)
    files = list(_C.glob("*.[ch]"))
    if backend == "kernel":
        add_kernel_tables(tables, problem)
        files += (_C / "kernel").glob("*.[ch]")
    else:
        add_stock_backend(model, problem, backend, folder / "cvxpygen")
        files += [_C / "stock" / "stock.h", _C / "stock" / f"{backend}_backend.c"]
    tables.write(folder, "kernel.h" if backend == "kernel" else "problem.h")
    for path in files:
        shutil.copyfile(path, folder / path.name)
    return problem


def _digestible(model: Model) -> Model:
    """cvxpygen fails on an empty constraint and on none, and a repeated one shifts its numbering of duals."""
    distinct = {each.id: each for each in model.problem.constraints if each.size}
    constraints = list(distinct.values()) or [cp.Constant(0) <= 1]
    return Model(cp.Problem(model.problem.objective, constraints), model.duals)


def _problem_tables(problem: Canonical) -> Tables:
    tables = Tables()
    tables.sizes(
        parameters=problem.parameter_count,
        variables=problem.variables,
        rows=problem.rows,
        equalities=problem.equalities,
        inequalities=problem.inequalities,
        cones=len(problem.cones),
        p_entries=len(problem.P),
        a_entries=len(problem.A),
        maximise=problem.maximise,
    )
    for name, entries in (("p", problem.P.by_diagonal()), ("a", problem.A.by_diagonal())):
        tables.matrix(name, entries)
    for name, matrix in (("c", problem.c), ("d", problem.d), ("b", problem.b)):
        tables.map(f"{name}_map", matrix)
    tables.indices("cone_sizes", problem.cones)
    spans = [(problem.parameters[name].span, sign) for name, sign in problem.signs.items()]
    signs = [(span.stop - span.start, span.start, sign) for span, sign in spans if span.stop > span.start]
    tables.records("ew_sign", "signs", *np.array(signs, np.int64).reshape(-1, 3).T)
    return tables
