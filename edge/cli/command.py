"""What a sub-command is, and the flags that mean the same in all of them.

A module that defines commands imports nothing heavy at its top: `--help` loads them all.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

from edge.errors import InputError


@dataclass(frozen=True)
class Command:
    summary: str
    example: str
    configure: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], int]


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")


def add_series(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    columns = "time,load_kw,pv_kw,import_price,export_price"
    parser.add_argument("--series", type=Path, metavar="FILE", required=required, help=f"CSV with {columns}")


def add_start(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    text = "an ISO time; with no offset it is the site's local time"
    parser.add_argument("--start", metavar="TIME", required=required, help=text)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document instead of a table")


def start_time(text: str, zone: tzinfo) -> float:
    from edge.series.series import parse_time

    try:
        return parse_time(text, zone)
    except ValueError as error:
        raise InputError(f"--start: {error}.") from None
