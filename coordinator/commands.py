"""`edgewatt study`."""

import argparse
import inspect
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from coordinator.runs import add_runs, asks_for_runs, given_runs
from coordinator.study import load_study, study_names
from edge.cli.command import Command, add_json
from edge.cli.output import check_output, note, print_json, print_table, write_output
from edge.errors import InputError

SYNTHETIC = "With no --data, the series are seeded and synthetic."


def _configure(parser: argparse.ArgumentParser) -> None:
    names = study_names()
    parser.add_argument("name", choices=names, metavar="NAME", help=", ".join(names))
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="measured data; without it, synthetic series"
    )
    parser.add_argument("--full", action="store_true", help="run the full size in place of the quick one")
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write a page with the study's plots"
    )
    add_runs(parser)
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    data = arguments.data
    if data is not None and not data.is_dir():
        raise InputError(f"--data: {data} is not a folder. Name the one that holds sites/ and prices/.")
    check_output("--report", arguments.report, [])
    study = load_study(arguments.name)
    with ExitStack() as stack:
        more = {}
        if "runs" in inspect.signature(study).parameters:
            more["runs"] = stack.enter_context(given_runs(arguments))
        elif asks_for_runs(arguments):
            raise InputError(
                f"{arguments.name} is one run. Leave out --seed, --resume, --workers and --scheduler."
            )
        found = study(data, full=arguments.full, **more)
    if data is None:
        note(SYNTHETIC)
    if arguments.report:
        from coordinator.study_page import study_page

        write_output("--report", arguments.report, study_page(found, [SYNTHETIC] * (data is None)))
    if arguments.json:
        document = {key: value for key, value in asdict(found).items() if key != "plots"}
        print_json({"study": arguments.name, "synthetic": data is None, **document})
        return 0
    print(found.title, end="\n\n")
    print_table(
        ["what", "unit", "paper", "ours"],
        (
            [row.what, row.unit, "" if row.paper is None else f"{row.paper:,.2f}", f"{row.ours:z,.2f}"]
            for row in found.rows
        ),
        text_columns=2,
    )
    print("", *found.notes, sep="\n")
    return 0


STUDY = Command(
    "repeat a paper's experiment, beside the paper's figures", "edgewatt study day-ahead", _configure, _run
)
