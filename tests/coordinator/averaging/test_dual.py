import numpy as np
import pytest
from pypower.case14 import case14
from pypower.ppoption import ppoption
from pypower.rundcpf import rundcpf

from benchmarks.averaging_primal import STEP_H, gusts, ieee14, joint, solve, window
from coordinator.averaging.dual import Stores, plan_window
from coordinator.averaging.grid import Grid
from coordinator.averaging.policy import Policy
from coordinator.averaging.sizing import size_stores
from coordinator.network.matpower import case_network
from coordinator.network.model import Branch, Bus, Network
from coordinator.studies.storage_averaging import Size, study

ALL = np.arange(14)


def chain(*limits_kw):
    buses = [Bus(str(at), slack_radians=None if at else 0.0) for at in range(len(limits_kw) + 1)]
    lines = [Branch("", str(at), str(at + 1), 0.1j) for at in range(len(limits_kw))]
    return Grid(Network.checked("chain", 1000, buses, lines), np.array(limits_kw, float), range(len(buses)))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_flows_are_pypowers_with_taps_and_a_phase_shifter():
    case = case14()
    case["branch"][7, 9] = 4.0
    network = case_network(case, "case14")
    expected_kw = 1000 * rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, 13]
    net_kw = network.by_node(network.load_kva - network.generation_kva).real
    assert Grid(network, np.full(20, np.inf), []).flow_kw(net_kw) == pytest.approx(expected_kw, abs=1e-6)


@pytest.mark.parametrize(
    ("grid", "nodes", "c_rate", "returns"),
    [
        (ieee14(0.4), ALL, None, False),
        (ieee14(np.where(np.arange(20) % 3, 0.3, np.inf), [2, 5, 9, 13]), np.array([1, 5, 5, 12]), 3, True),
        (ieee14(np.inf), ALL[::2], None, True),
        (chain(0.5, 0.2), ALL[:3], 2, False),
        (chain(), ALL[:1], None, True),
    ],
)
def test_the_duals_plan_is_the_primals_solution(grid, nodes, c_rate, returns):
    random = np.random.default_rng(1)
    net_kw = gusts(1, nodes=grid.nodes)[0] * np.isin(np.arange(grid.nodes), grid.balancing)
    stores = Stores(nodes, random.uniform(0.05, 0.4, len(nodes)) * (np.arange(len(nodes)) != 3), 0.02, c_rate)
    start_kwh = stores.capacity_kwh * random.uniform(0, 1, len(nodes))
    target_kwh = stores.capacity_kwh / 2 if returns else None
    plan = plan_window(grid, stores, net_kw, STEP_H, start_kwh, target_kwh)
    if not grid.rated.size and grid.nodes == 1:
        grid, net_kw = chain(0.0), np.c_[net_kw, 0 * net_kw]  # the primal needs a line
    cost, constraints, (power, imbalance, flow) = window(
        grid, stores, net_kw, stores.capacity_kwh, start_kwh, target_kwh
    )
    assert plan.cost_kw2h == pytest.approx(solve(cost, constraints), rel=1e-7)
    assert plan.storage_kw == pytest.approx(power.value, abs=1e-3) and np.abs(power.value).max() > 0.1
    assert plan.imbalance_kw == pytest.approx(imbalance.value[:, : plan.imbalance_kw.shape[1]], abs=1e-4)
    assert plan.flow_kw == pytest.approx(flow.value[:, : plan.flow_kw.shape[1]], abs=1e-3)


@pytest.mark.parametrize("factor", [1e-2, 1e6])
def test_a_plan_scales_with_the_network(factor):
    one, other = (
        plan_window(
            ieee14(0.4 * by), Stores(ALL, np.full(14, 0.2 * by)), by * gusts(2)[0], STEP_H, np.zeros(14)
        )
        for by in (1, factor)
    )
    assert other.storage_kw / factor == pytest.approx(one.storage_kw, abs=1e-4)


