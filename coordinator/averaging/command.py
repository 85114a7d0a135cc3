"""`edgewatt size-storage`."""

import argparse
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from edge.cli.command import Command, add_json
from edge.cli.output import note, print_json, print_table
from edge.errors import InputError

if TYPE_CHECKING:
    from coordinator.averaging.advice import Advice

WINDOWS = 100


def _configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="names the network, the series at its buses, and the costs")
    add("--windows", type=int, metavar="N", help=f"how many to draw from the series (default: {WINDOWS})")
    add("--seed", type=int, default=0, metavar="N", help="draws other windows")
    add("--live", action="store_true", help="operate the existing storage: JSON lines in, JSON lines out")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from coordinator.averaging.advice import advise
    from coordinator.averaging.live import Operator
    from coordinator.averaging.settings import Case
    from coordinator.averaging.windows import read_windows

    case = Case.load(arguments.file)
    for assumed in case.grid.network.notes:
        note(f"assumed: {assumed}")
    if not case.grid.rated.size:
        note("assumed: no line has a limit, so all buses are alike (`lines`, `unrated_limit_kw`)")
    if arguments.live:
        for answer in Operator(case).answers(sys.stdin.buffer):
            print_json(answer)
            sys.stdout.flush()
        return 0
    count = min(WINDOWS, case.most_windows) if arguments.windows is None else arguments.windows
    if not 1 <= count <= case.most_windows:
        raise InputError(f"--windows: {count} do not fit this network. Give from 1 to {case.most_windows:,}.")
    if arguments.seed < 0:
        raise InputError(f"--seed: {arguments.seed} is negative. Give 0 or more.")
    windows = read_windows(case, count, arguments.seed)
    for assumed in windows.notes:
        note(f"assumed: {assumed}")
    if any(not record.forecast for bus in case.file.buses.values() for record in bus.records.values()):
        note("assumed: a series with no `forecast` is foreseen exactly, which flatters storage")
    advice = advise(case, windows)
    if arguments.json:
        print_json({"version": 1, **asdict(advice)})
    else:
        _print(advice)
    return 0


def _print(advice: "Advice") -> None:
    paying = [each for each in advice.buses if each.new_kwh]
    verdict = "New storage pays at no bus"
    if paying:
        kwh, gain = sum(each.new_kwh for each in paying), advice.saving_per_year
        verdict = (
            f"On the forecasts, storage pays at {len(paying)} of {len(advice.buses)} buses: "
            f"{kwh:,.1f} kWh for {advice.investment:,.0f}.\n"
            f"In the replay it {'loses' if gain < 0 else 'saves'} {abs(gain):,.0f} a year, after its own cost"
        )
    print(f"{verdict}. This rests on {advice.windows:,} of {advice.windows_in_series:,} windows.\n")
    print_table(
        ["bus", "existing kWh", "new kWh", "peak kW", "one more kWh earns"],
        (
            [
                each.bus,
                *(
                    f"{x:z,.1f}"
                    for x in (each.existing_kwh, each.new_kwh, each.peak_kw, each.break_even_per_kwh)
                ),
            ]
            for each in advice.buses
        ),
    )
    print()
    print_table(
        ["replay, for a year", "imbalance and wear", "shortfall kWh"],
        (
            [each.what, f"{each.cost_per_year:,.0f}", f"{each.shortfall_kwh_per_year:,.0f}"]
            for each in advice.replays
        ),
    )
    if advice.congested:
        print()
        print_table(
            ["line", "limit kW", "at it before", "after"],
            (
                [each.line, f"{each.limit_kw:,.0f}", f"{each.share_before:.1%}", f"{each.share_after:.1%}"]
                for each in advice.congested
            ),
        )


SIZE_STORAGE = Command(
    "say at which buses storage pays, and how much", "edgewatt size-storage averaging.yaml", _configure, _run
)
