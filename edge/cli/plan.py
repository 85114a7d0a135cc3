"""`edgewatt plan`."""

from __future__ import annotations

import argparse
from dataclasses import replace
from datetime import datetime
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
from edge.cli.output import check_output, note, print_json, print_table, write_output
from edge.errors import InputError, SolverError

if TYPE_CHECKING:
    from edge.policies import Plan
    from edge.site.schema import Site


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_series_files(parser)
    add_start(parser)
    parser.add_argument("--soc-final", type=float, metavar="X", help="end at this SoC (0 to 1) or more")
    add_report(parser)
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from edge.control.planner import InlinePlanner
    from edge.planning import load_policy, series_warnings, situation_from_series
    from edge.series.reader import files_read
    from edge.site.loader import load_site

    if arguments.soc_final is not None and not 0 <= arguments.soc_final <= 1:
        raise InputError(f"--soc-final: {arguments.soc_final:g} is not from 0 to 1. Write 0.5 for 50%.")
    site = load_site(arguments.site)
    start = start_time(arguments.start, site.zone)
    check_output("--report", arguments.report, [arguments.site, *files_read(arguments.series)])
    series = given_series(arguments, site.zone)
    situation = situation_from_series(site, series, start, soc_final=arguments.soc_final)
    for warning in series_warnings(site, situation):
        note(f"warning: {series.source}: {warning}")
    planner = InlinePlanner(site, load_policy(site, arguments.site))
    planner.submit(situation)
    if (plan := planner.poll()) is None or isinstance(plan, str):
        raise SolverError(f"The policy {site.policy!r} gave no plan: {str(plan).rstrip('.')}.")
    if arguments.report:
        write_output("--report", arguments.report, _page(site, plan, series.notes))
    if arguments.json:
        print_json(_document(site, plan) | {"assumed": list(series.notes)})
    else:
        _print(site, plan)
    return 0


def _times(site: Site, plan: Plan) -> list[datetime]:
    ahead = plan.situation
    return [
        datetime.fromtimestamp(ahead.start + i * ahead.step_s, site.zone) for i in range(len(ahead.load_kw))
    ]


def _document(site: Site, plan: Plan) -> dict[str, Any]:
    def numbers(values: Any) -> Any:
        return (values.round(8) + 0.0).tolist()

    devices = {name: {"kw": numbers(kw)} for name, kw in plan.device_kw.items()}
    more = {
        "soc": plan.soc,
        "worth": plan.worth,
        "kvar": plan.device_kvar,
        "temperature_c": plan.temperature_c,
    }
    for key, by_device in more.items():
        for name, values in by_device.items():
            devices.setdefault(name, {})[key] = numbers(values)
    return {
        "time": [time.isoformat() for time in _times(site, plan)],
        "grid_kw": numbers(plan.grid_kw),
        "devices": devices,
        "cost": round(plan.cost, 6),
        "currency": site.currency,
        "shortfalls_kwh": plan.shortfalls_kwh(site),
    }


def _print(site: Site, plan: Plan) -> None:
    ahead = plan.situation
    columns = [("import price", ahead.import_price, "z.4f"), ("export price", ahead.export_price, "z.4f")]
    columns.append(("load kW", ahead.load_kw, "z.2f"))
    for name, kw in plan.device_kw.items():
        columns.append((f"{name} kW", kw, "z.2f"))
        if name in plan.soc:
            columns.append((f"{name} SoC", plan.soc[name], "z.0%"))
        if name in plan.temperature_c:
            columns.append((f"{name} °C", plan.temperature_c[name], "z.1f"))
    columns.append(("grid kW", plan.grid_kw, "z.2f"))
    print_table(
        ["time", *(title for title, _, _ in columns)],
        (
            [f"{time:%a %d %b %H:%M %Z}", *(format(values[step], style) for _, values, style in columns)]
            for step, time in enumerate(_times(site, plan))
        ),
    )
    print(f"\nThe bill is {plan.cost:z.2f} {site.currency}.")
    for miss in _misses(site, plan):
        print(miss)


def _misses(site: Site, plan: Plan) -> list[str]:
    return [f"The plan misses {limit} by {kwh:.2f} kWh." for limit, kwh in plan.shortfalls_kwh(site).items()]


def _page(site: Site, plan: Plan, assumed: tuple[str, ...]) -> str:
    from edge.policies import SelfConsumption
    from edge.report.course import Course
    from edge.report.page import Report, render

    ahead, ours = replace(plan.situation, soc_final=None), f"edgewatt ({site.policy})"
    bills = {
        "no control": SelfConsumption().plan(site, replace(ahead, batteries={})).cost,
        "self-consumption": SelfConsumption().plan(site, ahead).cost,
        ours: plan.cost,
    }
    remarks = ["These bills are for energy alone, and leave out the worth of what is stored at the end."]
    return render(
        Report("plan", Course.of_plan(site, plan), bills, ours, remarks + _misses(site, plan), assumed)
    )


PLAN = Command(
    "plan one horizon, with a series as the forecast",
    "edgewatt plan site.yaml --series series.csv --start 2024-06-19T00:00:00+02:00",
    _configure,
    _run,
)
