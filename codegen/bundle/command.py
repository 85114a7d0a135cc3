"""`edgewatt bundle`."""

import argparse
import re
from pathlib import Path

from edge.cli.command import Command, add_site
from edge.cli.output import note


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add("--target", choices=["host", "aarch64"], default="host", help="the gateway's processor")
    add("--out", type=Path, metavar="DIR", help="the bundle's folder (default: dist/NAME-TARGET)")
    add("--series", type=Path, metavar="FILE", help="prices to run on, for a site with no tariff")
    add("--wheels", type=Path, metavar="DIR", help="more wheels to install: plug-ins, or the requirements")


def _run(arguments: argparse.Namespace) -> int:
    from codegen.bundle.pack import write_bundle
    from codegen.bundle.site_files import gateway_needs
    from edge.site.loader import load_site

    site = load_site(arguments.site)
    needs = gateway_needs(arguments.site)
    name = re.sub(r"[^A-Za-z0-9]+", "-", site.name).strip("-") or "site"
    out = arguments.out or Path("dist") / f"{name}-{arguments.target}"
    write_bundle(
        site,
        arguments.site,
        out,
        target=arguments.target,
        series=arguments.series,
        wheels=arguments.wheels,
        progress=lambda stage: note(f"solver: {stage}"),
    )
    if unlinked := [name for name, device in site.devices.items() if device.link is None]:
        note(f"warning: the service will not start until each of these has a link: {', '.join(unlinked)}.")
    if site.planning_policies and site.tariff is None and arguments.series is None:
        note("warning: the gateway will have no prices, and so no plan. Add a tariff, or pass --series.")
    for need in needs:
        note(f"The gateway must have {need}.")
    note("Copy the folder to the gateway, and run there: sudo sh install.sh")
    print(out)
    return 0


BUNDLE = Command(
    "pack all that a gateway needs", "edgewatt bundle site.yaml --target aarch64", _configure, _run
)
