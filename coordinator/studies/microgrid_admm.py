"""Wang, O'Neill and Kamath, Table II: a microgrid under a prescient, a central and an ADMM controller."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from codegen.build import build_site_solver
from coordinator.microgrid.record import Record, read_record
from coordinator.microgrid.simulation import FIRST, Outcome, simulate
from coordinator.microgrid.site import CHARGERS, STEPS, microgrid
from coordinator.shards import built_solver
from coordinator.study import Findings, Row
from edge.cli.output import note
from edge.errors import SolverError
from edge.exchange.policy import Admm
from edge.policies import Mpc
from edge.report.plots import plot
from edge.solvers.generated import GeneratedSolver
from edge.solvers.interface import Parameters, Solution
from edge.solvers.structure import SiteStructure

DAYS, FULL_DAYS = 3, 7
# External cost, PV curtailed, load curtailed and EV shortfall. Its smoothing cost has another unit.
TABLE_II = {
    "prescient": (-1682.59, 902.63, 122.05, 0.0),
    "central": (-1680.62, 918.48, 114.94, 0.0),
    "ADMM": (-1674.74, 919.64, 116.65, 0.0),
}
NOTES = (
    "The paper's percentages are upper bounds. Its series and cost weights are not published, so its costs "
    "and energies are of another site.",
    "Its smoothing costs are 14.99, 16.36 and 16.67, in kW.",
    "The total adds smoothing, wear, cycling and curtailment to the external cost, less the worth of the "
    "energy that the battery gained.",
    "The battery's storage efficiency of 0.90 is read as a day's.",
)
MEASURED = (
    "Sun and load are a San Diego building's from 23 May 2017, scaled. Prices are CAISO's, and cars those "
    "of the 20 busiest stations of ACN's JPL garage, from 21 May 2019."
)


class _CentralSolver:
    """The generated solver, and Clarabel for a problem that it refuses: a baseline must miss no plan."""

    def __init__(self, structure: SiteStructure) -> None:
        self.refused = 0
        self._structure = structure
        self._generated = GeneratedSolver(build_site_solver(structure))

    def solve(self, parameters: Parameters) -> Solution:
        try:
            return self._generated.solve(parameters)
        except SolverError:
            from codegen.problems.site import site_model
            from codegen.reference import best_reference

            self.refused += 1
            return best_reference(site_model(self._structure)).solve(parameters)


def run(data: Path | None, *, full: bool) -> Findings:
    days = FULL_DAYS if full else DAYS
    record, steps = read_record(data, days), days * STEPS
    site = microgrid(float(record.load_kw.max()))
    solver = _CentralSolver(SiteStructure.of(site))
    central = Mpc(solver)
    admm, outcomes = Admm(built_solver, time.perf_counter), {}
    for name, policy in (("prescient", central), ("central", central), ("ADMM", admm)):
        note(f"{name}: {steps} plans")
        outcomes[name] = simulate(site, record, policy, steps, prescient=name == "prescient")
    effort = [
        Row("ADMM: rounds for a plan", None, admm.solver.rounds / steps, "rounds"),
        Row("prescient and central: solves left to Clarabel", None, solver.refused, "solves"),
    ]
    return findings(record, outcomes, effort, measured=data is not None)


def findings(
    record: Record, outcomes: Mapping[str, Outcome], more: Sequence[Row], *, measured: bool
) -> Findings:
    rows = []
    for name, outcome in outcomes.items():
        bill, pv_kwh, load_kwh, shortfall_kwh = TABLE_II[name]
        rows += [
            Row(f"{name}: external cost", bill, outcome.bill, "USD"),
            Row(f"{name}: smoothing cost", None, outcome.smoothing_cost, "USD"),
            Row(f"{name}: PV curtailed", pv_kwh, outcome.pv_curtailed_kwh, "kWh"),
            Row(f"{name}: load curtailed", load_kwh, outcome.load_curtailed_kwh, "kWh"),
            Row(f"{name}: EV shortfall", shortfall_kwh, outcome.shortfall_kwh, "kWh"),
            Row(f"{name}: highest grid power", None, max(outcome.course.peaks_kw.values()), "kW"),
            Row(f"{name}: total cost", None, outcome.total_cost, "USD"),
        ]
    for name, other, paper in (
        ("ADMM", "central", 1.5),
        ("central", "prescient", 3.3),
        ("ADMM", "prescient", 3.3),
    ):
        ours, theirs = outcomes[name].total_cost, outcomes[other].total_cost
        rows.append(Row(f"total cost, {name} above {other}", paper, 100 * (ours - theirs) / abs(theirs), "%"))
    title = f"A microgrid with 20 cars behind 200 kW, planned {len(outcomes['ADMM'].course.grid_kw)} times"
    return Findings(
        title, [*rows, *more], (*NOTES, MEASURED) if measured else NOTES, _plots(record, outcomes)
    )


def _plots(record: Record, outcomes: Mapping[str, Outcome]) -> list[str]:
    """The paper's figures 3 to 7."""
    courses = {name: outcome.course for name, outcome in outcomes.items()}
    course = courses["ADMM"]
    load_kw, pv_kw = (kw[FIRST : FIRST + len(course.grid_kw)] for kw in (record.load_kw, record.pv_kw))
    powers = {
        "Price, USD a MWh": [("day-ahead", 1000 * course.import_price)],
        "Grid, kW": [*((n, each.grid_kw) for n, each in courses.items()), ("no control", load_kw - pv_kw)],
        "PV, kW": [*((n, -each.device_kw["pv"]) for n, each in courses.items()), ("available", pv_kw)],
        "Load, kW": [*((n, each.device_kw["building"]) for n, each in courses.items()), ("wanted", load_kw)],
        "Cars, kW": [
            (n, np.sum([each.device_kw[c] for c in CHARGERS], axis=0)) for n, each in courses.items()
        ],
        "Battery, kW": [(n, each.device_kw["battery"]) for n, each in courses.items()],
    }
    socs = [(name, 100 * each.soc["battery"]) for name, each in courses.items()]
    return [
        *(plot(course, title, lines) for title, lines in powers.items()),
        plot(course, "Battery's charge, %", socs, are_states=True),
    ]
