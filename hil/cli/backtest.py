"""`edgewatt backtest`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge.cli.command import (
    Command,
    add_json,
    add_report,
    add_series_files,
    add_site,
    add_start,
    given_series,
    start_time,
)
from edge.cli.output import check_output, note, print_json, print_table, progress_bar, write_output
from edge.errors import InputError
from hil.cli.report import breach_documents, print_breaches

if TYPE_CHECKING:
    from edge.report.course import Course
    from edge.site.schema import Site
    from hil.backtest import Backtest
    from hil.sweep import Outcome, Trial

Document = dict[str, Any]

_SWEEP_HEADER = ["kWh", "kW", "bill", "saved", "saved a day", "cycles", "peak kW", "violations"]
_SWEEP_REMARK = "Savings are against no control, before the battery's own cost."


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_series_files(parser)
    add_start(parser)
    add = parser.add_argument
    add("--days", type=int, metavar="N", required=True, help="how many local days")
    add("--policy", metavar="P", help="mpc, self_consumption or another, in place of the site's")
    add("--published-at", metavar="HH:MM", help="hold tomorrow's prices back until this local time")
    add("--visits", type=Path, metavar="FILE", help="CSV of cars' visits to the chargers")
    add("--stated", action="store_true", help="tell the controller what drivers stated, not what they did")
    add("--sweep", metavar="KWH[:KW],...", help="also try batteries of these sizes, on all cores")
    add("--trace", type=Path, metavar="FILE", help="write each step's powers and SoC as CSV")
    add_report(parser)
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from edge.planning import series_warnings
    from edge.series.reader import files_read
    from hil.baselines import perfect_foresight_bill, simple_bill
    from hil.period import Period, after_local_days
    from hil.sweep import course_of, parse_sizes, sweep

    trial = _trial(arguments)
    site, end = trial.site, after_local_days(trial.site, trial.start, trial.days)
    period = Period.of(site, trial.series, trial.start, end, visits=trial.visits)
    sizes = parse_sizes(arguments.sweep, site) if arguments.sweep is not None else []
    inputs = [arguments.site, *files_read(arguments.series), arguments.visits]
    check_output("--trace", arguments.trace, inputs)
    check_output("--report", arguments.report, [*inputs, arguments.trace])
    for warning in series_warnings(site, period.truth):
        note(f"warning: {trial.series.source}: {warning}")

    with progress_bar(site.policy) as progress:
        result = trial.run(site, progress)
    if arguments.trace:
        write_output("--trace", arguments.trace, result.trace.csv())
    with progress_bar("baselines") as progress:
        baselines = {
            "no_control": simple_bill(site, period, use_batteries=False),
            "self_consumption": simple_bill(site, period, use_batteries=True),
            "perfect_foresight": perfect_foresight_bill(site, period, progress),
        }
    course = course_of(site, result)
    document = _document(trial, result, course, baselines)
    if sizes:
        with progress_bar("sizes") as progress:
            document["sweep"] = [_swept(each, baselines) for each in sweep(trial, sizes, progress)]
    if arguments.report:
        write_output("--report", arguments.report, _page(course, document))
    if arguments.json:
        print_json(document)
    else:
        _print(site, result, document)
    return 1 if result.violations else 0


def _trial(arguments: argparse.Namespace) -> Trial:
    from edge.site.loader import load_site
    from hil.sweep import Trial
    from hil.visits import read_visits

    site = _as_flagged(load_site(arguments.site), arguments.policy, arguments.published_at)
    if arguments.stated and not arguments.visits:
        raise InputError("--stated: is about cars' visits. Add --visits FILE.")
    start = start_time(arguments.start, site.zone)
    visits = read_visits(arguments.visits, site, stated=arguments.stated) if arguments.visits else ()
    return Trial(site, arguments.site, given_series(arguments, site.zone), start, arguments.days, visits)


def _as_flagged(site: Site, policy: str | None, published_at: str | None) -> Site:
    from pydantic import ValidationError

    from edge.site.tariff import Tariff

    tariff = {key: getattr(site.tariff, key) for key in Tariff.model_fields if site.tariff}
    tariff.pop("published_at", None)
    changes = (
        ("--policy", policy, {"policy": policy}),
        ("--published-at", published_at, {"tariff": tariff | {"published_at": published_at}}),
    )
    for flag, value, change in changes:
        try:
            site = site if value is None else site.replace(**change)
        except ValidationError as error:
            raise InputError(f"{flag}: {error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None
    return site


def _document(trial: Trial, result: Backtest, course: Course, baselines: dict[str, float]) -> Document:
    import numpy as np

    site = trial.site
    median, p99 = np.percentile(result.solve_seconds or [0.0], [50, 99]) * 1000
    gain = baselines["self_consumption"] - baselines["perfect_foresight"]
    worth_naming = gain > 1e-3 * max(map(abs, baselines.values()))
    return {
        "policy": site.policy,
        "days": trial.days,
        "currency": site.currency,
        "cost": result.cost,
        "baselines": baselines,
        "captured_share": (baselines["self_consumption"] - result.cost) / gain if worth_naming else None,
        "final_soc": result.final_soc,
        "cycles": {name: course.cycles(name) for name in course.soc},
        "peak_kw": course.peaks_kw,
        "notes": result.notes,
        "assumed": list(trial.series.notes),
        "violations": len(result.violations),
        "violated": breach_documents(site, result.violations),
        "unavoidable_breaches": breach_documents(site, result.unavoidable),
        "fallbacks": len(result.fallbacks),
        "solves": len(result.solve_seconds),
        "solve_ms": {"median": float(median), "p99": float(p99)},
    }


def _swept(outcome: Outcome, baselines: dict[str, float]) -> Document:
    return {
        "capacity_kwh": outcome.size.capacity_kwh,
        "power_kw": outcome.size.power_kw,
        "cost": outcome.cost,
        "saving": baselines["no_control"] - outcome.cost,
        "cycles": outcome.cycles,
        "peak_import_kw": outcome.peak_import_kw,
        "violations": outcome.violations,
    }


def _bills(document: Document) -> dict[str, float]:
    baselines = document["baselines"]
    return {
        "no control": baselines["no_control"],
        "self-consumption": baselines["self_consumption"],
        f"edgewatt ({document['policy']})": document["cost"],
        "perfect foresight": baselines["perfect_foresight"],
    }


def _sweep_rows(document: Document) -> list[list[str]]:
    return [
        [
            *(f"{each[key]:.6g}" for key in ("capacity_kwh", "power_kw")),
            *(f"{money:z.2f}" for money in (each["cost"], each["saving"], each["saving"] / document["days"])),
            *(f"{each[key]:.1f}" for key in ("cycles", "peak_import_kw")),
            str(each["violations"]),
        ]
        for each in document.get("sweep", ())
    ]


def _remarks(site: Site, document: Document) -> Iterator[str]:
    if document["captured_share"] is not None and site.policy in ("mpc", "admm"):
        yield f"It captured {document['captured_share']:z.0%} of what foresight gains over self-consumption."
        if any(soc < site.batteries[name].soc_initial - 0.05 for name, soc in document["final_soc"].items()):
            yield "A battery ended emptier than it began, which perfect foresight may not."
    for name, soc in document["final_soc"].items():
        initial = site.batteries[name].soc_initial
        yield f"{name} went from {initial:.0%} to {soc:z.0%}, in {document['cycles'][name]:.1f} cycles."
    for label, value in document["notes"].items():
        yield f"{label}: {value:z,.2f}"


def _page(course: Course, document: Document) -> str:
    from edge.report.page import Report, Table, render

    bills = _bills(document)
    counts = (
        f"Violations of a limit: {document['violations']}. Breaches that nothing could prevent: "
        f"{len(document['unavoidable_breaches'])}. Steps that fell back: {document['fallbacks']}."
    )
    remarks = [*_remarks(course.site, document), counts]
    sizes = Table("Other battery sizes", _SWEEP_HEADER, _sweep_rows(document), _SWEEP_REMARK)
    return render(Report("back-test", course, bills, list(bills)[2], remarks, document["assumed"], [sizes]))


def _print(site: Site, result: Backtest, document: Document) -> None:
    print_table(
        ["controller", f"bill, {site.currency}", "a day"],
        (
            [name, f"{cost:z.2f}", f"{cost / document['days']:z.4f}"]
            for name, cost in _bills(document).items()
        ),
    )
    print("", *_remarks(site, document), sep="\n")
    print("Peak import {import:.1f} kW, peak export {export:.1f} kW.".format_map(document["peak_kw"]))
    print_breaches(site, result.violations, result.unavoidable)
    if result.solve_seconds:
        times = "median {median:.2f} ms, 99% under {p99:.2f} ms".format_map(document["solve_ms"])
        print(f"{document['solves']:,} solves: {times}.")
    if result.fallbacks:
        cause = next(iter(result.fallbacks.values()))
        print(f"{len(result.fallbacks)} steps fell back; the first because {cause}")
    if rows := _sweep_rows(document):
        print()
        print_table(_SWEEP_HEADER, rows, text_columns=0)
        print(_SWEEP_REMARK)


BACKTEST = Command(
    "run the controller over a series, beside its baselines",
    "edgewatt backtest site.yaml --series series.csv --start 2024-04-29T00:00:00+02:00 --days 28",
    _configure,
    _run,
)
