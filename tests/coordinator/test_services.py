from dataclasses import replace

import numpy as np
import pytest

from benchmarks.feeder_cases import sunny_day
from codegen.reference import ReferenceSolver
from coordinator.services.disaggregation import (
    Batteries,
    OpfSolver,
    disaggregate,
    disaggregation_model,
    generated_solver,
)
from coordinator.services.scheduling import Market, long_ramps, schedule_services
from coordinator.simulation.inputs import made_up_feeder, regulation
from coordinator.simulation.services import ramp_calls
from edge.messages.feeder import Storage
from hil.feeder.regulation import follow_regulation

HOURS = np.arange(24)


def during(first, last, price):
    return price * ((first <= HOURS) & (last > HOURS))


def test_a_ramp_shorter_than_three_hours_is_dropped():
    market = Market(np.full(24, 0.05), during(1, 3, 0.3) + during(6, 9, 0.3), during(9, 13, 0.3))
    kw = 10.0 + HOURS[:, None]
    ramps = long_ramps(market, kw, kw, kw * (HOURS != 10)[:, None], 1.0)
    assert [(ramp.hours, ramp.sign, ramp.kw.tolist()) for ramp in ramps] == [(slice(6, 9), 1, [16.0])]


@pytest.mark.parametrize("foresees", [False, True])
def test_each_offer_can_be_called_in_full_within_the_voltage_and_the_energy(foresees):
    prospect = sunny_day(made_up_feeder(10), 0.3, 3, sites=3, price=np.full(24, 0.01))
    called = during(6, 10, 1.0) if foresees else None
    offers = schedule_services(
        prospect, Market(np.full(24, 0.05), during(6, 10, 1), during(14, 17, 1), called)
    )
    assert np.sign(offers.ramp_kw.sum(axis=1)).tolist() == (during(6, 10, 1) - during(14, 17, 1)).tolist()
    assert offers.regulation_kw.any()
    assert not (offers.regulation_kw * offers.ramp_kw).any()
    assert offers.outcome.check.holds
    assert offers.outcome.gap_kva < 0.01
    batteries = Batteries([member.storage for member in prospect.members])
    for kw in (offers.base_kw + offers.ramp_kw)[:10]:
        assert kw == pytest.approx(np.clip(kw, *batteries.range_kw(3600)), abs=1)
        batteries.advance(kw, 3600)


def two(*stored_kwh):
    ratings = {"capacity_kwh": 20.0, "max_charge_kw": 10.0, "max_discharge_kw": 10.0}
    return Batteries([Storage(stored_kwh=kwh, **ratings) for kwh in stored_kwh])


@pytest.mark.parametrize(
    ("stored_kwh", "offer_kw", "total_kw", "split_kw"),
    [
        ((10.0, 10.0), (6, 2), 4, (3, 1)),
        ((15.0, 5.0), (5, 5), -4, (-3, -1)),
        ((20.0, 10.0), (5, 5), 8, (0, 8)),
        ((0.0, 10.0), (5, 5), -15, (0, -10)),
        ((10.0, 10.0), (5, 0), 5, (5, 0)),
    ],
)
def test_a_signal_is_split_by_offer_and_room(stored_kwh, offer_kw, total_kw, split_kw):
    for solver in (generated_solver(2), ReferenceSolver(disaggregation_model(2))):
        found = disaggregate(solver, two(*stored_kwh), np.zeros(2), np.array(offer_kw, float), total_kw, 2)
        assert found == pytest.approx(split_kw, abs=1e-3)


def test_opf_disaggregation_holds_a_voltage_that_unchecked_offers_break():
    prospect = sunny_day(made_up_feeder(10), 0.0, 8, sites=2)
    nothing, offer_kw, feeder = np.zeros(2), prospect.storage("max_charge_kw"), prospect.feeder
    nodes = feeder.radial.root, feeder.radial.far[feeder.radial.drops(feeder.radial.far).max(axis=1).argmax()]
    members = [replace(member, node=node) for member, node in zip(prospect.members, nodes, strict=True)]
    prospect, total_kw = replace(prospect, members=members), offer_kw[0]

    def lowest_pu(solver):
        kw = disaggregate(
            solver, Batteries([m.storage for m in prospect.members]), nothing, offer_kw, total_kw, 2
        )
        return feeder.check(prospect.light(kw)[:1], prospect.heavy(kw)[:1]).lowest_pu[0]

    assert lowest_pu(generated_solver(2)) < 0.95 < lowest_pu(OpfSolver(prospect, 0, nothing, offer_kw))


def test_gateways_follow_regulation():
    shares = regulation(None)[:450]
    assert np.abs(follow_regulation(shares, [10.0, 40.0], 2, 0.5) - shares).mean() < 0.005


def test_only_long_and_steep_changes_of_wind_are_ramps():
    wind = np.cumsum([0.5, 0.1, 0.1, 0.2, 0, -0.3, -0.3, 0, 0.05, 0.05, 0.05, -0.1, -0.1, -0.05])
    assert ramp_calls(wind) == pytest.approx([0, 0.25, 0.5, 1, 0, 0, 0, 0, 0, 0, 0, -0.4, -0.8, -1])
