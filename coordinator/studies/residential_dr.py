"""Shi, chapter 2: a hundred households keep a demand limit and a voltage floor, by PCPM."""

from datetime import date
from pathlib import Path

import numpy as np

from coordinator.curves import curves
from coordinator.networked.profiles import Window
from coordinator.pcpm.central import Agreement
from coordinator.pcpm.neighbourhood import FAR, KV, NEAR, neighbourhood
from coordinator.pcpm.output import over_time
from coordinator.pcpm.whole import Outcome, centralised, distributed, unscheduled
from coordinator.simulation.inputs import midnight
from coordinator.study import Findings, Row
from edge.arrays import Floats
from edge.cli.output import note

DAY = Window(midnight(date(2019, 7, 24)) + 8 * 3600, 3600, 24)
BEFORE = 11  # hours of the day before the event, which no schedule changes
HORIZON = Window(DAY.start + BEFORE * 3600, 3600, DAY.steps - BEFORE)
LIMIT_KVA, FLOOR_KV = 600, 4.05
BOTH, LIMIT, SHORT = "limit and floor", "limit alone", "limit alone, an hour shorter"
EVENTS = {
    BOTH: {"from": "19:00", "to": "01:00", "limit_kva": LIMIT_KVA, "min_pu": FLOOR_KV / KV},
    LIMIT: {"from": "19:00", "to": "01:00", "limit_kva": LIMIT_KVA},
    SHORT: {"from": "19:00", "to": "00:00", "limit_kva": LIMIT_KVA},
}
NOTES = (
    "The feeder is the IEEE 13-node one as the paper modifies it, in positive sequence, with ten households "
    "at each of ten buses. The four buses before 671 are near, and the other six far.",
    "The appliances are drawn from the paper's ranges. It gives neither the weights of their utilities nor "
    "its outside temperatures, so these are made up, and --data changes nothing.",
    "The paper has one event with both the limit and the floor. On this feeder the floor binds long before "
    "the limit, so the limit and its rebound are also studied alone.",
    "Demand and voltage are the AC power flow's. The central solution is Clarabel's, and the objective is "
    "the utility that the households give up, with the losses' cost.",
)


def run(data: Path | None, *, full: bool) -> Findings:
    free = unscheduled(neighbourhood([]), DAY)
    rows = [
        Row("no event: highest demand", None, float(np.abs(free.check.grid_kva).max()), "kVA"),
        Row("no event: lowest voltage", None, float(1000 * KV * free.check.lowest_pu.min()), "V"),
    ]
    outcomes, warnings = {}, []
    for name, event in EVENTS.items():
        note(name)
        microgrid = neighbourhood([event])
        outcomes[name], agreement = distributed(microgrid, HORIZON)
        rows += _rows(name, outcomes[name], agreement, centralised(microgrid, HORIZON), free)
        warnings += [
            f"{name.capitalize()}: {each.warning(microgrid.file.zone)}" for each in agreement.rebounds
        ]
    return Findings("Residential demand response", rows, [*NOTES, *warnings], _plots(free, outcomes))


def _rows(name: str, outcome: Outcome, agreement: Agreement, central: Outcome, free: Outcome) -> list[Row]:
    during = np.isfinite(outcome.conditions.limit_kva)
    demand_kva, free_kva = np.abs(outcome.check.grid_kva), np.abs(free.check.grid_kva)
    lowest_v = 1000 * KV * outcome.check.lowest_pu[during].min()
    less = (free_kva[BEFORE:].sum() - demand_kva.sum()) / free_kva.sum()
    rows = [
        ("from the central solution", 0, 1e6 * abs(outcome.cost / central.cost - 1), "ppm"),
        ("highest demand in the event", LIMIT_KVA, demand_kva[during].max(), "kVA"),
        ("lowest voltage in the event", 1000 * FLOOR_KV if name == BOTH else None, lowest_v, "V"),
        ("limits broken", 0, len(outcome.check.breaches), "limits"),
        ("highest demand after it", 800 if name == SHORT else None, demand_kva[~during].max(), "kVA"),
        ("less demand in the day", None if name == SHORT else 3, 100 * less, "%"),
        ("near households cut by", None, _cut_percent(outcome, free, NEAR), "%"),
        ("far households cut by", None, _cut_percent(outcome, free, FAR), "%"),
        ("cone gap", 0, agreement.cone_gap_kva, "kVA"),
        ("rounds", None, len(agreement.residuals), "rounds"),
    ]
    return [Row(f"{name}: {what}", paper, float(ours), unit) for what, paper, ours, unit in rows]


def _cut_percent(outcome: Outcome, free: Outcome, buses: tuple[str, ...]) -> float:
    """Of their energy in the event."""
    during = np.isfinite(outcome.conditions.limit_kva)
    names = [name for name, each in outcome.microgrid.file.devices.items() if each.bus in buses]
    taken = sum(outcome.answers[name].kva.real[during].sum() for name in names)
    return float(
        100 * (1 - taken / sum(free.answers[name].kva.real[BEFORE:][during].sum() for name in names))
    )


def _plots(free: Outcome, outcomes: dict[str, Outcome]) -> list[str]:
    def days(unchanged: Floats, changed: dict[str, Floats]) -> dict[str, Floats]:
        return {"no event": unchanged} | {
            name: np.r_[unchanged[:BEFORE], each] for name, each in changed.items()
        }

    demands = days(
        np.abs(free.check.grid_kva), {name: np.abs(each.check.grid_kva) for name, each in outcomes.items()}
    )
    voltages = days(free.check.lowest_pu, {name: each.check.lowest_pu for name, each in outcomes.items()})
    home = f"{FAR[-1]}-0"
    preferred, scheduled = free.answers[home].parts_kw, outcomes[BOTH].answers[home].parts_kw
    figures = {
        "Demand at the substation, in kVA": demands,
        "Lowest voltage, in percent from nominal": {name: 100 * (pu - 1) for name, pu in voltages.items()},
        "A far household with no event, in kW": preferred,
        "That household with the limit and the floor, in kW": {
            part: np.r_[kw[:BEFORE], scheduled[part]] for part, kw in preferred.items()
        },
    }
    cuts = {
        name: [_cut_percent(outcomes[name], free, (bus,)) for bus in NEAR + FAR] for name in (BOTH, LIMIT)
    }
    return [
        *(over_time(free.microgrid, DAY, title, lines) for title, lines in figures.items()),
        curves("Energy cut in the event, in percent, by bus", NEAR + FAR, cuts),
    ]
