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


def main(argv: Sequence[str] | None = None) -> int:
    # The arrays are small: BLAS threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not fail in an ASCII locale
    argv = sys.argv[1:] if argv is None else argv
    arguments = _parser(argv[0] if argv else None).parse_args(argv)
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


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="edgewatt", description="Plans and controls a site's batteries and PV."
    )
    parser.add_argument("--version", action="version", version=f"edgewatt {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    points = {point.name: point for point in entry_points(group="edgewatt.commands")}
    for name in [chosen] if chosen in points else sorted(points):
        command: Command = points[name].load()
        subparser = subparsers.add_parser(
            name,
            help=command.summary,
            description=command.summary,
            epilog=f"example:\n  {command.example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.configure(subparser)
        subparser.set_defaults(run=command.run)
    return parser
