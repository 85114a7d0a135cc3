"""Plots of one period under several controllers."""

from collections.abc import Mapping

import numpy as np

from coordinator.online.replay import Outcome
from edge.arrays import Floats
from edge.report.course import Course
from edge.report.plots import COLOURS, plot
from edge.site.schema import Site


def axis(outcome: Outcome) -> Course:
    """A course that holds only its times."""
    window, file = outcome.period.window, outcome.period.roster.microgrid.file
    site = Site.model_validate(
        {"name": file.name, "timezone": file.timezone, "devices": {"main": {"kind": "meter"}}}
    )
    nothing = np.zeros(window.steps)
    return Course(site, window.start, window.step_s, nothing, {}, {}, {}, nothing, nothing, nothing)


def plots(outcomes: Mapping[str, Outcome]) -> list[str]:
    """The first outcome is shown in detail."""
    first = next(iter(outcomes.values()))
    period, roster, course = first.period, first.period.roster, axis(first)
    so_far = np.cumsum(first.shares, axis=0) / np.arange(1, period.window.steps + 1)[:, None]
    given = [
        ("demand", period.highest_kw[:, roster.at_loads].sum(axis=1)),
        ("renewables", -period.lowest_kw[:, roster.at_renewables].sum(axis=1)),
    ]
    capacities = np.array([each.capacity_kwh for each in roster.batteries.values()])
    states: dict[str, list[tuple[str, Floats]]] = {
        "Cost so far": [(name, np.nancumsum(each.costs)) for name, each in outcomes.items()],
        "Batteries' charge, %": [
            (name, 100 * each.soc @ capacities / capacities.sum())
            for name, each in outcomes.items()
            if capacities.size
        ],
        "Mean share shed so far, %": list(zip(roster.loads, 100 * so_far.T, strict=True))[:COLOURS],
    }
    return [
        plot(course, "Price of 1,000 kWh", [("import", 1000 * period.conditions.import_price)]),
        plot(course, "Demand and renewables, kW", given),
        *(plot(course, title, lines, are_states=True) for title, lines in states.items()),
        voltage_plot("Voltage, pu", dict(list(outcomes.items())[:1])),
    ]


def voltage_plot(title: str, outcomes: Mapping[str, Outcome]) -> str:
    first = next(iter(outcomes.values()))
    lines = [
        (f"{name}: {end}", np.nan_to_num(pu, nan=0.0))
        for name, each in outcomes.items()
        for end, pu in (("lowest", each.check.lowest_pu), ("highest", each.check.highest_pu))
    ]
    limits = [
        ("lower limit", first.period.conditions.min_pu),
        ("upper limit", first.period.conditions.max_pu),
    ]
    return plot(axis(first), title, lines + limits, are_states=True)
