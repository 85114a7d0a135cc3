"""`edgewatt codegen` on a gateway: it cannot build, so it proves the bundle's solver, or refuses it."""

import argparse

from edge.cli.command import Command, add_site


def add_site_and_policy(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--policy", choices=["mpc", "admm"], help="whose solvers, in place of the site's")


def _run(arguments: argparse.Namespace) -> int:
    from edge.site.loader import load_site
    from edge.solvers.agents import needed_structures
    from edge.solvers.prebuilt import prebuilt_solver

    for structure in needed_structures(load_site(arguments.site), arguments.policy):
        print(prebuilt_solver(structure))
    return 0


CODEGEN = Command(
    "check that a site's solver is installed", "edgewatt codegen site.yaml", add_site_and_policy, _run
)
