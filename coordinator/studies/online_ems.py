"""Shi, chapter 4: online control of a microgrid beside its greedy and offline benchmarks."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from coordinator.online.case import BOUND, PAPER_WEIGHTS, paper_microgrid, paper_period
from coordinator.online.controller import BlindController, Controller
from coordinator.online.offline import offline
from coordinator.online.plots import plots, voltage_plot
from coordinator.online.replay import Outcome, Period, replay
from coordinator.online.settings import Online
from coordinator.study import Findings, Row
from edge.cli.output import note

FULL_PERIODS = 7
LONGER, WEAK = 4.0, "lines 4 times as long"
NEAREST, FARTHEST = "load632", "load652"
AS_PAPER, BLIND = "online, the paper's weights", "online, network ignored"
PAPER_COSTS = {"online": 13.68, AS_PAPER: 13.68, "greedy": 15.34, "offline": 11.37}
NOTES = (
    "The paper's microgrid is only in a figure. Its devices and costs stand here on the IEEE 13-node feeder, "
    "with made-up sizes and daily loads, so the costs are of another site: compare the savings.",
    "`online` scales its weights to the site. The paper's are V = 20 and beta = 1300, for its own.",
    "With the network ignored, inverters give no reactive power.",
    "Shedding is the mean share of what may be shed.",
    "The AC power flow gives every voltage, and the grid power and losses that are billed.",
    "Loads keep one power factor, and renewables may be curtailed. As in the paper, the energy left in the "
    "battery has no worth.",
)
MEASURED = (
    "Prices are AEMO's five-minute ones for Tasmania from 1 October 2024, in AUD, in place of CAISO's. The "
    "sun is a UC San Diego roof's from 1 April 2017, and the wind BPA's from 1 April 2014."
)

Runs = dict[str, Outcome]


def run(data: Path | None, *, full: bool) -> Findings:
    microgrid, weak = paper_microgrid(), paper_microgrid(LONGER)
    periods = [paper_period(microgrid, data, index) for index in range(FULL_PERIODS if full else 1)]
    controller, blind, on_weak = Controller(microgrid), BlindController(microgrid), Controller(weak)
    found = findings([compare(period, controller, blind) for period in periods], measured=data is not None)
    # What ignores the network decides the same on any.
    weak_runs = [replay(each, paper_period(weak, data), Online()) for each in (on_weak, blind)]
    left = sum(each.left_to_clarabel for each in (controller, blind, on_weak))
    rows = [*found.rows, *weak_rows(*weak_runs), Row("steps left to Clarabel", None, left, "steps")]
    shown = [*found.plots, voltage_plot(f"Voltage with {WEAK}, pu", {"online": weak_runs[0]})]
    return Findings(found.title, rows, found.notes, shown)


def weak_rows(online: Outcome, blind: Outcome) -> list[Row]:
    """Where the voltage binds, far loads are shed more than near ones."""
    loads = list(online.period.roster.loads)
    rows = [Row(f"{WEAK}, online: lowest voltage", None, 100 * online.check.lowest_pu.min(), "% of nominal")]
    for name, outcome, paper in (("online", online, 0), ("network ignored", blind, None)):
        shed = 100 * outcome.shares.mean(axis=0)
        rows += [
            Row(f"{WEAK}, {name}: outside 95% to 105%", paper, outcome.steps_outside, "steps"),
            Row(f"{WEAK}, {name}: nearest load shed", None, shed[loads.index(NEAREST)], "%"),
            Row(f"{WEAK}, {name}: farthest load shed", None, shed[loads.index(FARTHEST)], "%"),
        ]
    return rows


def compare(period: Period, controller: Controller, blind: BlindController) -> Runs:
    note(f"{period.window.steps} steps under five controllers")
    return {
        "online": replay(controller, period, Online()),
        AS_PAPER: replay(controller, period, Online(weights=PAPER_WEIGHTS)),
        "greedy": replay(controller, period, Online(), "greedy"),
        "offline": offline(period),
        BLIND: replay(blind, period, Online()),
    }


def findings(periods: Sequence[Runs], *, measured: bool) -> Findings:
    first = periods[0]

    def each(name: str, measure: Callable[[Outcome], object]) -> np.ndarray:
        return np.array([measure(runs[name]) for runs in periods], float)

    costs = {name: float(each(name, lambda run: run.costs.mean()).mean()) for name in first}
    rows = [Row(f"{name}: mean cost", PAPER_COSTS.get(name), cost, "a step") for name, cost in costs.items()]
    for name in ("online", AS_PAPER):
        paper, ours = (
            100 * (by["greedy"] - by[name]) / (by["greedy"] - by["offline"]) for by in (PAPER_COSTS, costs)
        )
        rows.append(Row(f"{name}: its part of offline's saving on greedy", paper, ours, "%"))
    for name in first:
        lowest, highest = (
            each(name, lambda run: run.check.lowest_pu),
            each(name, lambda run: run.check.highest_pu),
        )
        is_papers = name in ("online", AS_PAPER)
        shed = 100 * each(name, lambda run: run.shares.mean(axis=0)).max()
        rows += [
            Row(f"{name}: lowest voltage", None, 100 * lowest.min(), "% of nominal"),
            Row(f"{name}: highest voltage", None, 100 * highest.max(), "% of nominal"),
            Row(
                f"{name}: outside 95% to 105%",
                0 if is_papers else None,
                each(name, lambda run: run.steps_outside).sum(),
                "steps",
            ),
            Row(f"{name}: most shed load, against its bound", 100 * BOUND if is_papers else None, shed, "%"),
            Row(f"{name}: stored at the end", None, each(name, lambda run: run.stored_kwh).mean(), "kWh"),
        ]
    steps = len(periods) * first["online"].period.window.steps
    shown = [*plots(first), voltage_plot("Voltage with the network ignored, pu", {BLIND: first[BLIND]})]
    title = f"Online control of a microgrid, over {steps:,} steps of five minutes"
    return Findings(title, rows, (*NOTES, MEASURED) if measured else NOTES, shown)
