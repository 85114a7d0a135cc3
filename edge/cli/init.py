"""`edgewatt init`."""

import argparse
import os
from pathlib import Path

from edge.cli.command import Command
from edge.errors import InputError


def _configure(parser: argparse.ArgumentParser) -> None:
    text = "the file to write (default: site.yaml); one that exists is left alone"
    parser.add_argument("site", type=Path, nargs="?", default=Path("site.yaml"), metavar="SITE", help=text)
    parser.add_argument("--name", default="home", help="the site's name (default: home)")
    parser.add_argument("--timezone", metavar="ZONE", help="an IANA name (default: this machine's)")
    text = "take the devices from a scan of this address; may be repeated"
    parser.add_argument("--scan", action="append", default=[], metavar="ADDRESS", help=text)


def _run(arguments: argparse.Namespace) -> int:
    import asyncio

    from edge.commissioning.scan import USUAL_UNITS, parse_address, scan
    from edge.commissioning.site_text import site_text

    is_folder = os.path.isdir(arguments.site)  # noqa: PTH112 - Path.is_dir raises for a name that is barred
    path: Path = arguments.site / "site.yaml" if is_folder else arguments.site
    timezone = arguments.timezone or _own_zone()
    if problem := _problem_with(arguments.name, timezone):
        raise InputError(problem)
    addresses = [parse_address(text) for text in arguments.scan]
    found = [device for address in addresses for device in asyncio.run(scan(address, USUAL_UNITS))]
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(site_text(arguments.name, timezone, found))
    except FileExistsError:
        raise InputError(f"{path}: exists already. Name another file, or remove it.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Check the folder.") from None
    print(f"Wrote {path}. Enter your limits, prices and sizes, then run: edgewatt check {path}")
    return 0


def _problem_with(name: str, timezone: str) -> str | None:
    from pydantic import ValidationError

    from edge.site.schema import Site

    try:
        Site.model_validate({"name": name, "timezone": timezone, "devices": {"main": {"kind": "meter"}}})
    except ValidationError as failure:
        error = failure.errors()[0]
        return f"--{error['loc'][0]}: {error['msg'].removeprefix('Value error, ')}."
    return None


def _own_zone() -> str:
    zone = os.environ.get("TZ", "").lstrip(":") or os.path.realpath("/etc/localtime")
    zone = zone.rpartition("zoneinfo/")[2]
    return "UTC" if _problem_with("site", zone) else zone


INIT = Command(
    "write a commented site file", "edgewatt init site.yaml --timezone Europe/Berlin", _configure, _run
)
