"""Sites of a few hours, whose best plan can be worked out on paper."""

import numpy as np
import pytest

from edge.policies import BatteryState, Situation
from edge.site.schema import Site

IDEAL = {
    "kind": "battery",
    "capacity_kwh": 10,
    "max_charge_kw": 10,
    "max_discharge_kw": 10,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "soc_min": 0,
    "soc_max": 1,
    "soc_initial": 0,
}
LOSSY = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
ROOF = {"kind": "pv", "rated_kw": 10}


def near(*values):
    return pytest.approx(np.squeeze(values), abs=2e-3)


def site_of(battery=None, devices=None, **sections):
    devices = {"store": IDEAL | (battery or {}), "roof": ROOF} if devices is None else devices
    return Site.model_validate({"name": "tiny", "devices": devices | {"main": {"kind": "meter"}}, **sections})


@pytest.fixture
def solve(reference_plan):
    """Plans one hour for each import price."""

    def planned(site, buy, sell=0, load=0, sun=0, states=None, soc_final=0.0, elapsed_s=0.0):
        buy, sell, load, sun = (each * 1.0 for each in np.broadcast_arrays(buy, sell, load, sun))
        if states is None:
            states = {
                name: BatteryState(each.soc_initial, each.max_charge_kw, each.max_discharge_kw)
                for name, each in site.batteries.items()
            }
        pv_kw = {name: sun * share for name, share in site.pv_shares.items()}
        return reference_plan(site, Situation(0, 3600, load, pv_kw, buy, sell, states, elapsed_s, soc_final))

    return planned


def test_losses_are_bought_and_a_spread_below_them_is_left(solve):
    plan = solve(site_of(LOSSY), buy=[1, 3], load=[0, 2])
    assert (plan.device_kw["store"], plan.soc["store"], plan.cost) == (near(5, -2), near(0.4, 0), near(5))
    assert len(plan.solve_seconds) == 1
    assert solve(site_of(LOSSY), buy=[1, 2.4], load=[0, 2]).device_kw["store"] == near(0, 0)


def test_self_discharge_is_made_up_for(solve):
    plan = solve(site_of({"self_discharge_per_day": 1 - 0.9**24}), buy=[1, 9, 3], load=[0, 0, 4.05])
    assert (plan.device_kw["store"], plan.soc["store"]) == (near(5, 0, -4.05), near(0.5, 0.45, 0))


@pytest.mark.parametrize(("wear", "kw", "bill"), [(0.9, 4, 4), (1.1, 0, 8)])
def test_wear_is_weighed_against_the_spread_and_is_not_in_the_bill(solve, wear, kw, bill):
    plan = solve(site_of({"wear_cost_per_kwh": wear}), buy=[1, 2], load=[0, 4])
    assert (plan.device_kw["store"], plan.cost) == (near(kw, -kw), near(bill))


@pytest.mark.parametrize(
    ("battery", "grid", "kw"),
    [
        ({}, {}, 10),
        ({"max_charge_kw": 3}, {}, 3),
        ({"max_discharge_kw": 4}, {}, 4),
        ({"soc_max": 0.7, "soc_min": 0.2, "soc_initial": 0.2}, {}, 5),
        ({}, {"import_limit_kw": 6}, 6),
        ({}, {"export_limit_kw": 7}, 7),
    ],
)
def test_trading_stops_at_the_tightest_limit(solve, battery, grid, kw):
    assert solve(site_of(battery, grid=grid), buy=[1, 3], sell=[0, 2]).device_kw["store"] == near(kw, -kw)


def test_only_the_rest_of_the_first_step_counts(solve):
    plan = solve(site_of(), buy=[1, 3], sell=[0, 2], elapsed_s=2700)
    assert (plan.device_kw["store"], plan.cost) == (near(10, -2.5), near(-2.5))


