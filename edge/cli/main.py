"""Finds the sub-commands, runs one, and turns errors into messages and exit statuses."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points

from edge import __version__
from edge.cli.command import Command
from edge.errors import EdgewattError

GROUPS = {
    "to try it, on your own data too": ("demo", "series", "backtest", "plan", "forecast"),
    "to commission a site": ("init", "schema", "check", "scan", "probe", "codegen", "bundle"),
    "to operate it": ("run", "agent", "status", "token"),
    "to test on the bench": ("hil", "hil-firmware"),
    "to coordinate many sites": ("powerflow", "coordinate", "fleet"),
    "to run or design a microgrid": ("schedule", "online", "size-storage"),
    "to repeat a paper's experiment": ("study",),
}


def main(argv: Sequence[str] | None = None) -> int:
    # The arrays are small: BLAS threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not fail in an ASCII locale
    argv = sys.argv[1:] if argv is None else argv
    arguments = build_parser(argv[0] if argv else None).parse_args(argv)
    try:
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except EdgewattError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def build_parser(chosen: str | None = None) -> argparse.ArgumentParser:
    """Where `chosen` names a command, no other is imported."""
    points = {point.name: point for point in entry_points(group="edgewatt.commands")}
    commands: dict[str, Command] = {
        name: points[name].load() for name in ([chosen] if chosen in points else sorted(points))
    }
    parser = argparse.ArgumentParser(
        prog="edgewatt",
        description="Plans and controls a site's batteries, PV, EV chargers and loads.",
        epilog=_overview(commands),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"edgewatt {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True, help="one of those below")
    for name, command in commands.items():
        subparser = subparsers.add_parser(
            name,
            description=command.summary,
            epilog=f"example:\n  {command.example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.configure(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def _overview(commands: dict[str, Command]) -> str:
    others = tuple(name for name in commands if not any(name in names for names in GROUPS.values()))
    sections = []
    for title, names in (GROUPS | {"more": others}).items():
        if lines := [f"  {name:<13} {commands[name].summary}" for name in names if name in commands]:
            sections.append("\n".join([f"{title}:", *lines]))
    return "\n\n".join(sections)
