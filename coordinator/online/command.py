"""`edgewatt online`."""

import argparse
from pathlib import Path

from edge.cli.command import Command, add_json, add_start
from edge.errors import InputError

_OF_REPLAY = ("start", "days", "compare", "trace", "report", "json")


def _configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("microgrid", type=Path, metavar="MICROGRID", help="the microgrid's file")
    add_start(parser, required=False)
    add("--days", type=float, metavar="N", help="replay this many times 24 hours from --start; default 1")
    text = "also run the greedy and offline benchmarks, and the controller with the network ignored"
    add("--compare", action="store_true", help=text)
    add("--trace", type=Path, metavar="FILE", help="write each step as CSV")
    add("--report", type=Path, metavar="FILE.html", help="write a page with plots")
    add_json(parser)
    add("--live", action="store_true", help="give orders to the gateways, in place of a replay")
    add("--state-dir", type=Path, metavar="DIR", help="for --live; default: MICROGRID.online beside the file")
    text = "only check the file for --live, and that the sites' default limits hold the voltage together"
    add("--check", action="store_true", help=text)


def _run(arguments: argparse.Namespace) -> int:
    if arguments.live or arguments.check:
        if given := [name for name in _OF_REPLAY if getattr(arguments, name) not in (None, False)]:
            raise InputError(f"--{given[0]} is for a replay. Leave it out, or --live and --check.")
        from coordinator.online.live import run_live

        return run_live(arguments.microgrid, arguments.state_dir, only_check=arguments.check)
    if arguments.start is None:
        raise InputError("Give --start TIME to replay the file's series, or --live to control its gateways.")
    if arguments.state_dir:
        raise InputError("--state-dir is for --live: a replay keeps nothing. Leave it out.")
    from coordinator.online.summary import run_replay

    return run_replay(arguments)


ONLINE = Command(
    "control a microgrid step by step, with no forecast",
    "edgewatt online microgrid.yaml --start 2025-06-18 --days 4 --compare",
    _configure,
    _run,
)
