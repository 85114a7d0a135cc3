import itertools
import math

import numpy as np
import pytest

from edge.policies import PriceTiers
from edge.policies.needs import Room
from tests.edge.policies.tiny import CHARGER, PV, battery, load, near, need

# In an hour it keeps half of its lead on the ambient, and 1 kW adds 1 degree.
HEATER = load(
    "thermostatic", 20, min_c=20, max_c=24, c_per_kwh=2 * math.log(2), time_constant=f"{1 / math.log(2)}h"
)


def room(temperature_c, ambient_c, steps):
    return {"x": Room(temperature_c, np.full(steps, float(ambient_c)))}


def runs(kw):
    return [(on, len(list(group))) for on, group in itertools.groupby(kw > 1e-6)]


def test_a_load_is_shed_to_its_least_share_above_its_value(solve):
    lamp = load("curtailable", value_per_kwh=0.3, min_share=0.25)
    site, plan = solve({"x": lamp}, [0.2, 0.3, 0.4], demand_kw={"x": 4})
    assert plan.device_kw["x"] == near([4, 4, 1])
    assert plan.shortfalls_kwh(site) == {}


def test_a_quadratic_cost_sheds_until_the_margins_meet(solve):
    """0.1 + 2 * 0.05 * shed = price."""
    lamp = load("curtailable", value_per_kwh=0.1, quadratic_cost=0.05)
    _, plan = solve({"x": lamp}, [0.2, 0.4], demand_kw={"x": 4})
    assert plan.device_kw["x"] == near([3, 1])


def test_loads_with_no_value_are_shed_only_for_a_limit_lowest_priority_first(solve):
    devices = {"low": load("curtailable"), "high": load("curtailable", priority=7)}
    demand_kw = dict.fromkeys(devices, 4)
    site, plan = solve(devices, [90, 0.1, 0.1], load=1, demand_kw=demand_kw, highest_grid_kw=[9, 6, 3])
    assert plan.device_kw["low"] == near([4, 1, 0])
    assert plan.device_kw["high"] == near([4, 4, 2])
    assert plan.shortfalls_kwh(site) == near({"low.demand": 7, "high.demand": 2})


def test_among_equals_all_go_to_their_least_share_first(solve):
    devices = {"a": load("curtailable", min_share=0.75), "b": load("curtailable")}
    _, plan = solve(devices, [0.1, 0.1], demand_kw=dict.fromkeys(devices, 4), highest_grid_kw=[3, 2])
    assert plan.device_kw["a"] == near([3, 2])


@pytest.mark.parametrize(("sun_kw", "low_kw", "high_kw"), [(14, 2, 2), (10, 0, 1), (8, 0, 0)])
def test_an_island_stores_for_higher_priorities_despite_losses(solve, sun_kw, low_kw, high_kw):
    """Half of what is stored comes back. The uncontrolled load's 4 kWh take 8, the high one's 2 take 4."""
    devices = {
        "roof": PV,
        "store": battery(40, kw=20, charge_efficiency=0.5),
        "low": load("curtailable", priority=1),
        "high": load("curtailable", priority=2),
    }
    keys = {"pv_kw": {"roof": [sun_kw, 0, 0]}, "demand_kw": {"low": [4, 0, 0], "high": [0, 2, 0]}}
    _, plan = solve(devices, [0.2] * 3, load=[0, 0, 4], islanded=True, **keys)
    assert plan.grid_kw == near([0, 0, 0])
    assert (plan.device_kw["low"][0], plan.device_kw["high"][1]) == near((low_kw, high_kw))


def test_a_car_yields_to_a_load(solve):
    keys = {"demand_kw": {"x": 4}, "needs": {"car": (need(0, 2, 20),)}, "highest_grid_kw": 5}
    _, plan = solve({"x": load("curtailable"), "car": CHARGER}, [0.1, 0.1], **keys)
    assert plan.device_kw["car"] == near([1, 1])


@pytest.mark.parametrize(
    ("later", "kw", "temperature_c"), [(0.15, [10, 10], [20, 20]), (0.3, [14, 8], [24, 20])]
)
def test_a_room_is_heated_ahead_when_that_pays_for_the_loss(solve, later, kw, temperature_c):
    _, plan = solve({"x": HEATER}, [0.1, later], rooms=room(20, 0, 2))
    assert plan.device_kw["x"] == near(kw)
    assert plan.temperature_c["x"] == near(temperature_c)


def test_a_cooler_holds_the_top_of_its_band(solve):
    _, plan = solve({"x": HEATER | {"c_per_kwh": -HEATER["c_per_kwh"]}}, [0.1] * 2, rooms=room(24, 30, 2))
    assert plan.device_kw["x"] == near([3, 3])