def test_stored_energy_is_worth_the_import_that_it_saves(solve):
    plan = solve(site_of({"soc_initial": 0.2, "discharge_efficiency": 0.5}), buy=[2, 3], load=5)
    assert plan.worth["store"] == near(1.5, 1.5)


def test_with_no_final_soc_leftover_energy_is_not_dumped(solve):
    plan = solve(site_of({"soc_initial": 0.5}), buy=[3, 3], sell=1, soc_final=None)
    assert plan.soc["store"] == near(0.5, 0.5)


def test_a_hybrid_inverter_shares_its_limit_and_stores_what_it_would_clip(solve):
    site = site_of(inverters={"hybrid": {"devices": ["store", "roof"], "max_kw": 6}})
    plan = solve(site, buy=[9, 9], sell=[1, 2], sun=[8, 2])
    assert (plan.device_kw["store"], plan.grid_kw) == (near(4, -4), near(-4, -6))
    assert solve(site, buy=[9, 9], sell=[2, 1], sun=[8, 2]).device_kw["store"] == near(2, -2)


def test_pv_that_takes_no_orders_is_clipped_only_at_its_inverters_limit(solve):
    devices = {"store": IDEAL | {"max_charge_kw": 3}, "roof": ROOF | {"curtailable": False}}
    site = site_of(devices=devices, inverters={"hybrid": {"devices": ["store", "roof"], "max_kw": 6}})
    plan = solve(site, buy=[1, 1], sell=-1, sun=[10, 8])
    assert (plan.device_kw["store"], plan.device_kw["roof"]) == (near(3, 3), near(-9, -8))


@pytest.mark.parametrize(("allowed", "kw"), [(True, 8), (False, 2)])
def test_the_rule_against_charging_from_the_grid(solve, allowed, kw):
    plan = solve(site_of(rules={"charge_from_grid": allowed}), buy=[1, 3], load=[1, 8], sun=[3, 0])
    assert plan.device_kw["store"] == near(kw, -kw)


@pytest.mark.parametrize(("allowed", "kw"), [(True, 10), (False, 2)])
def test_the_rule_against_exporting_from_the_battery(solve, allowed, kw):
    site = site_of(rules={"export_from_battery": allowed})
    assert solve(site, buy=[1, 3], sell=[0, 2], load=[0, 5], sun=[0, 3]).device_kw["store"] == near(kw, -kw)


def test_curtailing_pv_is_no_way_round_the_rule_against_charging_from_the_grid(solve):
    plan = solve(site_of(rules={"charge_from_grid": False}), buy=[-1, 3], sell=-2, load=[1, 4], sun=[5, 0])
    assert (plan.device_kw["store"], plan.grid_kw) == (near(4, -4), near(0, 0))


def test_a_battery_that_may_not_export_makes_room_by_serving_the_load_in_place_of_pv(solve):
    site = site_of({"soc_initial": 1}, rules={"export_from_battery": False})
    plan = solve(site, buy=[1, -2], sell=[0.1, -3], load=[4, 0], sun=[5, 0])
    assert (plan.device_kw["store"], plan.grid_kw) == (near(-4, 4), near(0, 4))


def test_a_live_limit_binds_in_place_of_the_rating(solve):
    plan = solve(site_of(), buy=[1, 3], sell=[0, 2], states={"store": BatteryState(0.5, 1, 7)})
    assert plan.device_kw["store"] == near(1, -6)


def test_a_live_limit_of_a_full_battery_passes_once_it_has_discharged(solve):
    plan = solve(site_of(), buy=[3, 1], sell=[2, 0], states={"store": BatteryState(1, 0, 10)}, soc_final=1)
    assert plan.device_kw["store"] == near(-10, 10)


@pytest.mark.parametrize("sell", [0, 2])
def test_a_battery_that_is_left_out_stays_idle(solve, sell):
    plan = solve(site_of(), buy=[1, 3], sell=sell, load=2, states={})
    assert (plan.device_kw["store"], plan.soc, plan.cost) == (near(0, 0), {}, near(8))


