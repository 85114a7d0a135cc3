"""Where generated solvers are kept, and how one is asked for."""

import hashlib
import importlib.util
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from edge.errors import SolverError
from edge.solvers.structure import SiteStructure


def solver_root() -> Path:
    """`EDGEWATT_SOLVERS` if set, else `generated/` in a checkout, else the user's cache."""
    if chosen := os.environ.get("EDGEWATT_SOLVERS"):
        return Path(chosen)
    checkout = Path(__file__).parents[2]
    if (checkout / "pyproject.toml").is_file() and (checkout / "generated").is_dir():
        return checkout / "generated"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "edgewatt" / "solvers"


def folder_name(structure: SiteStructure) -> str:
    return f"{structure.label}-{hashlib.sha256(repr(structure).encode()).hexdigest()[:8]}-{_generator_hash()}"


def find_solver(structure: SiteStructure) -> Path | None:
    """The folder of a solver that is already built."""
    folder = solver_root() / folder_name(structure)
    return folder if folder.is_dir() else None


def codegen_command(site_path: Path) -> list[str]:
    """The command that builds a site's solver. It runs as a child, so cvxpy never enters this process."""
    return [sys.executable, "-m", "edge", "codegen", str(site_path)]


def ensure_solver(structure: SiteStructure, site_path: Path) -> Path:
    """Find the solver, or build it with progress on standard error."""
    if folder := find_solver(structure):
        return folder
    subprocess.run(codegen_command(site_path), stdout=subprocess.DEVNULL, check=False)
    if folder := find_solver(structure):
        return folder
    raise SolverError(f"The solver for {site_path} could not be built; the cause is above.")


@cache
def _generator_hash() -> str:
    spec = importlib.util.find_spec("codegen")
    digest = hashlib.sha256()
    if spec and spec.origin:
        for path in sorted(Path(spec.origin).parent.rglob("*")):
            if path.suffix in (".py", ".c", ".h"):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:8]
