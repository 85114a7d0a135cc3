"""The paper's Algorithm 1: forecast, plan, carry out the first step, and go on."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.microgrid.record import HISTORY_DAYS, Record
from coordinator.microgrid.site import CAR_KW, CHARGERS, FINAL_SOC, PV_KW, STEP_S, STEPS
from edge.arrays import Floats
from edge.control.flexible.visits import Habits
from edge.forecast import Learner, Subject
from edge.forecast.baseline import Baseline
from edge.policies import BatteryState, Policy, Situation
from edge.policies.needs import Need
from edge.report.course import Course
from edge.site.schema import Site

HOURS = STEP_S / 3600
FIRST = HISTORY_DAYS * STEPS


@dataclass(frozen=True)
class Outcome:
    """Costs are in the site's currency."""

    course: Course
    bill: float
    smoothing_cost: float
    device_cost: float  # wear, cycling and curtailment, less the worth of the energy that the battery gained
    pv_curtailed_kwh: float
    load_curtailed_kwh: float
    shortfall_kwh: float

    @property
    def total_cost(self) -> float:
        return self.bill + self.smoothing_cost + self.device_cost


class Outlook:
    """What a controller knows at each step, in turn. Every one knows the present step, and the prices."""

    def __init__(self, site: Site, record: Record, *, prescient: bool) -> None:
        self.taken_kwh: dict[tuple[str, float], float] = {}  # by charger and arrival
        self._site, self._record, self._prescient = site, record, prescient
        self._load = Learner(Subject("load", STEP_S, site.zone), Baseline)
        self._pv = Learner(Subject("pv", STEP_S, site.zone, PV_KW), Baseline)
        self._habits = Habits(list(CHARGERS), site.zone)
        for learner, kw in ((self._load, record.load_kw), (self._pv, record.pv_kw)):
            learner.learn_steps(record.start - FIRST * STEP_S, kw[:FIRST])
        for name, visits in record.visits.items():
            for visit in visits:
                if visit.arrival + visit.stay_s < record.start:
                    self._habits.learn(name, visit)

    def situation(self, step: int, soc: float) -> Situation:
        record, battery = self._record, self._site.batteries["battery"]
        now, ahead = record.start + step * STEP_S, np.s_[FIRST + step : FIRST + step + STEPS]
        load_kw, pv_kw = (
            self._forecast(learner, now, kw[ahead])
            for learner, kw in ((self._load, record.load_kw), (self._pv, record.pv_kw))
        )
        return Situation(
            now,
            STEP_S,
            np.zeros(STEPS),
            {"pv": pv_kw},
            record.price[ahead],
            record.price[ahead],
            {"battery": BatteryState(soc, battery.max_charge_kw, battery.max_discharge_kw)},
            soc_final=FINAL_SOC,
            needs={name: self._needs(name, now) for name in CHARGERS},
            demand_kw={"building": load_kw},
        )

    def _forecast(self, learner: Learner, now: float, true_kw: Floats) -> Floats:
        if self._prescient:
            return true_kw
        forecast_kw = learner.predict(now, STEPS, float(true_kw[0]))
        learner.learn(now, float(true_kw[0]))
        return forecast_kw

    def _needs(self, name: str, now: float) -> tuple[Need, ...]:
        needs, free_from, end = [], now, now + STEPS * STEP_S
        lent_kwh = self._site.chargers[name].max_lent_kwh
        for visit in self._record.visits[name]:
            departure = visit.arrival + visit.stay_s
            if departure == now:
                self._habits.learn(name, visit)
            is_known = visit.arrival < end if self._prescient else visit.arrival <= now
            if is_known and departure > now and visit.arrival >= self._record.start:
                taken_kwh = self.taken_kwh.get((name, visit.arrival), 0.0)
                needs.append(
                    Need(visit.arrival, departure, visit.kwh - taken_kwh, CAR_KW, lent_kwh + taken_kwh)
                )
                free_from = departure
        for usual, chance in () if self._prescient else self._habits.expected(name, free_from, end):
            window = (usual.arrival, usual.arrival + usual.stay_s)
            needs.append(Need(*window, chance * usual.kwh, chance * CAR_KW, expected=True))
        return tuple(needs)


