import json

import pytest

from coordinator.cluster import dask_client
from coordinator.fleet import connection, seeded_sources
from coordinator.shards import DaskShards, Shard, built_solver
from edge.errors import SolverError
from edge.exchange.policy import Admm

DEVICES = 6


def test_two_workers_give_the_answer_of_one_process(edgewatt):
    site, situation = connection(DEVICES)
    alone = Shard(*seeded_sources(DEVICES, 1))
    expected = Admm(built_solver, lambda: 0.0, alone).plan(site, situation)
    powers_kw = [alone.plan_of(f"device{number}").grid_kw for number in range(DEVICES)]
    assert sum(powers_kw, situation.load_kw) == pytest.approx(expected.grid_kw)
    with dask_client(processes=False) as client:
        status, out, _ = edgewatt(
            "fleet", "--devices", DEVICES, "--scheduler", client.scheduler.address, "--json"
        )
        found = json.loads(out)
        assert (status, found["shards"]) == (0, 2)
        assert found["grid_kw"] == pytest.approx(expected.grid_kw, abs=1e-3)

        shards = DaskShards(client, [lambda _: 1 / 0])
        assert shards.plan_of("device0") is None
        with pytest.raises(SolverError, match="a shard failed: ZeroDivisionError"):
            Admm(built_solver, lambda: 0.0, shards).plan(site, situation)


@pytest.mark.parametrize("flags", [("--devices", 0), ("--workers", 0), ("--in-process", "--workers", 2)])
def test_a_bad_flag_is_named(edgewatt, flags):
    status, _, err = edgewatt("fleet", *flags)
    assert status == 2 and err.startswith(flags[0])
