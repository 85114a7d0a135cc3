"""`edgewatt series`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge.cli.command import Command, add_json, add_reading, read_options
from edge.cli.output import check_output, print_json, print_table, write_output

if TYPE_CHECKING:
    from edge.series.channels import Channel
    from edge.series.series import Series

_LISTED_GAPS = 100


def _configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="CSV, TSV, xlsx, or a YAML list of sources")
    add_reading(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write what was read as a plain series file")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from edge.series.combine import combine
    from edge.series.reader import channels_in, files_read
    from edge.series.vocabulary import COLUMNS

    check_output("--out", arguments.out, files_read([arguments.file]))
    options = read_options(arguments)
    channels, notes = channels_in(arguments.file, None, options)
    if arguments.out:
        series = combine(channels, str(arguments.file), notes, options.timezone)
        notes = list(series.notes)
        write_output("--out", arguments.out, _csv(series))
    ranks = ["load_kw", "import_kw", "grid_kw", *COLUMNS, None]
    described = [_describe(each) for each in sorted(channels, key=lambda each: ranks.index(each.role))]
    if len(described) > 1:
        notes.append(
            f"of {len(described)} series, {described[0]['column']!r} comes first (--column, --where)"
        )
    if arguments.json:
        print_json(described[0] | {"assumed": notes, "columns": described})
    else:
        _print(described, notes)
    return 0


def _utc(time: float) -> str:
    from edge.series.series import iso

    return iso(time).replace("+00:00", "Z")


def _describe(channel: Channel) -> dict[str, Any]:
    from edge.series.combine import gaps_of

    gaps = gaps_of(channel)
    long = [gap for gap in gaps if not gap.is_short]
    minutes = channel.step_s and channel.step_s / 60
    totals = {"price": ("mean_price_per_kwh", channel.mean), "other": ("mean", channel.mean)}
    key, total = totals.get(channel.unit.kind, ("sum_kwh", channel.sum_kwh))
    return {
        "column": channel.name,
        "read_as": channel.role,
        "unit": channel.unit.name,
        "counter": channel.is_counter,
        "timezone": str(channel.zone) if channel.zone else None,
        "first_start": _utc(channel.starts[0]),
        "last_start": _utc(channel.starts[-1]),
        "step_minutes": int(minutes) if minutes and minutes.is_integer() else minutes,
        "intervals": len(channel.starts),
        "missing": channel.missing,
        key: float(f"{total:.12g}"),
        "short_gaps": len(gaps) - len(long),
        "long_gaps": len(long),
        "long_gap_times": [{"from": _utc(gap.start), "to": _utc(gap.end)} for gap in long[:_LISTED_GAPS]],
    }


def _print(described: list[dict[str, Any]], notes: list[str]) -> None:
    def cells(each: dict[str, Any]) -> list[str]:
        if "sum_kwh" in each:
            total = f"{each['sum_kwh']:,.3f} kWh"
        else:
            total = f"mean {each.get('mean', each.get('mean_price_per_kwh')):.5g}" + "/kWh" * (
                "mean" not in each
            )
        step = f"{each['step_minutes']:g} min" if each["step_minutes"] else "irregular"
        unit = each["unit"] + " counter" * each["counter"]
        counts = ("" if each[key] is None else f"{each[key]:,}" for key in ("intervals", "missing"))
        return [repr(each["column"])[1:-1], each["read_as"] or "", unit, step, *counts, total]

    header = ["column", "read as", "unit", "step", "intervals", "missing", "in all"]
    print_table(header, map(cells, described), text_columns=4)
    first, last = (
        min(each["first_start"] for each in described),
        max(each["last_start"] for each in described),
    )
    zones = ", ".join(sorted({each["timezone"] for each in described if each["timezone"]}))
    print(f"\nIntervals start from {first} to {last}." + f" Stamps were read in {zones}." * bool(zones))
    for each in described:
        if each["short_gaps"]:
            print(f"{each['column']!r}: {each['short_gaps']} short gaps, which plans and back-tests fill")
        for gap in each["long_gap_times"][:5]:
            print(f"{each['column']!r}: no values from {gap['from']} to {gap['to']}")
        if each["long_gaps"] > 5:
            print(f"{each['column']!r}: {each['long_gaps'] - 5} more long gaps")
    for note in notes:
        print(f"assumed: {note}")


def _csv(series: Series) -> str:
    import math

    lines = [",".join(["time", *series.columns])]
    for row, values in enumerate(zip(*(column.tolist() for column in series.columns.values()), strict=True)):
        cells = ("" if math.isnan(value) else f"{value:.10g}" for value in values)
        lines.append(",".join([_utc(series.start + row * series.step_s), *cells]))
    return "\n".join(lines) + "\n"


SERIES = Command(
    "read a meter or price export, and show what was found and assumed",
    "edgewatt series export.csv --timezone Europe/Berlin",
    _configure,
    _run,
)
