"""Shi, chapter 3: a microgrid's day by PCPM, with the grid and as an island."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.curves import curves
from coordinator.hourly import HOURS, californian_days
from coordinator.networked.devices import Battery, DeferrableLoad, Generator, Load, Renewable
from coordinator.networked.microgrid import Microgrid, example
from coordinator.networked.profiles import Profile, Window
from coordinator.pcpm.central import Agreement
from coordinator.pcpm.output import over_time, powers_kw
from coordinator.pcpm.whole import Outcome, centralised, distributed
from coordinator.simulation.inputs import midnight
from coordinator.study import Findings, Row
from edge.arrays import Floats
from edge.cli.output import note

DAY = date(2019, 7, 24)
PAPER = {"with the grid": (5484, 6.21), "as an island": (6491, 8.91)}  # cost, and MWh shed
TABLE_3_1 = {"diesel": 2053.14, "battery": 3.20, "load": 259.37, "purchase": 3167.49, "loss": 0.43}
RAMPS = (0.05, 0.1, 0.2, 0.3, 0.6, 1.0)
NEAR, FAR = ("load632", "load633", "load646"), ("load671", "load675", "load611", "load652")
LENGTHENED = 5
NOTES = (
    "The paper's microgrid is only in a figure. Its devices and costs stand here on the IEEE 13-node feeder, "
    "balanced, with made-up sizes and daily loads, so costs and energies are of another site.",
    "The central solution is Clarabel's, of the same models as one problem. Voltages, purchases and losses "
    "are the AC power flow's.",
    "Plain rounds are the paper's, with its step size scaled to each device.",
    f"For the location effect the lines are {LENGTHENED} times as long, as in the paper. The ramps are "
    "compared by the central solution.",
)
MEASURED = (
    f"Prices are CAISO's day-ahead ones of {DAY:%d %B %Y}, and the sun is San Diego's on that day of 2017."
)


def run(data: Path | None, *, full: bool) -> Findings:
    connected, window = _campus(data), Window(midnight(DAY), 3600, len(HOURS))
    modes = dict(zip(PAPER, (connected, connected.islanded()), strict=True))
    rows, plots, outcomes = [], [], []
    for mode, microgrid in modes.items():
        note(mode)
        outcome, agreement = distributed(microgrid, window)
        outcomes.append(outcome)
        rows += _rows(mode, outcome, agreement, centralised(microgrid, window))
        plain = distributed(microgrid, window, accelerated=False)[1]
        rows.append(
            Row(
                f"{mode}: plain rounds{', cut short' * (not plain.converged)}",
                None,
                len(plain.residuals),
                "rounds",
            )
        )
        lines = powers_kw(microgrid, agreement) | {"from the grid": outcome.check.grid_kva.real}
        plots.append(over_time(microgrid, window, f"Power taken {mode}, in kW", lines))
    with_grid, island = outcomes
    rows.append(Row("saved by the grid", 15.5, 100 * (1 - with_grid.cost / island.cost), "%"))
    rows += [
        Row(f"with the grid: {key} cost", TABLE_3_1[key], ours, "USD")
        for key, ours in _costs(with_grid).items()
    ]
    price = {"price": 1000 * with_grid.conditions.import_price}
    plots.append(over_time(connected, window, "Day-ahead price, in USD a MWh", price))

    note("longer lines")
    longer = distributed(_lengthened(connected), window)[0]
    rows.append(Row("longer lines: lowest voltage", 95, 100 * longer.check.lowest_pu.min(), "%"))
    for place, names in (("near", NEAR), ("far", FAR)):
        for lines_are, outcome in (("own lines", with_grid), ("longer lines", longer)):
            shed_kwh = _shed_kw(outcome, names).sum() / len(names)
            rows.append(Row(f"{lines_are}: shed by a {place} load, on average", None, shed_kwh, "kWh"))
    voltages = {"lowest": 100 * (longer.check.lowest_pu - 1), "highest": 100 * (longer.check.highest_pu - 1)}
    plots.append(over_time(connected, window, "Voltage with longer lines, in percent from nominal", voltages))
    shed = {name: _shed_kw(longer, (name,)) for name in NEAR + FAR}
    plots.append(over_time(connected, window, "Load shed with longer lines, in kW", shed))

    by_ramp = {
        mode: [centralised(_ramped(each, ramp), window).cost for ramp in RAMPS]
        for mode, each in modes.items()
    }
    plots.append(
        curves("Cost in USD, by the diesels' ramp an hour", [f"{each:.0%}" for each in RAMPS], by_ramp)
    )
    notes = [*NOTES, *[MEASURED] * (data is not None)]
    return Findings("Distributed energy management in a microgrid", rows, notes, plots)


def _rows(mode: str, outcome: Outcome, agreement: Agreement, central: Outcome) -> list[Row]:
    cost, shed_mwh = PAPER[mode]
    rows = [
        ("cost", cost, outcome.cost, "USD"),
        ("from the central solution", 0, 1e6 * abs(outcome.cost / central.cost - 1), "ppm"),
        ("load shed", shed_mwh, _shed_kw(outcome, NEAR + FAR).sum() / 1000, "MWh"),
        ("lowest voltage", None, 100 * outcome.check.lowest_pu.min(), "%"),
        ("highest voltage", None, 100 * outcome.check.highest_pu.max(), "%"),
        ("limits broken", 0, len(outcome.check.breaches), "limits"),
        ("cone gap", 0, agreement.cone_gap_kva, "kVA"),
        ("rounds", None, len(agreement.residuals), "rounds"),
    ]
    return [Row(f"{mode}: {what}", paper, float(ours), unit) for what, paper, ours, unit in rows]


def _costs(outcome: Outcome) -> dict[str, float]:
    def of(*kinds: type) -> float:
        return sum(outcome.answers[name].cost for kind in kinds for name in outcome.microgrid.devices(kind))

    own = {"diesel": of(Generator), "battery": of(Battery), "load": of(Load, DeferrableLoad)}
    return own | {"purchase": outcome.purchase, "loss": outcome.loss_cost}


def _shed_kw(outcome: Outcome, names: tuple[str, ...]) -> Floats:
    shed = [outcome.problems[name].unscheduled_kva - outcome.answers[name].kva for name in names]
    return np.asarray(np.sum(shed, axis=0).real)


def _campus(data: Path | None) -> Microgrid:
    (day,), campus = californian_days(data, [DAY]), Microgrid.load(example("campus"))
    grid = campus.file.grid.model_copy(update={"import_price": Profile.of(day.price.tolist())})
    sun = {
        name: {"available_kw": Profile.of((each.rated_kw * day.sun).tolist())}
        for name, each in campus.devices(Renewable).items()
        if name.startswith("solar")
    }
    return _with(campus.changed(grid=grid), sun)


def _ramped(microgrid: Microgrid, share: float) -> Microgrid:
    diesels = microgrid.devices(Generator).items()
    return _with(microgrid, {name: {"ramp_kw_per_min": share * each.rated_kw / 60} for name, each in diesels})


def _with(microgrid: Microgrid, keys: dict[str, dict[str, Any]]) -> Microgrid:
    devices = microgrid.file.devices.items()
    return microgrid.changed(devices={name: each.model_copy(update=keys.get(name)) for name, each in devices})


def _lengthened(microgrid: Microgrid) -> Microgrid:
    network = microgrid.network
    branches = [each._replace(impedance_pu=LENGTHENED * each.impedance_pu) for each in network.branches]
    return replace(microgrid, network=replace(network, branches=branches))
