"""How much PV a feeder hosts, and what its storage earns, as the coordinator's data grows older.

After Anderson, Rajagopal and El Gamal, "Coordination of Distributed Energy Storage Under Spatial and Temporal
Data Asymmetry", section IV.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from coordinator.curves import curves
from coordinator.feeder.schemes import SCHEMES
from coordinator.runs import Result, Runs
from coordinator.simulation.inputs import SCE47
from coordinator.simulation.month import MONTH_H, Setup
from coordinator.simulation.storage import FORESIGHT, IDLE, Job, simulate
from coordinator.study import Findings, Row

Case = tuple[str, int]  # a scheme and its delay

MONTHS = (date(2016, 9, 1), date(2017, 3, 28), date(2016, 10, 1), date(2017, 2, 26), date(2016, 10, 31))
ARBITRAGE_PV_PERCENT, MOST_PV_PERCENT = 10, 200
PERFECT: Case = (FORESIGHT, 0)

# The abstract names no delay. Its figures stand beside ours for 24 hours, the delay of the paper's figure 5.
PAPER_PV: dict[Case, float] = {
    PERFECT: 48,
    **{(scheme, 1): 42 for scheme in ("direct", "following", "slack")},
    ("direct", 24): 10,
    ("following", 24): 40,
    ("slack", 24): 29,
    ("direct", MONTH_H): 10,
    ("following", MONTH_H): 29,
    ("slack", MONTH_H): 27,
}
PAPER_ARBITRAGE: dict[Case, float] = {
    ("slack", 1): 90.7,
    ("direct", MONTH_H): 40,
    ("following", MONTH_H): 40,
    ("slack", MONTH_H): 80,
}


@dataclass(frozen=True)
class Size:
    hours: int
    look_ahead: int
    iterations: int
    pv_step: int  # in percent
    pv_delays: Sequence[int]
    arbitrage_delays: Sequence[int]


QUICK = Size(48, 24, 1, 10, (24, MONTH_H), (1, 24, MONTH_H))
FULL = Size(MONTH_H, 48, 5, 1, (1, 6, 24, 168, MONTH_H), (1, 6, 24, 168, MONTH_H))


def run(data: Path | None, *, full: bool, runs: Runs | None = None) -> Findings:
    return study(data, FULL if full else QUICK, runs or Runs())


def study(data: Path | None, size: Size, runs: Runs) -> Findings:
    setups = [
        Setup(data and data.resolve(), SCE47, MONTHS[seed % len(MONTHS)], seed, size.hours, size.look_ahead)
        for seed in range(runs.seed, runs.seed + size.iterations)
    ]
    gaps_kva: list[float] = []

    def iterations(trials: Sequence[tuple[Case, int]]) -> list[list[Result]]:
        results = runs.map(
            simulate, [Job(setup, *case, percent) for case, percent in trials for setup in setups]
        )
        gaps_kva.extend(each["gap_kva"] for each in results)
        return [results[at : at + len(setups)] for at in range(0, len(results), len(setups))]

    cases = [PERFECT, *((scheme, delay) for delay in size.arbitrage_delays for scheme in SCHEMES)]
    found = dict(zip(cases, iterations([(case, ARBITRAGE_PV_PERCENT) for case in cases]), strict=True))
    best = sum(each["profit"] for each in found.pop(PERFECT))
    arbitrage = {
        case: 100 * sum(each["profit"] for each in results) / best for case, results in found.items()
    }
    outside = {case: sum(each["hours_outside"] for each in results) for case, results in found.items()}

    # Bisection, for all cases at once. Each has the highest step that held and the lowest that did not.
    cases = [(IDLE, 0), PERFECT, *((scheme, delay) for delay in size.pv_delays for scheme in SCHEMES)]
    brackets = {case: [0, MOST_PV_PERCENT // size.pv_step + 1] for case in cases}
    while middles := {case: (low + high) // 2 for case, (low, high) in brackets.items() if high - low > 1}:
        trials = [(case, step * size.pv_step) for case, step in middles.items()]
        for (case, step), results in zip(middles.items(), iterations(trials), strict=True):
            brackets[case][any(each["hours_outside"] for each in results)] = step
    hosted = {case: float(low * size.pv_step) for case, (low, _) in brackets.items()}

    rows = [
        Row(f"highest PV share: {_named(case)}", PAPER_PV.get(case), ours, "%")
        for case, ours in hosted.items()
    ]
    for case, ours in arbitrage.items():
        rows.append(
            Row(f"arbitrage: {_named(case)}", PAPER_ARBITRAGE.get(case), ours, "% of perfect foresight's")
        )
    rows += [
        Row(f"voltage outside its limits meanwhile: {_named(c)}", None, n, "hours")
        for c, n in outside.items()
    ]
    rows.append(Row("largest cone gap", None, max(gaps_kva), "kVA"))
    plots = [
        _plot("Highest PV share against delay, %", hosted, size.pv_delays),
        _plot("Arbitrage against delay, % of perfect foresight's", arbitrage, size.arbitrage_delays),
    ]
    title = "Storage on a feeder under delayed data (Anderson, Rajagopal and El Gamal)"
    return Findings(title, rows, _notes(data, size, runs), plots)


def _named(case: Case) -> str:
    return f"{case[0]}, delay {case[1]} h" if case[1] else case[0]


def _plot(title: str, values: dict[Case, float], delays: Sequence[int]) -> str:
    lines = {scheme: [values.get((scheme, delay), math.nan) for delay in delays] for scheme in SCHEMES}
    lines |= {name: [value] * len(delays) for (name, delay), value in values.items() if not delay}
    return curves(title, [f"{delay} h" for delay in delays], lines)


def _notes(data: Path | None, size: Size, runs: Runs) -> list[str]:
    source = "A made-up feeder of 47 buses stands in for the paper's."
    if data:
        source = "The feeder is the paper's. Load and sun are 15 Fontana homes', and prices CAISO's of 2019."
    return [
        source,
        f"Placements: {size.iterations}, from seed {runs.seed}, "
        f"each over the last {size.hours} hours of a month. Plans look {size.look_ahead} hours ahead.",
        f"PV shares are bisected in steps of {size.pv_step}%, up to {MOST_PV_PERCENT}%. None is curtailed.",
        f"Storage holds 10% of a day's energy. Arbitrage is at {ARBITRAGE_PV_PERCENT}% of PV.",
        "Batteries charge at an efficiency of 0.9, and do not self-discharge.",
        "Each bus peaks at its rated load. A fixed tap centres the voltages in 0.95 to 1.05 pu.",
    ]
