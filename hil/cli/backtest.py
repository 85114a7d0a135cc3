"""`edgewatt backtest`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge.cli.command import Command, add_json, add_series, add_site, add_start, start_time
from edge.cli.output import print_json, print_table, progress_bar
from hil.cli.report import breach_documents, output_file, print_breaches, rewrite

if TYPE_CHECKING:
    from edge.site.schema import Site
    from hil.backtest import Backtest


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_series(parser)
    add_start(parser)
    parser.add_argument("--days", type=int, metavar="N", required=True, help="how many local days")
    parser.add_argument("--policy", choices=["mpc", "self_consumption"], help="in place of the site's")
    parser.add_argument("--trace", type=Path, metavar="FILE", help="write each step's powers and SoC as CSV")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from edge.planning import load_policy
    from edge.series.reader import read_series
    from edge.site.loader import load_site
    from hil.backtest import run_backtest
    from hil.baselines import perfect_foresight_bill, simple_bill
    from hil.period import Period, after_local_days

    site = load_site(arguments.site)
    site = site.replace(policy=arguments.policy or site.policy)
    start = start_time(arguments.start, site.zone)
    series = read_series(arguments.series, site.zone)
    period = Period.of(site, series, start, after_local_days(site, start, arguments.days))
    with output_file("--trace", arguments.trace, [arguments.site, arguments.series]) as trace:
        policy = load_policy(site, arguments.site) if site.policy == "mpc" else None
        with progress_bar(site.policy) as progress:
            result = run_backtest(site, series, start, arguments.days, policy, progress)
        if trace:
            rewrite(trace, result.trace.csv())
    with progress_bar("baselines") as progress:
        baselines = {
            "no_control": simple_bill(site, period, use_batteries=False),
            "self_consumption": simple_bill(site, period, use_batteries=True),
            "perfect_foresight": perfect_foresight_bill(site, period, progress),
        }
    document = _document(site, arguments.days, result, baselines)
    if arguments.json:
        print_json(document)
    else:
        _print(site, result, document)
    return 1 if result.violations else 0


def _document(site: Site, days: int, result: Backtest, baselines: dict[str, float]) -> dict[str, Any]:
    import numpy as np

    median, p99 = np.percentile(result.solve_seconds or [0.0], [50, 99]) * 1000
    gain = baselines["self_consumption"] - baselines["perfect_foresight"]
    worth_naming = gain > 1e-3 * max(map(abs, baselines.values()))
    return {
        "policy": site.policy,
        "days": days,
        "currency": site.currency,
        "cost": result.cost,
        "baselines": baselines,
        "captured_share": (baselines["self_consumption"] - result.cost) / gain if worth_naming else None,
        "final_soc": result.final_soc,
        "violations": len(result.violations),
        "violated": breach_documents(site, result.violations),
        "unavoidable_breaches": breach_documents(site, result.unavoidable),
        "fallbacks": len(result.fallbacks),
        "solves": len(result.solve_seconds),
        "solve_ms": {"median": float(median), "p99": float(p99)},
    }


def _print(site: Site, result: Backtest, document: dict[str, Any]) -> None:
    baselines = document["baselines"]
    bills = [
        ("no control", baselines["no_control"]),
        ("self-consumption", baselines["self_consumption"]),
        (f"edgewatt ({site.policy})", result.cost),
        ("perfect foresight", baselines["perfect_foresight"]),
    ]
    print_table(
        ["controller", f"bill, {site.currency}", "a day"],
        ([name, f"{cost:z.2f}", f"{cost / document['days']:z.4f}"] for name, cost in bills),
    )
    print()
    if document["captured_share"] is not None and site.policy == "mpc":
        print(f"It captured {document['captured_share']:z.0%} of what foresight gains over self-consumption.")
    for name, soc in result.final_soc.items():
        print(f"{name} went from {site.batteries[name].soc_initial:.0%} to {soc:z.0%}.")
    print_breaches(site, result.violations, result.unavoidable)
    if result.solve_seconds:
        times = document["solve_ms"]
        print(
            f"{document['solves']:,} solves: median {times['median']:.2f} ms, 99% under {times['p99']:.2f} ms."
        )
    if result.fallbacks:
        print(
            f"{len(result.fallbacks)} steps fell back; the first because {next(iter(result.fallbacks.values()))}"
        )


BACKTEST = Command(
    "run the controller over a series, beside its baselines",
    "edgewatt backtest site.yaml --series series.csv --start 2024-04-29T00:00:00+02:00 --days 28",
    _configure,
    _run,
)
