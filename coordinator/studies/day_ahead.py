"""Day-ahead schedules for two testbeds: Shi, "Energy Management in Microgrids", section 5.4.1.

Each testbed is a site, planned by `mpc`. Its cost is then worked out apart, by the paper's formulas.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from codegen.problems.site import site_model
from codegen.reference import ReferenceSolver
from coordinator.hourly import HOURS, Day, californian_days
from coordinator.study import Findings, Row
from edge.arrays import Floats
from edge.policies import BatteryState, Mpc, Situation
from edge.policies.needs import Need
from edge.site.schema import Site
from edge.solvers.structure import SiteStructure

# As the paper states them.
DATE = date(2014, 3, 27)
ALPHA, BETA, GAMMA, DELTA, BATTERY_WEIGHT = 1.0, 0.75, 0.5, 0.2, 0.01
LEDS_KW, MOST_SHED = 200 * 0.063, 0.3

# Where it is silent.
PRIORITY = 1.0
LIT_KW: Floats = np.where((HOURS >= 8) & (HOURS < 18), LEDS_KW, 0.0)
ARRIVAL_H = 9  # cars stay until midnight
# KEPCO's general service (B), high voltage A, option II, in spring, as of January 2013.
KOREAN_PRICE = np.select(
    [(HOURS < 9) | (HOURS == 23), np.isin(HOURS, (10, 11, 13, 14, 15, 16))], [53.8, 107.1], 77.1
)
SPRING = [date(DATE.year, 3, 1) + timedelta(days) for days in range(92)]

IDLE_KW: Floats = np.zeros(len(HOURS))


@dataclass(frozen=True)
class Car:
    max_kw: float
    least_kwh: float
    most_kwh: float

    def worthwhile_kwh(self, price: Floats) -> float:
        """Nothing limits the connection, so above its least it takes just the hours that are worth it."""
        cheap_kwh = self.max_kw * np.count_nonzero(price[ARRIVAL_H:] < PRIORITY)
        return float(min(max(cheap_kwh, self.least_kwh), self.most_kwh))

    def on_arrival_kw(self) -> Floats:
        taken_kwh = np.clip((HOURS + 1.0 - ARRIVAL_H) * self.max_kw, 0, self.most_kwh)
        return np.diff(taken_kwh, prepend=0.0)


@dataclass(frozen=True)
class Testbed:
    name: str
    unit: str
    pv_kw: float
    battery_kw: float
    most_kwh: float
    least_kwh: float
    first_kwh: float  # and the least at the end
    plug_kw: float  # on average
    cars: Sequence[Car]
    price: Callable[[Day], Floats]
    paper_unscheduled: float
    paper_scheduled: float
    paper_saving: float  # in %


def stated_testbeds() -> list[Testbed]:
    random = np.random.default_rng(0)
    drawn = [Car(kw, random.uniform(13, 18), random.uniform(18, 23)) for kw in (16, 2.5, 2.5)]
    four_hours = [Car(kw, 4 * kw, 4 * kw) for kw in (1.4, 2.9)]
    return [
        Testbed(
            name="UCLA SMERC",
            unit="US cents",
            pv_kw=5,
            battery_kw=3,
            most_kwh=20,
            least_kwh=5,
            first_kwh=5,
            plug_kw=1,
            cars=four_hours,
            price=lambda day: 100 * day.price,
            paper_unscheduled=564.07,
            paper_scheduled=367.62,
            paper_saving=34.83,
        ),
        Testbed(
            name="KIER",
            unit="KRW",
            pv_kw=16,
            battery_kw=5,
            most_kwh=50,
            least_kwh=5,
            first_kwh=12.5,
            plug_kw=0,
            cars=drawn,
            price=lambda _: KOREAN_PRICE,
            paper_unscheduled=12424,
            paper_scheduled=7899,
            paper_saving=36.43,
        ),
    ]


@dataclass(frozen=True)
class Schedule:
    battery_kw: Floats
    leds_kw: Floats
    cars_kw: Floats  # together


def unscheduled(bed: Testbed) -> Schedule:
    return Schedule(IDLE_KW, LIT_KW, sum((car.on_arrival_kw() for car in bed.cars), IDLE_KW))


def cost(bed: Testbed, day: Day, schedule: Schedule) -> float:
    """The objective of section 5.3.3.1, with a cost for the energy that a car does not get."""
    kw = schedule.battery_kw
    deep_kwh = np.minimum(bed.first_kwh + kw.cumsum() - DELTA * bed.most_kwh, 0)
    battery = ALPHA * kw @ kw - BETA * kw[1:] @ kw[:-1] + GAMMA * deep_kwh @ deep_kwh
    missed_kwh = sum(car.most_kwh for car in bed.cars) - schedule.cars_kw.sum()
    discomfort = PRIORITY * (((schedule.leds_kw - LIT_KW) ** 2).sum() + missed_kwh)
    grid_kw = bed.plug_kw * day.load - bed.pv_kw * day.sun + kw + schedule.leds_kw + schedule.cars_kw
    return float(bed.price(day) @ grid_kw + BATTERY_WEIGHT * battery + discomfort)


class Scheduler:
    """Unless it `sheds`, the LEDs and the cars get all that they would with no schedule."""

    def __init__(self, bed: Testbed, *, sheds: bool) -> None:
        self._bed, self._sheds = bed, sheds
        self._cars = {f"car{index}": car for index, car in enumerate(bed.cars)}
        # Equation 5.6 as a sum of squares, but for the first and the last hour's own share of the swing.
        stress = {
            "power_cost": BATTERY_WEIGHT * (ALPHA - BETA),
            "swing_cost": BATTERY_WEIGHT * BETA / 2,
            "depth_cost": BATTERY_WEIGHT * GAMMA,
            "deep_soc": DELTA,
        }
        battery = {"kind": "battery", "capacity_kwh": bed.most_kwh, "stress": stress}
        battery |= dict.fromkeys(("max_charge_kw", "max_discharge_kw"), bed.battery_kw)
        battery |= dict.fromkeys(("charge_efficiency", "discharge_efficiency", "soc_max"), 1)
        leds = {
            "kind": "curtailable_load",
            "rated_kw": LEDS_KW,
            "value_per_kwh": 0,
            "quadratic_cost": PRIORITY,
        }
        devices = {
            "battery": battery | {"soc_min": bed.least_kwh / bed.most_kwh},
            "pv": {"kind": "pv", "rated_kw": bed.pv_kw, "curtailable": False},
            "leds": leds | {"min_share": 1 - MOST_SHED * sheds},
            "main": {"kind": "meter"},
            **{name: {"kind": "charger", "max_current_a": 32} for name in self._cars},
        }
        self._site = Site.model_validate({"name": "testbed", "horizon": {"step": "1h"}, "devices": devices})
        self._policy = Mpc(ReferenceSolver(site_model(SiteStructure.of(self._site))))

    def schedule(self, day: Day) -> Schedule:
        bed, price = self._bed, self._bed.price(day)
        soc = bed.first_kwh / bed.most_kwh
        needs: dict[str, tuple[Need, ...]] = {}
        for name, car in self._cars.items():
            kwh = car.worthwhile_kwh(price) if self._sheds else car.most_kwh
            needs[name] = (Need(ARRIVAL_H * 3600, len(HOURS) * 3600, kwh, car.max_kw),)
        situation = Situation(
            0.0,
            3600.0,
            bed.plug_kw * day.load,
            {"pv": bed.pv_kw * day.sun},
            price,
            price,
            {"battery": BatteryState(soc, bed.battery_kw, bed.battery_kw)},
            soc_final=soc,
            needs=needs,
            demand_kw={"leds": LIT_KW},
        )
        kw = self._policy.plan(self._site, situation).device_kw
        return Schedule(kw["battery"], kw["leds"], sum((kw[name] for name in needs), IDLE_KW))


def _rows(bed: Testbed, days: Sequence[Day]) -> list[Row]:
    def mean_cost(schedule: Callable[[Day], Schedule]) -> float:
        return float(np.mean([cost(bed, day, schedule(day)) for day in days]))

    before = mean_cost(lambda _: unscheduled(bed))
    after, shifted = (mean_cost(Scheduler(bed, sheds=sheds).schedule) for sheds in (True, False))
    return [
        Row(f"{bed.name}: a day's cost with no schedule", bed.paper_unscheduled, before, bed.unit),
        Row(f"{bed.name}: a day's cost as scheduled", bed.paper_scheduled, after, bed.unit),
        Row(f"{bed.name}: saving", bed.paper_saving, 100 * (before - after) / abs(before), "%"),
        Row(f"{bed.name}: saving with nothing shed", None, 100 * (before - shifted) / abs(before), "%"),
    ]


def run(data: Path | None, *, full: bool) -> Findings:
    days = californian_days(data, SPRING if full else [DATE])
    notes = [
        f"Costs are the mean of {len(days)} days from March to May." if full else "The day is 27 March.",
        "The paper gives no series, priorities or hours for the cars, so these are stand-ins.",
        f"Priorities are {PRIORITY:g}, LEDs are on from 08:00 to 18:00, and cars come at {ARRIVAL_H:02}:00.",
        "KIER pays KEPCO's spring rates of 2013.",
    ]
    if data:
        notes.append(
            "Sun and plug load are a San Diego building's of 2017. UCLA pays CAISO's prices of 2019."
        )
    rows = [row for bed in stated_testbeds() for row in _rows(bed, days)]
    return Findings("Day-ahead scheduling of two testbeds (Shi, section 5.4.1)", rows, notes)
