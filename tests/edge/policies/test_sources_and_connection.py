import math

import pytest

from codegen.problems.site import site_model
from codegen.reference import best_reference
from edge.policies import BatteryState, Mpc
from edge.policies.needs import Peak
from edge.solvers.structure import SiteStructure
from tests.edge.policies.tiny import CHARGER, PV, battery, near, need

DIESEL = {"kind": "generator", "rated_kw": 10, "cost_per_kwh": 0.2}


def test_a_generator_runs_until_its_margin_meets_the_price(solve):
    """0.2 + 2 * 0.02 * kw = price."""
    _, plan = solve(
        {"x": DIESEL | {"quadratic_cost": 0.02}}, [0.1, 0.4, 0.9], load=20, generating_kw={"x": 0}
    )
    assert plan.device_kw["x"] == near([0, -5, -10])
    assert plan.price == near([0.1, 0.4, 0.9], 0.001)


def test_a_generator_ramps_from_its_present_output(solve):
    """3 kW an hour, and half of the first is gone."""
    keys = {"load": 20, "generating_kw": {"x": 1}, "elapsed_s": 1800}
    _, plan = solve({"x": DIESEL | {"ramp_kw_per_min": 0.05}}, [0.5, 0.5, 0.5, 0.1], **keys)
    assert plan.device_kw["x"] == near([-2.5, -5.5, -8.5, -5.5])
    assert plan.price == near([0.5, 0.5, 0.5, 0.1], 0.001)


def test_in_an_island_the_generator_sets_the_price_and_the_worth(solve):
    devices = {"x": DIESEL, "store": battery(soc=0.2, discharge_efficiency=0.5)}
    _, plan = solve(
        devices, [0.1, 0.1], load=4, export=0.3, generating_kw={"x": 0}, islanded=True, soc_final=0
    )
    assert plan.device_kw["x"].sum() == near(-7)
    assert plan.price == near([0.2, 0.2], 0.001)
    assert plan.worth["store"] == near([0.1, 0.1], 0.001)


def test_wind_is_curtailed_until_its_cost_meets_the_negative_price(solve):
    wind = {"kind": "wind", "rated_kw": 10, "curtailment_cost": 0.05}
    _, plan = solve({"x": wind}, [0.1, 0.1], export=[-0.2, 0.05], pv_kw={"x": 8})
    assert plan.device_kw["x"] == near([-6, -8])


@pytest.mark.parametrize(
    ("stress", "kw"),
    [
        ({"power_cost": 0.05}, 2),  # 0.4 = 2 * 2 * 0.05 * kw
        ({"swing_cost": 0.05}, 1),  # 0.4 = 2 * 4 * 0.05 * kw
        ({"cycling_cost": 0.19}, 5),  # a kW changes the power by 2
        ({"cycling_cost": 0.21}, 0),
        ({"depth_cost": 0.1, "deep_soc": 0.4}, 3),  # 0.4 = 2 * 0.1 * (kw - 1)
    ],
)
def test_stress_limits_a_trade_that_earns_040(solve, stress, kw):
    _, plan = solve({"x": battery(soc=0.5, stress=stress)}, [0.5, 0.1], load=20, soc_final=0.5)
    assert plan.device_kw["x"] == near([-kw, kw])


@pytest.mark.parametrize(
    ("soc", "islanded", "expected"),
    [(0.6, False, [0.4, 0.4]), (0.1, False, [0.4, 0.4]), (0.6, True, [0.3, 0]), (0.4, False, [0.4, 0.4])],
)
def test_the_backup_reserve_is_kept_refilled_and_used_in_an_island(solve, soc, islanded, expected):
    _, plan = solve(
        {"x": battery(soc=soc, backup_soc=0.4)}, [0.5, 0.4], load=3, islanded=islanded, soc_final=0
    )
    assert plan.soc["x"] == near(expected)


def test_a_reserve_that_fills_the_battery_is_reported_until_it_is_reached(solve):
    site, plan = solve({"x": battery(soc=0.5, kw=3, backup_soc=1)}, [0.1, 0.1], export=0.2)
    assert plan.soc["x"] == near([0.8, 1])
    assert plan.shortfalls_kwh(site) == near({"x.backup_soc": 2})


def test_each_battery_has_its_own_final_target(solve):
    states = {"a": BatteryState(0, 10, 10, soc_final=0.7), "b": BatteryState(0, 10, 10)}
    _, plan = solve({"a": battery(), "b": battery()}, [0.1, 0.2], batteries=states, soc_final=0.2)
    assert (plan.soc["a"][-1], plan.soc["b"][-1]) == near((0.7, 0.2))


def test_an_inverter_gives_the_reactive_power_that_its_rating_leaves(solve):
    keys = {"pv_kw": {"x": [4, 1, 9]}, "load_kvar": 4, "grid": {"reactive_price_per_kvarh": 0.01}}
    _, plan = solve({"x": PV | {"max_kva": 5, "curtailable": False}}, [0.3] * 3, load=9, **keys)
    assert plan.device_kw["x"] == near([-4, -1, -5])
    assert plan.device_kvar["x"] == near([-3, -4, 0])