def simulate(site: Site, record: Record, policy: Policy, steps: int, *, prescient: bool = False) -> Outcome:
    outlook, battery = Outlook(site, record, prescient=prescient), site.batteries["battery"]
    device_kw, soc = {name: np.zeros(steps) for name in site.powered}, [battery.soc_initial]
    earlier_kw = None
    for step in range(steps):
        situation = replace(outlook.situation(step, soc[-1]), earlier_grid_kw=earlier_kw)
        plan = policy.plan(site, situation)
        earlier_kw = plan.grid_kw[1:]
        for name, kw in plan.device_kw.items():
            device_kw[name][step] = kw[0]
        for name, needs in situation.needs.items():
            if needs and needs[0].start <= situation.start:
                car = (name, needs[0].start)
                outlook.taken_kwh[car] = outlook.taken_kwh.get(car, 0.0) + device_kw[name][step] * HOURS
        soc.append(battery.soc_after(soc[-1], device_kw["battery"][step], STEP_S))
    price, grid_kw = record.price[FIRST : FIRST + steps], np.sum(list(device_kw.values()), axis=0)
    socs = {"battery": np.array(soc[1:])}
    course = Course(site, record.start, STEP_S, 0 * price, device_kw, socs, {}, grid_kw, price, price)
    shortfall_kwh = sum(
        max(visit.kwh - outlook.taken_kwh.get((name, visit.arrival), 0.0), 0.0)
        for name, visits in record.visits.items()
        for visit in visits
        if course.start <= visit.arrival <= course.end - visit.stay_s
    )
    return _judged(course, record, shortfall_kwh)


def _judged(course: Course, record: Record, shortfall_kwh: float) -> Outcome:
    """The paper's equations 1, 2, 4, 9 and 10 on what was carried out. The range is priced day by day."""
    site, grid_kw, kw = course.site, course.grid_kw, course.device_kw
    smoothing, battery, load = site.grid.smoothing, site.batteries["battery"], site.loads["building"]
    assert load.kind == "curtailable_load" and load.value_per_kwh
    done = np.s_[FIRST : FIRST + len(grid_kw)]
    spilt_kw, shed_kw = record.pv_kw[done] + kw["pv"], record.load_kw[done] - kw["building"]
    smoothing_cost = (
        smoothing.range_cost * sum(np.ptp(grid_kw[at : at + STEPS]) for at in range(0, len(grid_kw), STEPS))
        + smoothing.slope_cost * np.abs(np.diff(grid_kw)).sum()
        + smoothing.curvature_cost * np.square(np.diff(grid_kw, 2)).sum()
    )
    gained_kwh = (course.soc["battery"][-1] - battery.soc_initial) * battery.capacity_kwh
    device_cost = (
        battery.wear_cost_per_kwh * course.taken_kwh(-kw["battery"])
        + battery.stress.cycling_cost * np.abs(np.diff(kw["battery"])).sum()
        + sum(each.discharge_cost_per_kwh * course.taken_kwh(-kw[n]) for n, each in site.chargers.items())
        + HOURS * site.pvs["pv"].curtailment_cost * np.square(spilt_kw).sum()
        + HOURS * (load.value_per_kwh + load.quadratic_cost * shed_kw) @ shed_kw
        - gained_kwh * battery.discharge_efficiency * course.import_price.mean()
    )
    bill = float(course.import_price @ grid_kw) * HOURS
    curtailed_kwh = course.taken_kwh(spilt_kw), course.taken_kwh(shed_kw)
    return Outcome(
        course, bill, float(smoothing_cost), float(device_cost), *curtailed_kwh, float(shortfall_kwh)
    )
