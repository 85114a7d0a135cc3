"""`edgewatt forecast`."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from edge.cli.command import Command, add_json, add_series, add_site, add_start, start_time
from edge.cli.output import note, print_json, print_table, progress_bar
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.forecast import Subject
    from edge.series.series import Series
    from edge.site.schema import Site

DEFAULT_DAYS = 56
MEASURES = {
    "mae_kw": "error, kW",
    "next_hour_mae_kw": "next hour, kW",
    "rmse_kw": "RMS, kW",
    "bias_kw": "bias, kW",
    "energy_mae_kwh": "energy, kWh",
}


def _configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_series(parser)
    add_start(parser, required=False)
    text = f"how many days to score; by default {DEFAULT_DAYS}, and with no --start the last ones"
    parser.add_argument("--days", type=int, metavar="N", default=DEFAULT_DAYS, help=text)
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from edge.forecast import Learner
    from edge.runtime.forecast_plugins import forecasters_for, installed_forecasters
    from edge.series.reader import read_series
    from edge.series.series import iso
    from edge.site.loader import load_site
    from hil.forecast_scores import score

    site = load_site(arguments.site)
    factories = forecasters_for(site) | installed_forecasters()
    series = read_series(arguments.series, site.zone)
    first, scored = _period(site, series, arguments.start, arguments.days)
    step_s, steps = site.horizon.step, site.horizon.steps
    rows = []
    for column, subject in _subjects(site, series).items():
        kw = series.sample(column, first, step_s, scored.stop + steps)
        for name, factory in factories.items():
            with progress_bar(f"{column} by {name}") as progress:
                found = score(Learner(subject, factory), first, kw, scored, steps, progress)
            if found:
                in_use = name == site.forecast.method(subject.kind)
                rows.append({"column": column, "forecaster": name, "in_use": in_use, **asdict(found)})
    if not rows:
        raise InputError(
            f"{series.source}: has no load_kw, nor pv_kw or wind_kw for a site's device, in that period. "
            "Add a column, or choose another period."
        )
    start, end = (iso(first + step * step_s, site.zone) for step in (scored.start, scored.stop))
    if arguments.json:
        print_json({"start": start, "end": end, "scores": rows})
    else:
        _print(rows)
        print(f"\nMean errors over the horizon, from {start} to {end}. * marks the forecaster in use.")
    failed = [row for row in rows if row["problem"]]
    for row in failed:
        note(f"{row['forecaster']} failed on {row['column']}, and the default stood in: {row['problem']}")
    return 1 if failed else 0


def _period(site: Site, series: Series, start_text: str | None, days: int) -> tuple[float, range]:
    """When the history begins, and which of the steps from then on are scored."""
    from edge.forecast.history import HISTORY_DAYS
    from edge.series.series import iso
    from edge.site.schema import DAY_S
    from hil.period import after_local_days

    step_s = site.horizon.step
    if start_text is not None:
        start = start_time(start_text, site.zone)
        if not series.start <= start < series.end:
            raise InputError(
                f"--start: {series.source} covers {iso(series.start, site.zone)} to "
                f"{iso(series.end, site.zone)}. Choose a time within that."
            )
    else:
        spare_days = int((series.end - series.start) // DAY_S) - max(days, 0)
        start = series.start + max(spare_days, 0) * DAY_S
    end = min(after_local_days(site, start, days), series.end)
    earlier = int(min(start - series.start, HISTORY_DAYS * DAY_S) // step_s)
    return start - earlier * step_s, range(earlier, earlier + int((end - start) // step_s))


def _subjects(site: Site, series: Series) -> dict[str, Subject]:
    from edge.forecast import Subject

    subjects = {"load_kw": Subject("load", site.horizon.step, site.zone)}
    for pv in site.pvs.values():
        rated_kw = sum(each.rated_kw for each in site.pvs.values() if each.kind == pv.kind)
        subjects[pv.column] = Subject(pv.kind, site.horizon.step, site.zone, rated_kw)
    return {column: subject for column, subject in subjects.items() if column in series.columns}


def _print(rows: list[dict[str, Any]]) -> None:
    print_table(
        ["column", "forecaster", *MEASURES.values()],
        (
            [
                row["column"],
                row["forecaster"] + " *" * row["in_use"],
                *(f"{row[key]:z.3f}" for key in MEASURES),
            ]
            for row in rows
        ),
        text_columns=2,
    )


FORECAST = Command(
    "score the forecasters on a site's own history",
    "edgewatt forecast site.yaml --series history.csv",
    _configure,
    _run,
)
