"""The microgrid file, its series, and the devices' numbers."""

from datetime import UTC
from zoneinfo import ZoneInfo

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen.model import Model
from codegen.reference import ReferenceSolver
from coordinator.networked.check import check
from coordinator.networked.devices import Battery, Deferrable
from coordinator.networked.microgrid import Microgrid, example
from coordinator.networked.model import NetworkModel
from coordinator.networked.profiles import Profile, Window
from coordinator.pcpm.local import OWN, LocalProblem
from coordinator.pcpm.pieces import Frame, piece
from edge.messages.pcpm import Prices
from edge.series.series import parse_time

BERLIN = ZoneInfo("Europe/Berlin")
LINE = {"from_bus": "station", "to_bus": "a", "r_ohm": 0.1, "x_ohm": 0.1}
RING = [LINE, LINE | {"to_bus": "b"}, LINE | {"from_bus": "b"}]
CAR = {"kind": "ev", "rated_kw": 4, "earliest": "18:00", "deadline": "06:00", "energy_kwh": 20, "min_kwh": 12}


@pytest.mark.parametrize(
    ("devices", "sections", "message"),
    [
        ({"shop": {"bus": "c"}}, {}, "devices.shop.bus: "),
        ({"shop": {"demand_kw": [1, 2]}}, {}, "has 2 values"),
        ({"shop": {"demand_kw": "5 kW"}}, {}, "is not a plain number"),
        ({"shop": {"demand_kw": {"file": "absent.csv"}}}, {}, "absent.csv"),
        ({"shop": {"quadratic_cost": 0}}, {}, "shed for nothing"),
        ({"shop": {"gateway": "x"}, "store": {"gateway": "x"}}, {}, "already takes the orders of shop"),
        ({"store": {"gateway": "x", "max_kva": 30}}, {}, "does not carry"),
        ({"store": {"policy": "mpc"}}, {}, "belongs in a site file"),
        ({}, {"version": 2}, "Upgrade edgewatt"),
        ({}, {"network": {"base_kv": 0.4, "lines": RING}}, "closes a loop"),
        ({}, {"network": {"lines": [LINE]}}, "base_kv"),
        ({}, {"horizon": {"step": "1min", "length": "6h"}}, "steps"),
        ({}, {"events": [{"from": "19:00", "to": "20:00"}]}, "asks for nothing"),
        ({}, {"scheduling": {"orders_last": "30min"}}, "must be above `every`"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(edgewatt, yard, devices, sections, message):
    path = yard(devices, **sections)
    status, out, err = edgewatt("schedule", path)
    assert (status, out) == (2, "") and message in err and str(path.parent) in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--central"], "broker: is missing"),
        (["--local", "shed"], "no device 'shed'"),
        (["--central", "--island"], "--island: has no effect"),
        (["--once"], "--once: has no effect"),
    ],
)
def test_flags_that_do_not_fit_are_refused(edgewatt, yard, monkeypatch, flags, message):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    status, _, err = edgewatt("schedule", yard(), *flags)
    assert status == 2 and message in err


def test_series_come_from_columns_and_are_read_again_when_they_change(yard, tmp_path):
    def write(kw):
        rows = [f"2025-01-01T{at // 2:02}:{at % 2 * 30:02}Z,{kw + at},7,80" for at in range(4)]
        (tmp_path / "day.csv").write_text("\n".join(["time,shop (kW),pv_kw,price (EUR/MWh)", *rows]))

    roof = {"kind": "renewable", "bus": "a", "rated_kw": 9, "available_kw": {"file": "day.csv"}}
    shop = {"demand_kw": {"file": "day.csv", "column": "shop (kW)", "scale": 2}}
    microgrid = Microgrid.load(yard({"shop": shop, "roof": roof}, grid={"import_price": {"file": "day.csv"}}))
    window = Window(parse_time("2025-01-01T00:00", UTC), 3600, 2)
    write(1)
    assert microgrid.power_kw("shop", window) == pytest.approx([3, 7])
    assert microgrid.power_kw("roof", window) == pytest.approx(7)
    assert microgrid.conditions(window).import_price == pytest.approx(0.08)
    write(10)
    assert microgrid.power_kw("shop", window) == pytest.approx([21, 25])


def test_hours_and_events_follow_the_local_clock_through_its_change(yard):
    window = Window(parse_time("2025-03-30T00:00", BERLIN), 3600, 4)
    assert Profile.of(list(range(24))).over(window, BERLIN, "load_kw") == pytest.approx([0, 1, 3, 4])
    events = [
        {"from": "23:00", "to": "03:30", "limit_kva": 9, "date": "2025-03-29"},
        {"from": "04:00", "to": "05:00", "limit_kva": 5, "date": "2025-03-31"},
    ]
    microgrid = Microgrid.load(yard(timezone="Europe/Berlin", events=events))
    assert microgrid.conditions(window).limit_kva.tolist() == [9, 9, 9, np.inf]


def test_the_model_agrees_with_the_power_flow_behind_a_transformer_and_with_shunts(yard, tmp_path):
    rows = ("1 3 .02 .01 .01 .02", "2 1 .1 .05 0 .03", "3 1 .2 .1 0 0")
    buses = "; ".join(f"{row} 1 1 0 11 1 1.1 .9" for row in rows)
    branches = "1 2 .01 .05 .02 0 0 0 .98 0 1 -360 360; 3 2 .03 .02 .01 0 0 0 0 0 1 -360 360"
    tables = f"mpc.bus = [{buses}];\nmpc.gen = [1 0 0 9 -9 1.01 1 1 9 0];\nmpc.branch = [{branches}];\n"
    (tmp_path / "case.m").write_text(f"mpc.version = '2';\nmpc.baseMVA = 1;\n{tables}")
    microgrid = Microgrid.load(yard({"shop": {"bus": 3}, "store": {"bus": 1}}, network={"file": "case.m"}))
    conditions, kva = microgrid.conditions(Window(0, 3600, 1)), np.array([[50 + 20j, -15]])
    taken = microgrid.placement @ kva.T / microgrid.base_kva
    model = NetworkModel(microgrid, cp.Constant(taken.real), cp.Constant(taken.imag))
    ReferenceSolver(Model(cp.Problem(cp.Minimize(model.cost), model.constraints))).solve(
        model.parameters(conditions)
    )
    modelled_kva = (model.grid_p.value + 1j * model.grid_q.value) * microgrid.base_kva
    assert modelled_kva == pytest.approx(check(microgrid, conditions, kva).grid_kva, abs=0.01)


def test_the_examples_load():
    assert [len(Microgrid.load(example(name)).file.devices) for name in ("campus", "street")] == [14, 4]


def test_a_window_that_the_horizon_cuts_counts_what_came_before_and_what_can_come_after():
    car = Deferrable.model_validate(CAR)

    def needs_kwh(hour, steps, before=None):
        found = piece(car, Frame(Window(hour * 3600, 3600, steps), UTC, 1.0, before))
        facts = found.facts
        first = np.flatnonzero(facts["take_max"])[0]
        last = first + np.argmin([*facts["carry"][first:], 0])
        return facts["wanted"][first] - facts["owed_max"][last], facts["wanted"][first]

    assert needs_kwh(20, 12) == (4, 12)
    assert needs_kwh(20, 12, before=1) == (11, 19)
    assert needs_kwh(16, 4) == (0, 8)
    assert needs_kwh(28, 4, before=0) == (8, 8)
    night = piece(car, Frame(Window(28 * 3600, 3600, 16), UTC, 1.0, 5))
    assert night.states(np.ones(16))[[0, 1, 2, 14, 15]].tolist() == [6, 0, 0, 1, 2]


@settings(max_examples=40)
@given(
    *[st.floats(0, 1)] * 2,
    st.floats(0, 0.99),
    st.floats(0, 30),
    st.lists(st.floats(0, 99), min_size=4, max_size=4),
)
def test_a_battery_answers_from_any_state_and_regains_its_limits(soc, final, leak, charge_kw, active):
    keys = {
        "soc_initial": soc,
        "soc_final": final,
        "self_discharge_per_day": leak,
        "max_charge_kw": charge_kw,
    }
    battery = Battery(
        kind="battery", bus="a", capacity_kwh=60, max_discharge_kw=20, wear_cost_per_kwh=0.1, **keys
    )
    problem = LocalProblem(battery, Window(0, 3600, 4), UTC)
    prices = Prices(run=0, round=0, start=0, step_s=3600, active=tuple(active), reactive=(0,) * 4, slope=0.01)
    socs = problem.states(problem.answer(prices))[OWN]
    if charge_kw > 20:
        assert socs.min() > 0.1 - 1e-4 and socs[-1] > min(final, 0.6) - 1e-4