def test_the_better_of_two_batteries_is_used_first(solve):
    site = site_of(devices={"old": IDEAL | {"charge_efficiency": 0.5}, "new": IDEAL | {"capacity_kwh": 4}})
    plan = solve(site, buy=[1, 3], load=[0, 6])
    assert (plan.device_kw["new"], plan.device_kw["old"]) == (near(4, -4), near(4, -2))


def test_with_no_battery_only_curtailable_pv_gives_way(solve):
    site = site_of(devices={"roof": ROOF, "old": ROOF | {"curtailable": False}}, grid={"export_limit_kw": 7})
    plan = solve(site, buy=[2, 2], sell=1, sun=[12, 18])
    assert (plan.device_kw["roof"], plan.device_kw["old"]) == (near(-1, 0), near(-6, -9))
    assert plan.shortfalls_kwh(site) == {"export_limit": near(2)}


def test_a_meter_alone_gets_its_bill(solve):
    assert solve(site_of(devices={}), buy=[1, 2], sell=[0, 3], load=[3, -1]).cost == near(0)


def test_the_import_limit_comes_before_price_and_before_the_final_soc(solve):
    site = site_of({"soc_initial": 0.3}, grid={"import_limit_kw": 5})
    plan = solve(site, buy=[9, 1], load=[3, 12], soc_final=0.5)
    assert plan.grid_kw == near(5, 7)
    assert plan.shortfalls_kwh(site) == {"import_limit": near(2), "store.soc_final": near(5)}


def test_fault_2_a_soc_below_its_bound_goes_no_lower_and_recovers(solve):
    site = site_of({"soc_min": 0.4, "soc_initial": 0.1, "max_charge_kw": 2})
    plan = solve(site, buy=[9, 5, 1], sell=[8, 0, 0], load=3)
    assert plan.soc["store"] == near(0.3, 0.4, 0.4)
    assert plan.shortfalls_kwh(site) == {"store.soc_min": near(1)}


def test_fault_2_a_soc_above_its_bound_goes_no_higher_and_recovers(solve):
    site = site_of({"soc_max": 0.6, "soc_initial": 0.9, "max_discharge_kw": 2})
    assert solve(site, buy=[-1, -1, -1], sell=-1, load=3).soc["store"] == near(0.7, 0.6, 0.6)


def test_fault_3_a_final_soc_out_of_reach_is_approached_and_reported(solve):
    site = site_of({"max_charge_kw": 2})
    plan = solve(site, buy=[5, 1], soc_final=0.9)
    assert plan.soc["store"] == near(0.2, 0.4)
    assert plan.shortfalls_kwh(site) == {"store.soc_final": near(5)}


def test_fault_5_a_negative_export_price_and_a_full_battery_curtail_pv(solve):
    plan = solve(site_of(LOSSY | {"soc_initial": 1}), buy=[1, 1], sell=-1, load=2, sun=9, soc_final=1)
    assert (plan.device_kw["roof"], plan.device_kw["store"]) == (near(-2, -2), near(0, 0))


@pytest.mark.parametrize(("wear", "kw"), [(0.5, 10), (1.5, 0)])
def test_fault_6_export_above_import_earns_only_by_cycling_that_outpays_wear(solve, wear, kw):
    plan = solve(site_of({"wear_cost_per_kwh": wear}), buy=[1, 1, 1, 1], sell=2)
    assert (plan.grid_kw, plan.cost) == (near(kw, -kw, kw, -kw), near(-2 * kw))


def test_fault_7_a_negative_import_price_charges_without_burning_energy(solve):
    plan = solve(site_of(LOSSY | {"soc_initial": 0.6}), buy=[-1, -2], sell=-9, sun=5)
    assert (plan.device_kw["store"], plan.device_kw["roof"]) == (near(0, 5), near(0, 0))
    assert (plan.soc["store"], plan.cost) == (near(0.6, 1), near(-10))
