"""`edgewatt run`."""

import argparse
import logging
import os
from pathlib import Path
from urllib.parse import quote

from edge.cli.command import Command, add_site


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    text = "where history and what was learnt are kept (default: ~/.local/state/edgewatt/NAME)"
    parser.add_argument("--state-dir", type=Path, metavar="DIR", help=text)
    text = "CSV with prices, for a site with no tariff; it is read again when it changes"
    parser.add_argument("--series", type=Path, metavar="FILE", help=text)
    parser.add_argument(
        "--dry-run", action="store_true", help="read and plan, but write to no device or disk"
    )
    parser.add_argument("--verbose", action="store_true", help="also log every command")


def _run(arguments: argparse.Namespace) -> int:
    from edge.runtime.service import Service, load_live_site

    site = load_live_site(arguments.site)
    if site.is_agent:
        from edge.runtime.agent import prepare_agent

        prepare_agent(site, arguments.site, dry_run=arguments.dry_run)
    # The journal of systemd adds the time itself.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("edgewatt").setLevel(logging.DEBUG if arguments.verbose else logging.INFO)
    service = Service(arguments.site, arguments.series, dry_run=arguments.dry_run)
    service.run(site, arguments.state_dir or _default_state_folder(site.name))
    return 0


def _default_state_folder(site_name: str) -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):  # by systemd
        return Path(given.split(":")[0])
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "edgewatt" / quote(site_name, safe="").replace(".", "%2E")


RUN = Command("control a site's devices", "edgewatt run site.yaml --state-dir state", _configure, _run)
