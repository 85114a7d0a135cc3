"""`edgewatt codegen`."""

import argparse
from pathlib import Path

from edge.cli.command import Command, add_site
from edge.cli.output import note


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--target", choices=["host", "aarch64"], default="host", help="the processor to build for"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder to keep the solver's folder in")
    parser.add_argument(
        "--backend",
        metavar="NAME",
        help="kernel, qoco, qocogen or osqp (default: EDGEWATT_BACKEND, else kernel)",
    )


def _run(arguments: argparse.Namespace) -> int:
    from codegen.build import build_site_solver
    from edge.site.loader import load_site
    from edge.solvers.structure import SiteStructure

    structure = SiteStructure.of(load_site(arguments.site))
    folder = build_site_solver(
        structure,
        arguments.out,
        lambda stage: note(f"{structure.label}: {stage}"),
        backend=arguments.backend,
        target=arguments.target,
    )
    print(folder)
    return 0


CODEGEN = Command("generate and compile a site's solver", "edgewatt codegen site.yaml", _configure, _run)
