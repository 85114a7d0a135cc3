from dataclasses import replace

import numpy as np
import pytest

from benchmarks.feeder_cases import plain_relaxation, sunny_day
from coordinator.feeder.prospect import Delayed
from coordinator.feeder.schemes import SCHEMES, direct, shared, slack
from coordinator.hourly import CALIFORNIA
from coordinator.services.disaggregation import Batteries
from coordinator.simulation.inputs import made_up_feeder

NETWORK = made_up_feeder(12)


def highest_pu(prospect, members_kw):
    return prospect.feeder.flow.solve(prospect.light(members_kw)).voltage_pu.max()


def test_where_the_plain_relaxation_invents_losses_we_hold_the_voltage():
    prospect = sunny_day(NETWORK, 2.0, 1, curtailable=True)
    gap_kva, check = plain_relaxation(prospect)
    assert gap_kva > 50
    assert check.highest_pu.max() > 1.055
    outcome = shared(prospect, 24)
    assert outcome.check.holds
    assert outcome.gap_kva < 0.1
    assert 1.04 < highest_pu(prospect, outcome.lowest_kw) <= 1.05


@pytest.mark.parametrize("scheme", SCHEMES)
def test_with_too_much_pv_to_store_it_says_that_it_cannot(scheme):
    outcome = SCHEMES[scheme](sunny_day(NETWORK, 2.0, 1, sites=3), 24)
    assert not outcome.check.holds
    assert outcome.check.highest_pu.max() > 1.05
    assert outcome.gap_kva < 0.1


def test_a_schedule_burns_no_energy_and_invents_no_losses_at_negative_prices():
    prospect = sunny_day(NETWORK, 1.5, 1, sites=3, price=np.where(np.arange(24) % 8 < 4, -0.3, 0.0))
    outcome = direct(prospect, 24)
    batteries = Batteries([member.storage for member in prospect.members])
    for kw in np.transpose([order.column("battery_kw") for order in outcome.orders.values()]):
        assert kw == pytest.approx(np.clip(kw, *batteries.range_kw(3600)), abs=0.01)
        batteries.advance(kw, 3600)
    assert outcome.gap_kva < 0.1


@pytest.mark.parametrize("seed", range(2))
def test_shared_bounds_hold_however_they_are_used_and_slack_ones_only_one_at_a_time(seed):
    prospect = sunny_day(made_up_feeder(10 + 4 * seed, seed), 1.0, 2, curtailable=True, sites=4, seed=seed)

    def holds(outcome, ends):
        kw = outcome.lowest_kw + ends * (outcome.highest_kw - outcome.lowest_kw)
        return prospect.feeder.check(prospect.light(kw), prospect.heavy(kw)).holds

    ours, papers = shared(prospect, 1), slack(prospect, 1)
    assert holds(ours, np.random.default_rng(seed).integers(0, 2, (20, 24, 4)))
    assert holds(ours, 0) and holds(ours, 1) and ours.check.holds
    assert ours.check.lowest_pu.min() < 0.953  # and no room is left unused
    assert not papers.check.holds
    targets = np.transpose(
        [order.column("target_kw") for order in SCHEMES["following"](prospect, 1).orders.values()]
    )
    for alone in np.eye(4, dtype=bool):
        low_kw, high_kw = (np.where(alone, kw, targets) for kw in (papers.lowest_kw, papers.highest_kw))
        assert prospect.feeder.check(prospect.light(low_kw), prospect.heavy(high_kw)).holds


def test_a_site_with_no_means_is_taken_at_its_worst():
    prospect = sunny_day(NETWORK, 0.3, 0, sites=2)
    outcome = SCHEMES["following"](prospect, 24)
    assert outcome.lowest_kw == pytest.approx(prospect.least_kw)
    at_substation = replace(prospect.members[0], node=prospect.feeder.radial.root)
    assert shared(replace(prospect, members=[at_substation, prospect.members[1]]), 24).check.holds


def test_older_data_gives_wider_scenarios_of_the_right_hours():
    hours, random = np.arange(21 * 24), np.random.default_rng(0)
    drift = np.convolve(random.normal(size=len(hours)), 0.9 ** np.arange(40))[: len(hours)]
    record = 30 + 20 * (hours % 24 == 18) + drift
    fresh, old = (
        Delayed("load", CALIFORNIA).draw(
            np.where(hours < len(hours) - lost, record, np.nan), 0.0, 0.0, 24, 50
        )
        for lost in (0, 30)
    )
    assert fresh.mean(axis=0).argmax() == old.mean(axis=0).argmax() == 18
    assert old[:, 0].std() > 1.5 * fresh[:, 0].std()
