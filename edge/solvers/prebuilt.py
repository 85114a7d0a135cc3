"""`edgewatt codegen` on a gateway: it cannot build, so it proves the bundle's solver, or refuses it."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_site
from edge.errors import SolverError

if TYPE_CHECKING:
    from edge.solvers.structure import SiteStructure


def prebuilt_solver(structure: "SiteStructure") -> Path:
    """The folder of a solver that loads. The error is one line, which names each folder that is refused."""
    from edge.solvers import cache
    from edge.solvers.generated import GeneratedSolver
    from edge.solvers.manifest import Manifest, UnusableSolver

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


def add_site_and_policy(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--policy", choices=["mpc", "admm"], help="whose solvers, in place of the site's")


def _run(arguments: argparse.Namespace) -> int:
    from edge.site.loader import load_site
    from edge.solvers.agents import needed_structures

    for structure in needed_structures(load_site(arguments.site), arguments.policy):
        print(prebuilt_solver(structure))
    return 0


CODEGEN = Command(
    "check that a site's solver is installed", "edgewatt codegen site.yaml", add_site_and_policy, _run
)