def test_the_band_yields_to_the_connection(solve):
    site, plan = solve({"x": HEATER}, [0.1] * 3, rooms=room(20, 0, 3), highest_grid_kw=[6, 20, 20])
    assert plan.temperature_c["x"] == near([16, 20, 20])
    assert plan.shortfalls_kwh(site) == near({"x.comfort": 4 / HEATER["c_per_kwh"]})


def test_a_stepped_load_goes_to_its_nearest_level_and_the_battery_adapts(solve):
    """Left continuous, it would take 4 - 0.24 / 0.2 = 2.8 kW."""
    devices = {"x": load("curtailable", steps=4, value_per_kwh=0, quadratic_cost=0.1), "store": battery()}
    _, plan = solve(devices, [0.24, 0.5], demand_kw={"x": [0, 4]}, soc_final=0)
    assert plan.device_kw["x"] == near([0, 3])
    assert plan.device_kw["store"] == near([3, -3])


def test_rounding_up_never_breaks_a_limit(solve):
    _, plan = solve(
        {"x": load("curtailable", steps=1)},
        [0.1] * 3,
        demand_kw={"x": [4, 4, 2.5]},
        highest_grid_kw=[4, 3, 3],
    )
    assert plan.device_kw["x"] == near([4, 0, 2.5])


def test_rounding_keeps_a_deferrable_loads_energy(solve):
    pump = load("deferrable", energy_kwh=9, steps=1)
    _, plan = solve({"x": pump}, [0.1, 0.4, 0.2, 0.3], needs={"x": (need(0, 4, 9, 4),)})
    assert plan.device_kw["x"] == near([4, 0, 4, 4])


@pytest.mark.parametrize("limit", [{"grid": {"import_limit_kw": 5}}, {"panels": {"p": {"max_current_a": 7}}}])
def test_two_on_off_loads_take_turns_under_a_limit(solve, limit):
    pump = load("deferrable", energy_kwh=8, steps=1, panel="p" if "panels" in limit else None)
    needs = dict.fromkeys("ab", (need(0, 4, 8, 4),))
    site, plan = solve({"a": pump, "b": pump}, [0.1] * 4, needs=needs, **limit)
    assert plan.grid_kw == near([4] * 4)
    assert plan.shortfalls_kwh(site) == {}


def test_rounding_keeps_the_least_run(solve):
    pump = load("deferrable", energy_kwh=12, steps=1, min_run="3h")
    _, plan = solve({"x": pump}, [0.1, 0.5, 0.5, 0.1, 0.3, 0.1, 0.5], needs={"x": (need(0, 7, 12, 4),)})
    assert plan.device_kw["x"] == near([0, 0, 0, 4, 4, 4, 0])


def test_an_on_off_heater_keeps_its_band_and_its_least_run(solve):
    tank = load(
        "thermostatic", 2, min_c=50, max_c=60, c_per_kwh=2, time_constant="24h", steps=1, min_run="2h"
    )
    _, plan = solve({"x": tank}, [0.2] * 24, rooms=room(52, 15, 24))
    assert set(plan.device_kw["x"].round(6)) == {0, 2}
    assert 50 <= plan.temperature_c["x"].min() < plan.temperature_c["x"].max() <= 60
    assert min(length for _, length in runs(plan.device_kw["x"])[1:-1]) >= 2


def test_price_tiers_shed_in_inverse_proportion_to_priority(solve):
    """Of 12 kW, 3 are shed as 2 : 1. Of 6, the low one can give only 3."""
    devices = {
        "low": load("curtailable", 6, priority=5, min_share=0.5),
        "high": load("curtailable", 6, priority=10),
        "plug": load("curtailable", steps=1),
        "store": battery(soc=0.5),
    }
    tiers = [{"above": 0.10, "share": 0.5, "off": ["plug"]}, {"above": 0.06, "share": 0.75, "off": ["plug"]}]
    demand_kw = {"low": 6, "high": 6, "plug": 1}
    _, plan = solve(devices, [0.05, 0.06, 0.2], demand_kw=demand_kw, price_tiers=tiers, policy=PriceTiers())
    expected = {"low": [6, 4, 3], "high": [6, 5, 3], "plug": [1, 0, 0], "store": [0, 0, 0]}
    assert {name: list(kw) for name, kw in plan.device_kw.items()} == {
        n: near(kw) for n, kw in expected.items()
    }
    assert plan.worth == {}


def test_price_tiers_round_stepped_loads_within_the_share(solve):
    """Each would get 3.2 kW, and then 1.2."""
    devices = {"fan": load("curtailable", steps=2), "lamp": load("curtailable")}
    tiers = [{"above": 0.1, "share": 0.8}, {"above": 0.2, "share": 0.3}]
    keys = {"demand_kw": dict.fromkeys(devices, 4), "price_tiers": tiers, "policy": PriceTiers()}
    _, plan = solve(devices, [0.1, 0.2], **keys)
    assert plan.device_kw["fan"] == near([4, 2])
    assert plan.device_kw["lamp"] == near([2.4, 0.4])
