"""Arbitrage, regulation and ramps from a feeder's batteries, beside the paper's three benchmarks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from coordinator.curves import curves
from coordinator.runs import Result, Runs
from coordinator.simulation.inputs import IEEE123
from coordinator.simulation.month import MONTH_H, Setup
from coordinator.simulation.services import FORESIGHT, OPF, OPPORTUNISTIC, PROPOSED, Job, simulate
from coordinator.study import Findings, Row

FIRST_DAY = date(2016, 8, 22)
CONTROLLERS = (OPPORTUNISTIC, OPF, PROPOSED, FORESIGHT)
INCOMES = ("arbitrage", "regulation", "ramps")


@dataclass(frozen=True)
class Size:
    hours: int
    look_ahead: int
    placements: int
    tick_s: int
    ramp_prices: Sequence[float]
    shares: Sequence[float]  # of PV, and of storage


QUICK = Size(48, 12, 1, 120, (0.1, 0.3, 0.5), ())
FULL = Size(MONTH_H, 24, 10, 20, (0.1, 0.2, 0.3, 0.4, 0.5), (0.2, 0.4, 0.6, 0.8))


def run(data: Path | None, *, full: bool, runs: Runs | None = None) -> Findings:
    return study(data, FULL if full else QUICK, runs or Runs())


def study(data: Path | None, size: Size, runs: Runs) -> Findings:
    setup = Setup(data and data.resolve(), IEEE123, FIRST_DAY, runs.seed, size.hours, size.look_ahead)
    compared = {name: Job(setup, name, size.tick_s) for name in CONTROLLERS}
    priced = {
        name: [replace(compared[name], ramp_price=price) for price in size.ramp_prices]
        for name in (PROPOSED, FORESIGHT)
    }
    placed = {
        (name, storage): [replace(compared[name], pv_share=pv, storage_share=storage) for pv in size.shares]
        for name in priced
        for storage in size.shares
    }
    lists = [list(compared.values()), *priced.values(), *placed.values()]
    means = _means(list(dict.fromkeys(job for jobs in lists for job in jobs)), size, runs)

    rows = []
    for name, job in compared.items():
        rows += [Row(f"{name}: {key}", None, means[job][key], "USD a day") for key in ("profit", *INCOMES)]
        rows.append(Row(f"{name}: voltage deviation", None, 100 * means[job]["deviation_pu"], "%"))
        rows.append(Row(f"{name}: signal missed", None, 100 * means[job]["missed"], "%"))
    share = 100 * means[compared[PROPOSED]]["profit"] / means[compared[FORESIGHT]]["profit"]
    rows.append(Row(f"{PROPOSED}: profit against perfect foresight's", None, share, "%"))
    for job in priced[PROPOSED]:
        what = f"{PROPOSED}, ramps at up to {job.ramp_price:g} USD/kWh"
        rows += [Row(f"{what}: {key}", None, means[job][key], "USD a day") for key in INCOMES]
    rows.append(Row("largest cone gap", None, max(each["gap_kva"] for each in means.values()), "kVA"))

    plots = [
        curves(
            f"Income against the highest ramp price, USD a day: {name}",
            [f"{price:g}" for price in size.ramp_prices],
            {key: [means[job][key] for job in jobs] for key in ("profit", *INCOMES)},
        )
        for name, jobs in priced.items()
    ]
    for name in priced if size.shares else ():
        for key, title in (("profit", "Profit, USD a day"), ("deviation_pu", "Voltage deviation, pu")):
            lines = {
                f"storage {each:.0%}": [means[job][key] for job in placed[name, each]] for each in size.shares
            }
            plots.append(curves(f"{title}, against PV: {name}", [f"{pv:.0%}" for pv in size.shares], lines))
    return Findings(
        "Arbitrage, grid services and voltage support together", rows, _notes(data, size, runs), plots
    )


def _means(jobs: Sequence[Job], size: Size, runs: Runs) -> dict[Job, Result]:
    """Over the placements; but the cone gap is their largest."""
    seeds = range(runs.seed, runs.seed + size.placements)
    results = runs.map(
        simulate, [replace(job, setup=replace(job.setup, seed=s)) for s in seeds for job in jobs]
    )
    return {
        job: {
            key: float(
                (np.max if key == "gap_kva" else np.mean)([each[key] for each in results[at :: len(jobs)]])
            )
            for key in results[0]
        }
        for at, job in enumerate(jobs)
    }


def _notes(data: Path | None, size: Size, runs: Runs) -> list[str]:
    source = "A made-up feeder of 56 buses stands in for the paper's."
    if data:
        source = (
            "The feeder is the IEEE 123-node's balanced equivalent. Load and sun are 15 Fontana homes'. "
            "One day of PJM's RegD repeats, and ramps are those of BPA's wind."
        )
    return [
        "The paper gives its results only as figures.",
        source,
        f"Placements: {size.placements}, from seed {runs.seed}, each over {size.hours} hours. "
        f"Plans look {size.look_ahead} hours ahead. The signal is sampled every {size.tick_s} s.",
        "PV gives 60% of the energy, two-hour batteries hold 40% of a day's, ramps pay up to 0.3 USD/kWh.",
        "An offer is paid whether or not it is called, less the part of the signal that is missed.",
        "The voltage deviation is the root of the sum over hours of the worst bus's squared excess.",
    ]
