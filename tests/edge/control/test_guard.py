import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.control.guard import guard
from edge.devices import Setpoint

TINY = 1e-4
ranges = st.lists(st.tuples(st.floats(-10, 0), st.floats(0, 10)), max_size=3)
suns = st.lists(st.floats(0, 20), max_size=2)
limits = st.tuples(st.floats(0, 40), st.floats(0, 40))
anything = st.lists(st.floats(-50, 50) | st.sampled_from([math.nan, math.inf, None]), min_size=5, max_size=5)


def guarded(view, *asked_kw):
    setpoints = guard(
        view, {name: Setpoint(kw, "asked") for name, kw in zip(view.devices, asked_kw, strict=False)}
    )
    return {name: each.kw for name, each in setpoints.items()}, {
        name: each.limit for name, each in setpoints.items()
    }


def grid_kw(view, kw, suns_kw):
    pv_kw = sum(max(kw[name], -sun) for name, sun in zip(view.pvs, suns_kw, strict=True))
    return view.load_kw + pv_kw + sum(kw[name] for name in view.batteries)


@given(st.floats(-10, 60), ranges, suns, limits, anything)
def test_whatever_is_asked_every_limit_that_can_hold_does(
    view_of, load_kw, batteries, suns_kw, limits_kw, asked
):
    view = view_of(load_kw, batteries, suns_kw, limits_kw)
    kw, _ = guarded(view, *asked)
    assert all(
        low <= kw[f"b{index}"] + 1e-9 and kw[f"b{index}"] <= high + 1e-9
        for index, (low, high) in enumerate(batteries)
    )
    assert all(-20 - 1e-9 <= kw[name] <= 1e-9 for name in view.pvs)
    least_kw = load_kw + sum(low for low, _ in batteries) - sum(suns_kw)
    most_kw = load_kw + sum(high for _, high in batteries)
    assert (
        min(-limits_kw[1], most_kw) - TINY <= grid_kw(view, kw, suns_kw) <= max(limits_kw[0], least_kw) + TINY
    )
    assert guarded(view, *kw.values())[0] == pytest.approx(kw, abs=TINY)


@given(st.floats(0, 20), ranges, suns, limits, anything)
def test_hidden_sun_breaks_no_limit_however_much_there_is(
    view_of, load_kw, batteries, suns_kw, limits_kw, asked
):
    view = view_of(load_kw, batteries, suns_kw, (limits_kw[0] + 20, limits_kw[1]), hidden=True)
    kw, _ = guarded(view, *asked)
    assert grid_kw(view, kw, [20] * len(suns_kw)) >= -limits_kw[1] - TINY
    assert grid_kw(view, kw, suns_kw) <= limits_kw[0] + 20 + 0.2 + TINY


def test_what_is_within_limits_passes_untouched(view_of):
    assert guarded(view_of(5, suns_kw=[8]), 3, -20) == ({"b0": 3, "pv0": -20}, {"b0": None, "pv0": None})


@pytest.mark.parametrize(
    ("keys", "asked_kw", "kw", "limit"),
    [
        ({"load_kw": 0}, 12, 10, "power limit"),
        ({"load_kw": 0, "batteries": [(-10, 2)]}, 8, 2, "SoC limit"),
        ({"load_kw": 34}, 5, -4, "import limit"),
        ({"load_kw": 1, "limits_kw": (30, 2)}, -8, -3, "export limit"),
        (
            {"load_kw": 1, "suns_kw": [4], "rules": {"charge_from_grid": False}},
            8,
            3,
            "rule against charging from the grid",
        ),
        (
            {"load_kw": 2, "rules": {"export_from_battery": False}},
            -8,
            -2,
            "rule against exporting from the battery",
        ),
        (
            {"load_kw": 20, "suns_kw": [9], "inverters": {"h": {"devices": ["b0", "pv0"], "max_kw": 12}}},
            -8,
            -3,
            "inverter limit",
        ),
    ],
)
def test_it_records_which_limit_acted(view_of, keys, asked_kw, kw, limit):
    powers, named = guarded(view_of(**keys), asked_kw, -20)
    assert (powers["b0"], named["b0"]) == (pytest.approx(kw), limit)


def test_pv_gives_way_while_a_slow_battery_is_on_its_way(view_of):
    view = view_of(0, suns_kw=[10], limits_kw=(30, 0))
    view.batteries["b0"].reach_kw = 2
    assert guarded(view, 10, -10)[0] == pytest.approx({"b0": 10, "pv0": -2})
