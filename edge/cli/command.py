"""What a sub-command is, and the flags that mean the same in all of them.

A module that defines commands imports nothing heavy at its top: `--help` loads them all.
"""

import argparse
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from edge.errors import InputError
from edge.series.options import DateOrder, DecimalMark, Edge, ReadOptions, ValueKind

if TYPE_CHECKING:
    from edge.series.series import Series

_SERIES = (
    "CSV with time,load_kw,pv_kw,import_price,export_price, a portal's export, or a YAML list of sources"
)


@dataclass(frozen=True)
class Command:
    summary: str
    example: str
    configure: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], int]


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")


def add_series(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument("--series", type=Path, metavar="FILE", required=required, help=_SERIES)


def add_series_files(parser: argparse.ArgumentParser) -> None:
    """`--series` once or more, with the reader's flags. `given_series` reads them."""
    text = f"{_SERIES}; repeat it for load, PV and prices in separate files"
    parser.add_argument("--series", type=Path, metavar="FILE", required=True, action="append", help=text)
    add_reading(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    # argparse would take the value of `--timezone -08:00` for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument_group("what a series file does not say").add_argument
    add("--column", metavar="C", action="append", help="its name or number; several are added up")
    add("--unit", metavar="U", help="W, kW, MW, Wh, kWh, MWh, or a price's such as EUR/MWh")
    add("--timezone", metavar="Z", help="of stamps with no offset: Europe/Berlin, UTC or +10:00")
    add("--stamps", choices=get_args(Edge), help="which edge of its interval a stamp marks")
    add("--where", metavar="COLUMN=VALUE", action="append", help="read only such rows; may be repeated")
    add("--date-order", choices=get_args(DateOrder), help="of day, month and year")
    add("--decimal", choices=get_args(DecimalMark), help="the decimal mark")
    add("--values", choices=get_args(ValueKind), help="energy in each interval, or a cumulative counter")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--encoding", metavar="NAME", help="such as cp1250")


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    from edge.series.zones import parse_zone

    try:
        zone = parse_zone(arguments.timezone) if arguments.timezone else None
    except ValueError as error:
        raise InputError(f"--timezone: {error}.") from None
    where = [text.partition("=") for text in arguments.where or ()]
    if lone := [name for name, sign, _ in where if not sign]:
        raise InputError(f"--where: {lone[0]!r} has no value. Write COLUMN=VALUE.")
    plain = ("unit", "stamps", "date_order", "decimal", "values", "sheet", "encoding")
    return ReadOptions(
        column=tuple(arguments.column or ()),
        timezone=zone,
        where=tuple((name, value) for name, _, value in where),
        **{name: getattr(arguments, name) for name in plain},
    )


def given_series(arguments: argparse.Namespace, zone: tzinfo) -> "Series":
    """Says on standard error what was assumed."""
    from edge.cli.output import note
    from edge.series.reader import read_files

    options = read_options(arguments)
    if len(arguments.series) > 1 and (options.column or options.unit or options.where):
        raise InputError(
            "--column, --unit and --where are about one file. For several, name them in a YAML list of "
            "sources, as in `load_kw: {file: meter.csv, unit: kWh}`, and give that as --series."
        )
    series = read_files(arguments.series, zone, options)
    for assumed in series.notes:
        note(f"assumed: {assumed}")
    return series


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write a page with plots and the bill"
    )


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
