"""Generates one of cvxpygen's own back ends, for a C compiler alone to build."""

import contextlib
import io
import re
import shutil
from pathlib import Path

from cvxpygen import Generator

from codegen.canonical import Canonical
from codegen.model import Model
from edge.errors import InputError

# What QOCO's CMake would configure.
_CONFIGURED = {
    "QDLDL_INT_TYPE": "int",
    "QDLDL_INT_TYPE_MAX": "INT_MAX",
    "QDLDL_FLOAT_TYPE": "double",
    "QDLDL_BOOL_TYPE": "unsigned char",
}
_UNWANTED = ("cpg_example.c", "timer_windows.c", "timer_macos.c", "runtest.c", "emosqp.c")


def add_stock_backend(model: Model, problem: Canonical, backend: str, folder: Path) -> None:
    """cvxpygen deletes `folder` first, so it must be a new one of ours."""
    if backend == "osqp" and problem.cones:
        raise InputError("backend: osqp takes no second-order cone. Use kernel, qoco or qocogen.")
    if not problem.inequalities and not problem.cones:
        raise InputError(f"backend: {backend} needs a problem with an inequality. Use kernel.")
    generator = Generator(solver=backend.upper())
    # cvxpygen writes names into C as they are.
    for leaf in (*model.problem.parameters(), *model.problem.variables()):
        if not re.fullmatch(r"[A-Za-z]\w*", leaf.name(), re.ASCII):
            raise InputError(
                f"backend: {backend} cannot take the name {leaf.name()!r}. Use a C identifier, or kernel."
            )
    with contextlib.redirect_stdout(io.StringIO()):
        generator.generate(model.problem, str(folder), wrapper=False)
    shutil.rmtree(folder / "cpp")
    root = folder / "c"
    for path in [path for path in root.rglob("*.c") if path.name in _UNWANTED]:
        path.unlink()
    for template in list(root.rglob("*.h.in")):
        text = template.read_text().replace("#cmakedefine IS_LINUX", "#define IS_LINUX")
        text = re.sub(
            r"@(\w+)@", lambda match: _CONFIGURED.get(match[1], "0"), re.sub("#cmakedefine.*", "", text)
        )
        (root / "include" / template.stem).write_text(text)
    changing = [name for name, changes in generator.canon.parameter_canon.p_id_to_changes.items() if changes]
    calls = " ".join(f"cpg_canonicalize_{name}();" for name in changing)
    (root / "include" / "canonicalise.h").write_text(f"#define EW_CANONICALISE {calls}\n")
