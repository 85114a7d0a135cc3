"""`edgewatt codegen`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command
from edge.cli.gateway_codegen import add_site_and_policy
from edge.cli.output import note
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.site.schema import Site
    from edge.solvers.structure import SiteStructure


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site_and_policy(parser)
    text = "the processor to build for; cortex-m7 writes the whole firmware"
    parser.add_argument("--target", choices=["host", "aarch64", "cortex-m7"], default="host", help=text)
    text = "the folder to keep the solver's folder in; for cortex-m7, the firmware's own"
    parser.add_argument("--out", type=Path, metavar="DIR", help=text)
    parser.add_argument(
        "--backend",
        metavar="NAME",
        help="kernel, qoco, qocogen or osqp (default: EDGEWATT_BACKEND, else kernel)",
    )


def _run(arguments: argparse.Namespace) -> int:
    from edge.site.loader import load_site
    from edge.solvers.agents import needed_structures

    site = load_site(arguments.site)
    if arguments.target == "cortex-m7":
        print(_firmware(site, arguments))
        return 0
    policy = arguments.policy or (None if "admm" in site.planning_policies else "mpc")
    if not (structures := needed_structures(site, policy)):
        note("Every agent's step has a closed form: there is nothing to build.")
    for structure in structures:
        print(_library(structure, arguments))
    return 0


def _library(structure: SiteStructure, arguments: argparse.Namespace) -> Path:
    from codegen.build import build_site_solver

    return build_site_solver(
        structure,
        arguments.out,
        lambda stage: note(f"{structure.label}: {stage}"),
        backend=arguments.backend,
        target=arguments.target,
    )


def _firmware(site: Site, arguments: argparse.Namespace) -> Path:
    from codegen.firmware.folder import check_fit, measure, write_firmware
    from edge.firmware.settings import site_id
    from edge.solvers.cache import solver_root

    if arguments.backend not in (None, "kernel"):
        raise InputError("--backend: the firmware runs only the kernel. Leave the flag out.")
    check_fit(site, arguments.site)
    folder: Path = arguments.out or solver_root() / f"firmware-{site_id(site):08x}"
    note("firmware: generating C")
    write_firmware(site, folder)
    note("firmware: compiling")
    flash, ram = measure(folder)
    note(f"firmware: flash {flash / 1000:.1f} kB, RAM {ram / 1000:.1f} kB with the stack, and no heap")
    return folder


CODEGEN = Command("generate and compile a site's solver", "edgewatt codegen site.yaml", _configure, _run)
