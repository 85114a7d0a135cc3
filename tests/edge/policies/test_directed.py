"""Sites whose devices no optimiser plans."""

import numpy as np
import pytest

from edge.planning import policy_on, situation_from_series
from edge.series.series import Series
from edge.site.schema import Site

STORE = {"kind": "battery", "capacity_kwh": 3.125, "max_charge_kw": 2, "max_discharge_kw": 2}
STORE |= {"soc_initial": 0.1, "charge_efficiency": 1}
SERIES = Series(0.0, 3600.0, {"load_kw": np.ones(4), "pv_kw": np.full(4, 3.0)})


def planned_kw(devices, **sections):
    sections |= {"name": "s", "horizon": {"step": "1h", "length": "4h"}, "tariff": {"import_price": 0.3}}
    site = Site.model_validate(sections | {"devices": devices | {"main": {"kind": "meter"}}})
    plan = policy_on(site, {}).plan(site, situation_from_series(site, SERIES, 0.0))
    assert plan.shortfalls_kwh(site).keys() <= {"lamp.demand"}
    return {name: kw.tolist() for name, kw in plan.device_kw.items()}


@pytest.mark.parametrize(("manual_kw", "kw"), [(1, [1, 1, 0.5, 0]), (50, [2, 0.5, 0, 0]), (-1, [0, 0, 0, 0])])
def test_a_manual_battery_holds_its_power_within_its_rating_until_it_is_full(manual_kw, kw):
    devices = {"store": STORE | {"policy": "manual", "manual_kw": manual_kw}}
    assert planned_kw(devices, policy="self_consumption") == {"store": pytest.approx(kw)}


@pytest.mark.parametrize("owner", [{}, {"policy": "manual", "manual_kw": -8}])
@pytest.mark.parametrize("battery", [{}, {"store": STORE}])
def test_under_price_tiers_the_sun_shines_and_a_battery_self_consumes(battery, owner):
    devices = {
        "lamp": {"kind": "curtailable_load", "rated_kw": 2},
        "roof": {"kind": "pv", "rated_kw": 8} | owner,
    }
    found = planned_kw(devices | battery, policy="price_tiers", price_tiers=[{"above": 0, "share": 0.5}])
    expected = {"lamp": [1] * 4, "roof": [-3] * 4} | dict.fromkeys(battery, pytest.approx([1, 1, 0.5, 0]))
    assert found == expected
