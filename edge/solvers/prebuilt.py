"""Finds the solver that a bundle brought."""

from pathlib import Path

from edge.errors import SolverError
from edge.solvers import cache
from edge.solvers.generated import GeneratedSolver
from edge.solvers.manifest import Manifest, UnusableSolver
from edge.solvers.structure import SiteStructure


def prebuilt_solver(structure: SiteStructure) -> Path:
    """The folder of a solver that loads. The error is one line, which names each folder that is refused."""
    root, needed, causes = cache.solver_root(), cache.structure_name(structure), []
    pattern = cache.folder_name(structure)
    for folder in sorted(path for path in root.glob("[!.]*") if path.is_dir()):
        try:
            cache.check_structure(folder, Manifest.read_runnable(folder), needed)
            if not folder.match(pattern):
                raise UnusableSolver(folder, f"its name is not {pattern}")
            GeneratedSolver(folder)
        except UnusableSolver as error:
            causes.append(f"{folder} is refused: {error.cause}")
        else:
            return folder
    raise SolverError(
        f"{'; '.join(causes) or f'{root} holds no solver for {needed}'}. "
        "A gateway cannot build one: run `edgewatt bundle` on a workstation, and install the result."
    )
