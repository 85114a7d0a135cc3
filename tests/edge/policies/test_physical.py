"""Plans against the plant, and against an exact mixed-integer model."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import plan_cases
from benchmarks.exact_plan import optimum, replay
from edge.planning import situation_from_series
from edge.policies import BatteryState, Situation, physical
from edge.series.reader import read_series
from edge.series.series import parse_time
from edge.site.loader import load_site
from edge.site.schema import Site

STEPS = 8


@pytest.fixture(scope="module")
def office(shared):
    folder = shared / "cases" / "office"
    return load_site(folder / "site.yaml"), read_series(folder / "series.csv")


@pytest.mark.parametrize(
    ("start", "best"),
    [
        ("2024-06-19T00:00:00+02:00", -53.9346),
        ("2024-12-12T00:00:00+01:00", 96.2135),
        ("2024-03-31T00:00:00+01:00", -27.4700),
        ("2024-10-27T00:00:00+02:00", -20.6631),
        ("2024-07-07T00:00:00+02:00", -10.3638),
        ("2024-05-12T00:00:00+02:00", -9.6237),
    ],
)
def test_measured_days_cost_their_optimum_on_the_plant(generated_plan, office, start, best):
    site, series = office
    situation = situation_from_series(site, series, parse_time(start, None), soc_final=0.5)
    plan = generated_plan(site, situation)
    real = replay(site, plan)
    assert [real.cost, plan.cost] == pytest.approx([best, best], abs=0.02)
    assert real.soc["battery"][-1] > 0.4999
    assert 0.0999 < real.soc["battery"].min() < real.soc["battery"].max() < 0.9001
    assert -100.01 < real.grid_kw.min() < real.grid_kw.max() < 120.01
    assert optimum(site, situation).found == pytest.approx(best, abs=1e-3)


def test_varied_sites_and_prices_cost_their_optimum_on_the_plant(generated_plan):
    gaps = []
    for site, situation in plan_cases.varied(plan_cases.seeded_series(), 30, batteries=1, seed=5):
        if best := optimum(site, situation):
            gaps.append(replay(site, generated_plan(site, situation)).cost - best.found)
    assert len(gaps) > 20
    assert gaps == pytest.approx([0] * len(gaps), abs=0.02)


def test_fault_24_the_same_input_gives_the_same_plan_whatever_came_before(generated_plan):
    site = plan_cases.office()
    days = list(plan_cases.days_of(site, plan_cases.seeded_series()))[:6]
    days += [
        replace(days[0], import_price=np.full(96, 0.2), export_price=np.full(96, sold)) for sold in (0.2, 0.3)
    ]

    def planned(order):
        return [[kw.tobytes() for kw in generated_plan(site, day).device_kw.values()] for day in order]

    assert planned(days) == planned(days[::-1])[::-1]


def numbers(low, high):
    return st.integers(round(low * 100), round(high * 100)).map(lambda hundredths: hundredths / 100)


def vectors(low, high):
    return st.lists(numbers(low, high), min_size=STEPS, max_size=STEPS).map(np.array)


@st.composite
def cases(draw):
    """From 1 kW to 10 MW, in any state, and with limits that may be impossible to keep."""
    size = draw(st.sampled_from([1, 100, 10_000]))

    def kw(low=0):
        return size * draw(numbers(low, 2))

    devices, states = {"main": {"kind": "meter"}}, {}
    for name in ("one", "two"):
        devices[name] = {
            "kind": "battery",
            "capacity_kwh": kw(0.05),
            "max_charge_kw": kw(),
            "max_discharge_kw": kw(),
            "charge_efficiency": draw(numbers(0.5, 1)),
            "discharge_efficiency": draw(numbers(0.5, 1)),
            "self_discharge_per_day": draw(st.sampled_from([0, 0.3])),
            "wear_cost_per_kwh": draw(st.sampled_from([0, 0.1])),
            "soc_min": draw(numbers(0, 0.49)),
            "soc_max": draw(numbers(0.5, 1)),
        }
        devices[f"pv {name}"] = {"kind": "pv", "rated_kw": size, "curtailable": draw(st.booleans())}
        if draw(st.integers(0, 4)) < 4:
            live = [
                devices[name][key] * draw(st.sampled_from([1, 0.5, 0]))
                for key in ("max_charge_kw", "max_discharge_kw")
            ]
            states[name] = BatteryState(draw(numbers(0, 1)), *live)
    site = {
        "name": "any",
        "devices": devices,
        "grid": {key: kw() for key in ("import_limit_kw", "export_limit_kw") if draw(st.booleans())},
        "rules": {key: draw(st.booleans()) for key in ("charge_from_grid", "export_from_battery")},
        "inverters": {"hybrid": {"devices": ["one", "pv one"], "max_kw": kw(0.05)}},
    }
    bought = draw(vectors(-1, 1))
    situation = Situation(
        0,
        3600,
        size * draw(vectors(-0.5, 2)),
        {f"pv {name}": size * draw(vectors(0, 1)) for name in ("one", "two")},
        bought,
        bought - draw(vectors(draw(st.sampled_from([0, -1])), 1)),
        states,
        elapsed_s=draw(st.sampled_from([0, 1800, 3599])),
        soc_final=draw(st.none() | numbers(0, 1)),
    )
    return Site.model_validate(site), situation


@settings(max_examples=250)
@given(cases(), st.sampled_from([physical.MAX_ROUNDS, 0]))
def test_there_is_always_a_plan_and_the_plant_can_follow_it(generated_plan, case, rounds):
    site, situation = case
    with patch.object(physical, "MAX_ROUNDS", rounds):  # eight hours never use them up otherwise
        plan = generated_plan(site, situation)
    real, small_kw = replay(site, plan), 1e-3 * site.scale_kw
    for name, kw in plan.device_kw.items():
        missed_kwh = (real.device_kw[name] - kw) * situation.hours
        assert np.abs(missed_kwh).max() < small_kw, name
    for name, state in situation.batteries.items():
        battery, soc = site.batteries[name], real.soc[name]
        slack = small_kw / battery.capacity_kwh
        assert soc == pytest.approx(plan.soc[name], abs=slack)
        idle = state.soc * (1 - battery.self_discharge_per_day) ** (situation.hours.cumsum() / 24)
        assert (soc > np.minimum(idle, battery.soc_min) - slack).all()
        assert (soc < np.maximum(idle, battery.soc_max) + slack).all()
        kw = plan.device_kw[name]
        assert -state.max_discharge_kw - small_kw < kw[0] < state.max_charge_kw + small_kw
        assert site.rules.charge_from_grid or np.minimum(kw, plan.grid_kw).max() < small_kw
        assert site.rules.export_from_battery or np.maximum(kw, plan.grid_kw).min() > -small_kw
