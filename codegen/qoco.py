"""Generates C for a model with cvxpygen's QOCO back end."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

from cvxpygen import Generator

from codegen.model import Model

C_SOURCES = Path(__file__).parent / "c"
_SETTINGS = {"QDLDL_INT_TYPE": "int", "QDLDL_FLOAT_TYPE": "double", "QDLDL_BOOL_TYPE": "unsigned char"}
_SETTINGS["QDLDL_INT_TYPE_MAX"] = "INT_MAX"


def generate(model: Model, folder: Path) -> tuple[list[Path], list[Path], dict[str, Any]]:
    """Returns sources, include folders and the layout for the manifest."""
    generator = Generator(solver="QOCO")
    with contextlib.redirect_stdout(io.StringIO()):
        generator.generate(model.problem, str(folder), wrapper=False)
    canon, sizes = generator.canon, generator.solver_interface.canon_constants
    root = folder / "c"
    for template in root.rglob("*.h.in"):
        text = template.read_text().replace("#cmakedefine IS_LINUX", "#define IS_LINUX")
        text = re.sub(
            r"@(\w+)@", lambda match: _SETTINGS.get(match[1], "0"), re.sub("#cmakedefine.*", "", text)
        )
        (root / "include" / template.stem).write_text(text)
    info = canon.parameter_info
    changing = [name for name, changes in canon.parameter_canon.p_id_to_changes.items() if changes]
    (root / "include" / "sizes.h").write_text(
        "".join(f"#define EW_{name.upper()} {sizes[name]}\n" for name in "npm")
        + f"#define EW_PARAMETERS {info.flat_usp.size - 1}\n"
        + "#define EW_CANONICALIZE "
        + " ".join(f"cpg_canonicalize_{name}();" for name in changing)
        + "\n"
    )
    answer = {n: [int(i[0]), len(i)] for n, i in canon.prim_variable_info.name_to_indices.items()}
    positions = {constraint.id: index for index, constraint in enumerate(model.problem.constraints)}
    for name, constraint in model.duals.items():
        vector, indices = canon.dual_variable_info.name_to_indices[f"d{positions[constraint.id]}"]
        answer[name] = [int(sizes["n"] + sizes["p"] * (vector == "z") + indices[0]), len(indices)]
    layout = {
        "parameters": {n: [int(c), info.name_to_size_usp[n]] for c, n in info.col_to_name_usp.items()},
        "answer": answer,
        "answer_size": int(sizes["n"] + sizes["p"] + sizes["m"]),
    }
    skipped = ("cpg_example.c", "timer_windows.c", "timer_macos.c")
    sources = [path for path in sorted(root.rglob("*.c")) if path.name not in skipped]
    includes = sorted({path.parent for path in root.rglob("*.h")})
    return [C_SOURCES / "qoco_entry.c", *sources], [C_SOURCES, *includes], layout
