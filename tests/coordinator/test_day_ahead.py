from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from coordinator.hourly import HOURS, Day, californian_days
from coordinator.studies import day_ahead
from coordinator.studies.day_ahead import DATE, LIT_KW, Car, Scheduler, cost, stated_testbeds, unscheduled


def papers_optimum(bed, day):
    """Section 5.3.3.1 as it is printed, with none of the product's models."""
    battery, leds = cp.Variable(24), cp.Variable(24)
    cars = [cp.Variable(24, nonneg=True) for _ in bed.cars]
    energy = bed.first_kwh + cp.cumsum(battery)
    limits = [cp.abs(battery) <= bed.battery_kw, energy >= bed.least_kwh, energy <= bed.most_kwh]
    limits += [energy[-1] >= bed.first_kwh, leds >= 0.7 * LIT_KW, leds <= LIT_KW]
    discomfort = cp.sum_squares(leds - LIT_KW)
    for kw, car in zip(cars, bed.cars, strict=True):
        limits += [kw <= car.max_kw * (HOURS >= 9), cp.sum(kw) >= car.least_kwh, cp.sum(kw) <= car.most_kwh]
        discomfort += car.most_kwh - cp.sum(kw)
    wear = cp.quad_form(battery, np.eye(24) - 0.75 / 2 * (np.eye(24, k=1) + np.eye(24, k=-1)))
    wear += 0.5 * cp.sum_squares(cp.pos(0.2 * bed.most_kwh - energy))
    grid = bed.plug_kw * day.load - bed.pv_kw * day.sun + battery + leds + sum(cars)
    return cp.Problem(cp.Minimize(bed.price(day) @ grid + 0.01 * wear + discomfort), limits).solve("CLARABEL")


@pytest.mark.parametrize("bed", stated_testbeds(), ids=lambda bed: bed.name)
@pytest.mark.parametrize("noon_price", [None, 0.005, -0.02])
def test_the_schedule_is_the_optimum_of_the_papers_own_problem(bed, noon_price):
    (day,) = californian_days(None, [DATE])
    if noon_price:
        day = replace(day, price=np.where(abs(HOURS - 13) < 3, noon_price, day.price))
        bed = replace(bed, price=lambda day: 100 * day.price)
    found = cost(bed, day, Scheduler(bed, sheds=True).schedule(day))
    assert found == pytest.approx(papers_optimum(bed, day), abs=1e-3 * abs(cost(bed, day, unscheduled(bed))))


def test_with_no_schedule_a_car_charges_on_arrival_and_all_is_billed():
    """At 2 a kWh: 126 kWh of light, 24 of plugs and 5 for the car, less 5 kW of PV at a fifth."""
    bed = replace(stated_testbeds()[0], cars=[Car(2, 3, 5)])
    schedule = unscheduled(bed)
    assert schedule.cars_kw[8:13].tolist() == [0, 2, 2, 1, 0]
    assert cost(bed, Day(np.full(24, 0.2), np.ones(24), np.full(24, 0.02)), schedule) == pytest.approx(262)


def test_with_nothing_shed_all_energy_is_delivered():
    bed, (day,) = stated_testbeds()[1], californian_days(None, [DATE])
    schedule = Scheduler(bed, sheds=False).schedule(day)
    assert schedule.leds_kw == pytest.approx(LIT_KW, abs=1e-4)
    assert schedule.cars_kw.sum() == pytest.approx(sum(car.most_kwh for car in bed.cars), abs=1e-3)


def test_on_measured_data_shifting_saves_and_shedding_saves_more(shared):
    ours = {row.what: row.ours for row in day_ahead.run(shared / "data", full=False).rows}
    for name in ("UCLA SMERC", "KIER"):
        assert 0 < ours[f"{name}: saving with nothing shed"] < ours[f"{name}: saving"] < 100
