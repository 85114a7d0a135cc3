"""Builds a model into a folder that holds a shared library and its manifest."""

import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from codegen import qoco
from codegen.problems.site import site_model
from edge.errors import SolverError
from edge.solvers import cache
from edge.solvers.structure import SiteStructure


def build_site_solver(
    structure: SiteStructure, root: Path | None = None, progress: Callable[[str], None] = lambda _: None
) -> Path:
    """The solver's folder. It appears whole or not at all, and two processes build it only once."""
    root = root or cache.solver_root()
    root.mkdir(parents=True, exist_ok=True)
    folder = root / cache.folder_name(structure)
    with FileLock(root / f".{folder.name}.lock"):
        if folder.exists():
            return folder
        compiler = shutil.which(os.environ.get("CC", "cc"))
        if compiler is None:
            raise SolverError("No C compiler was found. Install one: apt install build-essential.")
        with tempfile.TemporaryDirectory(dir=root, prefix=".building-") as scratch:
            staged = Path(scratch) / "solver"
            staged.mkdir()
            progress("generating C")
            sources, includes, layout = qoco.generate(site_model(structure), Path(scratch) / "source")
            progress("compiling")
            flags = ["-O2", "-shared", "-fPIC", *(f"-I{path}" for path in includes)]
            command = [compiler, *flags, *map(str, sources), "-lm", "-o", str(staged / "solver.so")]
            result = subprocess.run(command, capture_output=True, text=True, check=False)
            if result.returncode:
                raise SolverError(f"The C compiler failed:\n{result.stderr[-2000:]}")
            (staged / "manifest.json").write_text(json.dumps({"format": 1, **layout}, indent=1))
            staged.rename(folder)
    return folder
