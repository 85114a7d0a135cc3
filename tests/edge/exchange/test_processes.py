"""`edgewatt agent` as real processes, in real time, over mosquitto and SunSpec."""

import time

import numpy as np
import pytest

from benchmarks.admm_processes import LIMIT_KW, PATIENCE_S, Rig
from coordinator.shards import built_solver
from edge.exchange.policy import Admm
from edge.exchange.protocol import Call, Offer, Status, Verdict
from edge.policies import BatteryState, Situation
from edge.site.schema import Site

LOAD_KW = 9


def plan_in_one_process(rig, call):
    prices = np.array(call.import_price), np.array(call.export_price)
    states = dict.fromkeys(("north", "south"), BatteryState(0.5, 20, 20))
    situation = Situation(call.start, 3600, np.full(24, LOAD_KW * 1.0), {}, *prices, states, call.elapsed_s)
    return Admm(built_solver, lambda: 0.0).plan(Site.model_validate(rig.whole), situation)


def test_agents_reach_the_plan_of_one_process_and_outlive_each_other(tool, tmp_path):
    tool("mosquitto")
    if (left_s := -time.time() % 3600) < 60:  # a new step would bring other prices
        time.sleep(left_s)
    with Rig(tmp_path, LOAD_KW, cycle="500ms", lease="6s") as rig:
        rig.serve()
        bench, batteries = rig.bench, rig.bench.plant.batteries
        for name in ("north", "south"):
            rig.start_agent(name)
            rig.hear(Status, sender=name)
        assert bench.is_safe
        rig.start_collector()
        verdict = rig.hear(Verdict, lambda verdict: verdict.agents == ["north", "south"])
        last = {
            (type(each.message), each.address[1]): each.message
            for each in rig.heard
            if isinstance(each.message, Call | Offer) and each.message.agreement == verdict.agreement
        }
        expected = plan_in_one_process(rig, last[Call, "call"])
        for name in verdict.agents:
            assert last[Offer, name].kw == pytest.approx(expected.device_kw[name], abs=0.2)
        bench.wait_until(lambda: abs(batteries["north"].kw - 14) + abs(batteries["south"].kw - 7) < 0.5)

        survivors = rig.kill_in_a_round("north", newcomer="west/1").agents
        assert "south" in survivors and "north" not in survivors
        seen_kw = []
        bench.wait_until(lambda: seen_kw.append(bench.plant.grid_kw) or not batteries["north"].kw, PATIENCE_S)
        assert max(seen_kw) <= 1.01 * LIMIT_KW
        bench.wait_until(lambda: batteries["west/1"].order_kw is not None, PATIENCE_S)
        assert bench.violations == []

        bench.begin(load_kw=50)
        bench.wait_until(lambda: bench.plant.load_kw == 50 and bench.plant.grid_kw <= 1.01 * LIMIT_KW)
        rig.processes["collector"].kill()
        bench.wait_until(lambda: bench.is_safe)
        rig.processes["south"].terminate()
        assert rig.processes["south"].wait(PATIENCE_S) == 0
        assert "the agent 'north' has left" in rig.logs() and "Traceback" not in rig.logs()
