"""Where generated solvers are kept, and how one is asked for."""

import hashlib
import importlib.util
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from edge.errors import InputError, SolverError
from edge.solvers.agents import AgentStructure
from edge.solvers.manifest import Manifest, UnusableSolver, this_machine
from edge.solvers.structure import SiteStructure

BACKENDS = ("kernel", "qoco", "qocogen", "osqp")

# The files in `codegen` that decide a site solver's code. A change to any other rebuilds nothing.
_COMMON_SOURCES = ("problems/*.py", "canonical.py", "tables.py", "source.py", "toolchain.py", "c/*.[ch]")
_KERNEL_SOURCES = ("kernel/*.py", "c/kernel/*.[ch]")
_STOCK_SOURCES = ("stock.py", "c/stock/*.[ch]")


def solver_root() -> Path:
    """`EDGEWATT_SOLVERS` if set, else `generated/` in a checkout, else the user's cache."""
    if chosen := os.environ.get("EDGEWATT_SOLVERS"):
        return Path(chosen)
    checkout = Path(__file__).parents[2]
    if (checkout / "pyproject.toml").is_file() and (checkout / "generated").is_dir():
        return checkout / "generated"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "edgewatt" / "solvers"


def chosen_backend(name: str | None = None) -> str:
    """`name` if given, else `EDGEWATT_BACKEND` if set, else our kernel."""
    backend = name or os.environ.get("EDGEWATT_BACKEND") or BACKENDS[0]
    if backend not in BACKENDS:
        place = "backend" if name else "EDGEWATT_BACKEND"
        raise InputError(f"{place}: {backend!r} is not a back end. Use one of {', '.join(BACKENDS)}.")
    return backend


def structure_name(structure: SiteStructure) -> str:
    return f"{structure.label}-{hashlib.sha256(repr(structure).encode()).hexdigest()[:8]}"


def folder_name(structure: SiteStructure, backend: str | None = None, machine: str | None = None) -> str:
    """With no generator installed, it ends in `*`: a solver that any generator built elsewhere will do."""
    backend = chosen_backend(backend)
    return (
        f"{structure_name(structure)}-{backend}-{machine or this_machine()}-{generator_hash(backend) or '*'}"
    )


def check_structure(folder: Path, manifest: Manifest, structure: str | None) -> None:
    """A folder's name proves nothing: it may have been renamed."""
    if manifest.structure != structure:
        built_for = manifest.structure or "another problem"
        raise UnusableSolver(folder, f"it is built for {built_for}, and this site needs {structure}")


def find_solver(structure: SiteStructure) -> Path | None:
    """The folder of a solver that is built, whole, and fit for this processor."""
    return _search(structure)[0]


def codegen_command(site_path: Path, *flags: str) -> list[str]:
    """The command that builds a site's solver. It runs as a child, so cvxpy never enters this process."""
    return [sys.executable, "-m", "edge", "codegen", *flags, "--", str(site_path)]


def ensure_solver(structure: SiteStructure, site_path: Path) -> Path:
    """Find the solver, or build it with progress on standard error. One that is unusable is built again."""
    if folder := find_solver(structure):
        return folder
    policy = "admm" if isinstance(structure, AgentStructure) else "mpc"  # the file may name another
    subprocess.run(codegen_command(site_path, "--policy", policy), stdout=subprocess.DEVNULL, check=False)
    folder, refusal = _search(structure)
    if folder is None:
        refused = f" {refusal.folder} is refused: {refusal.cause}." if refusal else ""
        raise SolverError(f"The solver for {site_path} could not be built; the cause is above.{refused}")
    return folder


@cache
def generator_hash(backend: str) -> str | None:
    spec = importlib.util.find_spec("codegen")
    if spec is None or spec.origin is None:
        return None
    digest = hashlib.sha256()
    for pattern in _COMMON_SOURCES + (_KERNEL_SOURCES if backend == "kernel" else _STOCK_SOURCES):
        for path in sorted(Path(spec.origin).parent.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


def _search(structure: SiteStructure) -> tuple[Path | None, UnusableSolver | None]:
    refusal = None
    for folder in sorted(solver_root().glob(folder_name(structure))):
        try:
            check_structure(folder, Manifest.read_runnable(folder), structure_name(structure))
        except UnusableSolver as error:
            refusal = error
        else:
            return folder, None
    return None, refusal
