import pytest

from tests.edge.policies.tiny import CHARGER, PV, battery, load, near, need

TWO = {"a": CHARGER, "b": CHARGER}
LENDER = CHARGER | {"max_discharge_kw": 4, "discharge_cost_per_kwh": 0.1}


def test_a_car_takes_the_cheapest_hours_of_its_stay(solve):
    site, plan = solve({"a": CHARGER}, [0.1, 0.4, 0.2, 0.3, 0.1], needs={"a": (need(1, 4, 14),)})
    assert plan.device_kw["a"] == near([0, 0, 10, 4, 0])
    assert plan.shortfalls_kwh(site) == {}


def test_at_equal_prices_it_charges_early_and_without_gaps(solve):
    _, plan = solve({"a": CHARGER}, [0.2] * 6, needs={"a": (need(0, 6, 25),)})
    assert plan.device_kw["a"] == near([10, 10, 5, 0, 0, 0])


def test_at_equal_prices_the_car_that_leaves_first_goes_first(solve):
    needs = {"a": (need(0, 6, 20),), "b": (need(0, 5, 20),)}
    _, plan = solve(TWO, [0.2] * 6, needs=needs, grid={"import_limit_kw": 10})
    assert plan.device_kw["b"] == near([10, 10, 0, 0, 0, 0])
    assert plan.device_kw["a"] == near([0, 0, 10, 10, 0, 0])


def test_parts_of_steps_count(solve):
    """From 0:30, when the plan is made, until 2:15: 17.5 kWh at most."""
    site, plan = solve({"a": CHARGER}, [0.2] * 4, needs={"a": (need(-3, 2.25, 20),)}, elapsed_s=1800)
    assert plan.device_kw["a"] == near([10, 10, 2.5, 0])
    assert plan.shortfalls_kwh(site) == near({"a.energy": 2.5})


def test_needs_follow_each_other_and_a_shared_step_goes_to_the_tighter(solve):
    needs = (need(0, 1.5, 3), need(1.5, 3, 15), need(3, 5, 4))
    site, plan = solve({"a": CHARGER}, [0.3, 0.1, 0.2, 0.3, 0.2], needs={"a": needs})
    assert plan.device_kw["a"] == near([3, 5, 10, 0, 4])
    assert plan.shortfalls_kwh(site) == {}


def test_a_shortfall_is_shared_in_proportion(solve):
    needs = {"a": (need(0, 2, 16),), "b": (need(0, 2, 8),)}
    site, plan = solve(TWO, [0.2, 5.0], needs=needs, grid={"import_limit_kw": 6})
    assert plan.grid_kw == near([6, 6])
    assert plan.shortfalls_kwh(site) == near({"a.energy": 8, "b.energy": 4})


def test_an_expected_car_gets_room_but_ranks_behind(solve):
    needs = {"a": (need(0, 2, 12),), "b": (need(1, 2, 10, expected=True),)}
    site, plan = solve(TWO, [0.4, 0.1], needs=needs, grid={"import_limit_kw": 10})
    assert plan.device_kw["a"] == near([10, 2])
    assert plan.device_kw["b"] == near([0, 8])
    assert plan.shortfalls_kwh(site) == {}


@pytest.mark.parametrize(("kwh", "expected"), [(8, [0, 0, 0]), (14, [0, 0, 4])])
def test_beyond_the_horizon_only_what_cannot_wait_is_bought_dearly(solve, kwh, expected):
    """The hour after the horizon is taken to cost what its first does."""
    site, plan = solve({"a": CHARGER}, [0.1, 0.5, 0.4], needs={"a": (need(1, 4, kwh),)})
    assert plan.device_kw["a"] == near(expected)
    assert plan.shortfalls_kwh(site) == {}


def test_what_could_wait_is_bought_if_it_is_cheaper_now(solve):
    _, plan = solve({"a": CHARGER}, [0.3, 0.1, 0.4], needs={"a": (need(0, 4, 8),)})
    assert plan.device_kw["a"] == near([0, 8, 0])