@pytest.mark.parametrize(("soc", "returns", "c_rate"), [(0, False, None), (0.4, True, 5)])
def test_the_sizing_is_the_joint_primals(soc, returns, c_rate):
    grid, net_kw = ieee14(0.5), gusts(3, windows=2, steps=6) * np.linspace(0.1, 1.5, 14)
    existing = Stores(ALL, 0.02 * (ALL == 4), 0.02, c_rate)
    cost, most_kwh = np.linspace(2.2, 1.6, 14), np.where(ALL == 13, 0.01, np.inf)
    sizing = size_stores(grid, existing, net_kw, STEP_H, cost, most_kwh, soc=soc, returns=returns)
    expected_kwh, total = joint(grid, existing, net_kw, cost, most_kwh, soc, returns)
    new_kwh = sizing.stores.capacity_kwh - existing.capacity_kwh
    assert sizing.stores.capacity_kwh == pytest.approx(expected_kwh, abs=1e-4)
    assert sizing.running_kw2h + cost @ new_kwh == pytest.approx(total, rel=1e-5)

    # A kWh earns its cost where some is built, less where none is, and more where there is no more room.
    built = (new_kwh > 0) & (ALL != 13)
    assert 1 < built.sum() < 12
    assert sizing.earning_kw2h[built] == pytest.approx(cost[built], rel=1e-3)
    assert (sizing.earning_kw2h < cost)[new_kwh == 0].all() and sizing.earning_kw2h[13] > cost[13]


@pytest.fixture(scope="module")
def running():
    grid, stores, net_kw = ieee14(0.4), Stores(ALL, np.linspace(0.05, 0.4, 14), 0.02, 6), gusts(4)[0]
    half_kwh = stores.capacity_kwh / 2
    return Policy(grid, stores, STEP_H), plan_window(grid, stores, net_kw, STEP_H, half_kwh, half_kwh), net_kw


def test_with_no_error_the_policy_answers_as_planned(running):
    policy, plan, net_kw = running
    stored_kwh = policy.stores.capacity_kwh / 2
    for at, each in enumerate(net_kw):
        step = policy.answer(plan, at, each, stored_kwh)
        stored_kwh = stored_kwh + STEP_H * step.storage_kw
        assert step.storage_kw == pytest.approx(plan.storage_kw[at], abs=2e-3)


@pytest.mark.parametrize("way", ["follow", "answer"])
def test_real_limits_hold_whatever_was_forecast(running, way):
    policy, plan, _ = running
    stores, grid = policy.stores, policy.grid
    stored_kwh = stores.capacity_kwh * (ALL % 2)
    assert (stored_kwh + STEP_H * plan.storage_kw.cumsum(axis=0)).min() < -0.01  # the plan alone would not
    for at, net_kw in enumerate(3 * gusts(5)[0]):
        step = getattr(policy, way)(plan, at, net_kw, stored_kwh)
        stored_kwh = stored_kwh + STEP_H * step.storage_kw
        assert (stored_kwh > -1e-12).all() and (stored_kwh < stores.capacity_kwh + 1e-12).all()
        assert (np.abs(step.storage_kw) <= 6 * stores.capacity_kwh).all()
        assert np.abs(step.flow_kw).max() == pytest.approx(0.4, abs=1e-6)
        assert net_kw + step.storage_kw + step.flow_kw @ grid.incidence == pytest.approx(
            step.imbalance_kw, abs=1e-6
        )


def test_a_store_behind_a_full_line_does_not_answer_an_error_beyond_it():
    grid, stores, calm = chain(1.0), Stores(np.array([0]), np.array([100.0])), np.zeros((2, 2))
    plan = plan_window(grid, stores, calm, STEP_H, np.array([50.0]), np.array([50.0]))
    step = Policy(grid, stores, STEP_H).answer(plan, 0, np.array([0, 10.0]), np.array([50.0]))
    assert step.storage_kw == pytest.approx([-1 / 1.02], abs=1e-4) and step.imbalance_kw[1] == pytest.approx(
        9
    )


def test_a_target_that_the_lines_put_out_of_reach_is_approached():
    grid, stores = Grid(chain(1.0).network, np.array([1.0]), []), Stores(np.array([1]), np.array([100.0]))
    plan = plan_window(grid, stores, np.zeros((12, 2)), STEP_H, np.zeros(1), np.array([50.0]))
    assert plan.storage_kw == pytest.approx(np.ones((12, 1)), abs=1e-4)


def test_the_study_stands_beside_the_paper():
    found = study(None, Size(1, 2, (1, 20)))
    assert [row.paper for row in found.rows if row.what.endswith("highest")] == [75] * 4
    assert all(np.isfinite(row.ours) for row in found.rows) and len(found.plots) == 3
    small = next(
        row for row in found.rows if row.what.startswith("quadratic") and "wind, errors at 10%" in row.what
    )
    assert small.ours < 100