def test_at_equal_prices_a_generator_divides_its_rating_equally(solve):
    keys = {"generating_kw": {"x": 0}, "load_kvar": 20, "grid": {"reactive_price_per_kvarh": 0.1}}
    _, plan = solve({"x": DIESEL | {"max_kva": 6}}, [0.3, 0.3], load=20, **keys)
    assert (plan.device_kw["x"][0], plan.device_kvar["x"][0]) == near((-6 / math.sqrt(2),) * 2, 0.02)


def test_with_no_reactive_price_max_kva_only_limits_power(solve):
    _, plan = solve({"x": battery(soc=1, max_kva=3)}, [0.5, 0.5], load=9, soc_final=0)
    assert plan.device_kw["x"] == near([-3, -3])


def test_each_step_has_its_own_limits(solve):
    keys = {"pv_kw": {"roof": [0, 0, 9]}, "lowest_grid_kw": [-9, -9, -1], "highest_grid_kw": [9, 1, 9]}
    site, plan = solve({"x": battery(3), "roof": PV}, [0.5, 0.1, 0.1], load=[0, 5, 0], export=0.05, **keys)
    assert plan.grid_kw == near([3, 2, -1])
    assert plan.shortfalls_kwh(site) == near({"import_limit": 1})


def test_a_panel_limits_each_phase(solve):
    """20 A are free. The three-phase car needs 8 A; the car on L1 gets the rest, the one on L2 wants less."""
    wired = {"a": ["L1"], "b": ["L2"], "c": ["L1", "L2", "L3"]}
    devices = {name: CHARGER | {"phases": phases, "panel": "p"} for name, phases in wired.items()}
    needs = {"a": (need(0, 2, 7),), "b": (need(0, 1, 2),), "c": (need(0, 1, 6),)}
    panels = {"p": {"max_current_a": 25, "other_current_a": 5}}
    _, plan = solve(devices, [0.1, 0.2], needs=needs, panels=panels)
    assert [plan.device_kw[name][0] for name in "abc"] == near([3, 2, 6])


def test_a_panel_that_cannot_be_kept_still_gives_a_plan(solve):
    roof = PV | {"curtailable": False, "panel": "p"}
    devices = {"roof": roof, "x": battery(kw=1, panel="p")}
    _, plan = solve(devices, [0.3, 0.3], export=0.2, pv_kw={"roof": 9}, panels={"p": {"max_current_a": 5}})
    assert plan.device_kw["x"] == near([1, 1])


@pytest.mark.parametrize(
    ("peak", "expected"),
    [
        (None, [6, 6]),
        (Peak(8, math.inf), [4, 8]),
        (Peak(3, 3600, next_kw=9), [3, 9]),
        (Peak(20, math.inf), [2, 10]),
    ],
)
def test_only_a_new_peak_is_shaved(solve, peak, expected):
    keys = {"grid": {"demand_charge_per_kw": 20}, "peak": peak, "soc_final": 0}
    _, plan = solve({"x": battery()}, [0.2, 0.1], load=[2, 10], **keys)
    assert plan.grid_kw == near(expected)


def test_a_car_is_filled_despite_the_demand_charge(solve):
    _, plan = solve(
        {"a": CHARGER}, [0.1, 0.2], needs={"a": (need(0, 2, 12),)}, grid={"demand_charge_per_kw": 90}
    )
    assert plan.grid_kw == near([6, 6])


@pytest.mark.parametrize(
    ("smoothing", "moved"),
    [
        ({"range_cost": 0.21}, 0),  # a kW from the middle to the sides widens the range by 1.5, and earns 0.3
        ({"range_cost": 0.19}, 6),
        ({"slope_cost": 0.11}, 0),  # and adds 3 to the slopes
        ({"slope_cost": 0.09}, 6),
        ({"curvature_cost": 0.01}, 0.3 / 0.18),  # (3 * moved)² * 0.01
        ({"damping_cost": 0.05}, 2),  # 1.5 * moved² * 0.05
    ],
)
def test_smoothing_holds_a_car_back_from_the_cheap_hours(solve, smoothing, moved):
    keys = {"needs": {"a": (need(0, 3, 18),)}, "grid": {"smoothing": smoothing}, "earlier_grid_kw": 6}
    _, plan = solve({"a": CHARGER}, [0.1, 0.4, 0.1], **keys)
    assert plan.grid_kw[1] == near(6 - moved, 0.05)


def test_a_plain_site_compiles_no_optional_term(solve):
    devices = {"x": battery(backup_soc=0.3, max_kva=5), "roof": PV}
    site, _ = solve(devices, [0.1, 0.1], rules={"battery_to_car": False})
    assert SiteStructure.of(site) == SiteStructure(24, 1, 1)


@pytest.mark.parametrize(
    ("device", "grid", "solver"),
    [
        (battery(), {"demand_charge_per_kw": 1}, "HIGHS"),
        (CHARGER, {}, "CLARABEL"),
        (battery(max_kva=3), {"reactive_price_per_kvarh": 1}, "CLARABEL"),
    ],
)
def test_the_best_reference_suits_the_model(solve, device, grid, solver):
    site, expected = solve({"x": device}, [0.1, 0.3], load=1, grid=grid)
    model = site_model(SiteStructure.of(site, 2))
    assert Mpc(best_reference(model)).plan(site, expected.situation).cost == near(expected.cost)
    assert model.problem.solver_stats.solver_name == solver