@pytest.mark.parametrize(
    ("dear", "spare_kwh", "expected"), [(0.5, 3, [-3, 5]), (0.5, 9, [-4, 6]), (0.25, 9, [0, 2])]
)
def test_a_car_lends_within_its_limits_when_that_pays(solve, dear, spare_kwh, expected):
    _, plan = solve({"a": LENDER}, [dear, 0.2], load=6, needs={"a": (need(0, 2, 2, spare_kwh=spare_kwh),)})
    assert plan.device_kw["a"] == near(expected)


def test_a_negative_price_fills_a_car_no_further_than_it_wants(solve):
    _, plan = solve({"a": LENDER}, [-0.5, -0.5], export=-0.5, needs={"a": (need(0, 2, 3, spare_kwh=5),)})
    assert plan.device_kw["a"] == near([3, 0])


def test_devices_that_are_left_out_do_nothing(solve):
    devices = {
        "car": LENDER,
        "roof": PV,
        "store": battery(soc=0.5),
        "pump": load("deferrable", energy_kwh=1, steps=1),
        "lamp": load("curtailable"),
        "tank": load("thermostatic", min_c=50, max_c=60, c_per_kwh=1, time_constant="9h"),
        "diesel": {"kind": "generator", "rated_kw": 5, "cost_per_kwh": 0, "ramp_kw_per_min": 1},
    }
    _, plan = solve(devices, [-1, 1], load=2, export=-1, batteries={})
    assert {name: list(kw) for name, kw in plan.device_kw.items()} == dict.fromkeys(devices, near([0, 0]))


@pytest.mark.parametrize(("allowed", "given"), [(True, 7), (False, 2)])
def test_the_battery_feeds_a_car_only_if_it_may(solve, allowed, given):
    devices, needs = {"a": CHARGER, "store": battery(soc=1)}, {"a": (need(0, 1, 5),)}
    _, plan = solve(devices, [0.5, 0.1], load=[2, 0], needs=needs, rules={"battery_to_car": allowed})
    assert plan.device_kw["store"][0] == near(-given)


def test_the_battery_covers_only_the_part_of_a_flexible_load_that_the_sun_does_not(solve):
    """The pump takes 5 kW beside 3 kW of sun."""
    devices = {
        "a": CHARGER,
        "store": battery(soc=1),
        "roof": PV,
        "pump": load("deferrable", 10, energy_kwh=5),
    }
    needs = {"a": (need(0, 1, 5),), "pump": (need(0, 1, 5),)}
    _, plan = solve(devices, [0.5, 0.1], needs=needs, pv_kw={"roof": [3, 0]}, rules={"battery_to_car": False})
    assert plan.device_kw["store"][0] == near(-2)


def test_a_battery_that_may_not_charge_from_the_grid_leaves_a_car_its_import(solve):
    devices, needs = {"a": CHARGER, "store": battery(), "roof": PV}, {"a": (need(0, 1, 8),)}
    keys = {"pv_kw": {"roof": [6, 0]}, "rules": {"charge_from_grid": False}}
    _, plan = solve(devices, [0.1, 0.5], load=[0, 6], needs=needs, **keys)
    assert plan.device_kw["a"] == near([8, 0])
    assert plan.device_kw["store"] == near([0, 0])


def test_a_battery_that_may_not_export_can_still_feed_a_car(solve):
    devices, needs = {"a": CHARGER, "store": battery(soc=1)}, {"a": (need(0, 1, 4),)}
    _, plan = solve(devices, [0.5, 0.1], export=[0.45, 0], needs=needs, rules={"export_from_battery": False})
    assert plan.device_kw["store"][0] == near(-4)


def test_under_inverted_prices_a_car_takes_the_cheap_import_and_the_sun_is_sold(solve):
    keys = {"export": 0.4, "pv_kw": {"roof": [5, 0]}, "needs": {"a": (need(0, 2, 5),)}}
    _, plan = solve({"a": CHARGER, "roof": PV}, [0.3, 0.1], **keys)
    assert plan.grid_kw == near([-5, 5])
