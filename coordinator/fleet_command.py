"""`edgewatt fleet`."""

import argparse
import time
from contextlib import ExitStack

from coordinator.cluster import add_cluster, dask_client
from edge.cli.command import Command, add_json
from edge.cli.output import print_json, print_table
from edge.errors import InputError, SolverError

MAX_DEVICES = 500_000
LOCAL_WORKERS = 2


def _configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--devices", type=int, default=300, metavar="N", help="how many (default: 300)")
    add_cluster(parser)
    parser.add_argument("--in-process", action="store_true", help="use no cluster")
    add_json(parser)


def _run(arguments: argparse.Namespace) -> int:
    from coordinator.fleet import connection, seeded_sources
    from coordinator.shards import DaskShards, Shard, built_solver
    from edge.exchange.policy import Admm
    from edge.exchange.solver import Others

    devices, workers = arguments.devices, arguments.workers
    if not 1 <= devices <= MAX_DEVICES:
        raise InputError(f"--devices: {devices} is out of range. Give 1 to {MAX_DEVICES:,}.")
    if arguments.in_process and (workers is not None or arguments.scheduler):
        raise InputError("--in-process: uses no cluster. Leave out --workers and --scheduler.")
    with ExitStack() as stack:
        shards: Others = Shard(*seeded_sources(devices, 1))
        count = 1
        if not arguments.in_process:
            local = LOCAL_WORKERS if workers is None else workers
            client = stack.enter_context(dask_client(arguments.scheduler, local))
            count = len(client.nthreads())
            shards = DaskShards(client, seeded_sources(devices, count))
        policy, began = Admm(built_solver, time.perf_counter, shards), time.perf_counter()
        try:
            plan = policy.plan(*connection(devices))
        except SolverError as error:
            raise SolverError(f"The fleet has no plan: {error}.") from None
        seconds = time.perf_counter() - began
    found = {
        "devices": devices,
        "shards": count,
        "rounds": policy.solver.rounds,
        "seconds": seconds,
        "cost": plan.cost,
        "most_import_kw": float(plan.grid_kw.max()),
        "most_export_kw": -float(plan.grid_kw.min()),
    }
    if arguments.json:
        print_json(found | {"grid_kw": plan.grid_kw.tolist()})
    else:
        print_table(["what", "value"], ([key, f"{value:z,.6g}"] for key, value in found.items()))
    return 0


FLEET = Command(
    "plan a seeded fleet of devices by ADMM, on a Dask cluster",
    "edgewatt fleet --devices 1000 --scheduler tcp://10.0.0.5:8786",
    _configure,
    _run,
)
