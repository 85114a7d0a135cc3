"""`edgewatt online --start`: a replay, and what it tells."""

import argparse
import csv
import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.networked.microgrid import Microgrid
from coordinator.networked.profiles import Profile, Window
from coordinator.online.controller import BlindController, Controller
from coordinator.online.offline import check_size, offline
from coordinator.online.plots import plots
from coordinator.online.replay import Outcome, Period, replay
from coordinator.online.roster import Roster
from coordinator.study import Findings, Row
from coordinator.study_page import study_page
from edge.cli.command import start_time
from edge.cli.output import check_output, note, print_json, print_table, write_output
from edge.errors import InputError, SolverError
from edge.series.series import iso

MAX_SIZE = 3_000_000  # steps times nodes and devices
SHARE_TOLERANCE = 1e-6

_COLUMNS = {  # by its key in JSON: heading, unit, format
    "cost": ("cost", "", "z,.2f"),
    "v_min_pu": ("lowest voltage", "pu", ".4f"),
    "v_max_pu": ("highest voltage", "pu", ".4f"),
    "steps_outside": ("outside the voltage limits", "steps", ","),
    "shed_kwh": ("shed", "kWh", "z,.1f"),
    "stored_kwh": ("stored at the end", "kWh", "z,.1f"),
}


def run_replay(arguments: argparse.Namespace) -> int:
    microgrid = Microgrid.load(arguments.microgrid)
    file, settings = microgrid.file, microgrid.file.online
    window = _window(microgrid, start_time(arguments.start, file.zone), arguments.days)
    inputs = [arguments.microgrid, *_inputs(microgrid)]
    check_output("--trace", arguments.trace, [*inputs, arguments.report])
    check_output("--report", arguments.report, inputs)
    for assumed in microgrid.network.notes:
        note(f"assumed: {assumed}")
    period = Period.of(Roster(microgrid), window)
    if names := ", ".join(period.roster.uncontrolled):
        note(f"assumed: these run as with no schedule: {names}")
    if arguments.compare:
        check_size(period)
    controller = Controller(microgrid)
    outcomes = {"online": replay(controller, period, settings)}
    if arguments.compare:
        outcomes["greedy"] = replay(controller, period, settings, "greedy")
        try:
            outcomes["offline"] = offline(period)
        except SolverError as error:
            note(f"the offline benchmark is left out: {error}")
        outcomes["network_ignored"] = replay(BlindController(microgrid), period, settings)
    figures = {name: _figures(each) for name, each in outcomes.items()}
    ours, title = (
        figures["online"],
        f"{file.name}: {window.steps:,} steps from {iso(window.start, file.zone)}",
    )
    if arguments.trace:
        write_output("--trace", arguments.trace, _trace(outcomes["online"]))
    if arguments.report:
        rows = [
            Row(f"{name}: {heading}", None, each[key], unit)
            for name, each in figures.items()
            for key, (heading, unit, _) in _COLUMNS.items()
            if each[key] is not None
        ]
        page = study_page(Findings(title, rows, ours["breaches"], plots(outcomes)), [])
        write_output("--report", arguments.report, page)
    if arguments.json:
        print_json({"steps": window.steps, **figures.pop("online"), "baselines": figures})
    else:
        _print(title, figures)
    return 1 if ours["breaches"] else 0


def _inputs(microgrid: Microgrid) -> list[Path]:
    """The files that it reads."""
    file = microgrid.file
    sections = (file.grid, *file.devices.values())
    profiles = [value for each in sections for _, value in each if isinstance(value, Profile)]
    network = [microgrid.path.parent / file.network.file] if file.network and file.network.file else []
    return [*network, *(Path(each.file) for each in profiles if each.file)]


def _window(microgrid: Microgrid, start: float, days: float | None) -> Window:
    step_s = microgrid.file.online.step
    most = MAX_SIZE // (microgrid.network.nodes + len(microgrid.file.devices))
    steps = (1.0 if days is None else days) * 86400 / step_s
    if not 1 - 1e-9 <= steps <= most:
        raise InputError(
            f"--days: on this microgrid a replay takes from one step to {most * step_s / 86400:,.0f} days. "
            "Choose a number in that range."
        )
    return Window(start, step_s, round(steps))


def _figures(outcome: Outcome) -> dict[str, Any]:
    """A figure is None where the power flow has no solution in some step."""
    period, roster, check = outcome.period, outcome.period.roster, outcome.check
    shares = outcome.shares.mean(axis=0)
    breaches = [text for _, text in check.breaches] + [
        f"{name} was shed by a mean of {share:.1%} of what may be, against {bound:.1%}"
        for name, share, bound in zip(roster.loads, shares, roster.bounds, strict=True)
        if share > bound + SHARE_TOLERANCE
    ]
    if outcome.unsolved:
        breaches.append(f"{outcome.unsolved} steps had no answer, and every device rested in them")
    shed_kw = (period.highest_kw - outcome.device_kva.real)[:, roster.at_loads]
    judged = {
        "cost": outcome.costs.sum(),
        "v_min_pu": check.lowest_pu.min(),
        "v_max_pu": check.highest_pu.max(),
    }
    return {key: float(value) if math.isfinite(value) else None for key, value in judged.items()} | {
        "steps_outside": outcome.steps_outside,
        "shed_kwh": float(shed_kw.sum()) * period.window.hours,
        "stored_kwh": outcome.stored_kwh,
        "mean_shed": dict(zip(roster.loads, shares.tolist(), strict=True)),
        "breaches": breaches,
    }


def _print(title: str, figures: dict[str, dict[str, Any]]) -> None:
    print(title, end="\n\n")
    rows = [
        [
            heading,
            unit,
            *("none" if each[key] is None else format(each[key], shape) for each in figures.values()),
        ]
        for key, (heading, unit, shape) in _COLUMNS.items()
    ]
    rows += [
        [
            f"{name}: mean share shed",
            "%",
            *(f"{100 * each['mean_shed'][name]:.1f}" for each in figures.values()),
        ]
        for name in figures["online"]["mean_shed"]
    ]
    print_table(["what", "unit", *(name.replace("_", " ") for name in figures)], rows, text_columns=2)
    breaches = [f"Not kept: {text}." for text in figures["online"]["breaches"]]
    print("", *(breaches or ["The online controller kept every limit, by the AC power flow."]), sep="\n")


def _trace(outcome: Outcome) -> str:
    roster, check, kva = outcome.period.roster, outcome.check, outcome.device_kva
    columns = [
        ("grid_kw", check.grid_kva.real),
        ("cost", outcome.costs),
        ("v_min_pu", check.lowest_pu),
        ("v_max_pu", check.highest_pu),
        *((f"{name}_kw", kva[:, at].real) for at, name in enumerate(roster.names)),
        *((f"{roster.names[at]}_kvar", kva[:, at].imag) for at in roster.inverters),
        *((f"{name}_soc", soc) for name, soc in zip(roster.batteries, outcome.soc.T, strict=True)),
    ]
    text, zone = io.StringIO(), roster.microgrid.file.zone
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *(f"'{name}" if name[0] in "=+-@" else name for name, _ in columns)])
    for time, row in zip(outcome.period.window.starts, np.transpose([v for _, v in columns]), strict=True):
        writer.writerow(
            [iso(time, zone), *(f"{value:z.6f}" if math.isfinite(value) else "" for value in row)]
        )
    return text.getvalue()
