"""A gateway or the coordinator as a process. It takes one step for each line on its input, and answers it."""

import asyncio
import json
import sys
from pathlib import Path

from edge.devices.links import MqttLink
from edge.messages.mqtt import MqttTransport
from hil.bench import Bench
from hil.feeder.site import site_setup


def sample(bench: Bench) -> dict[str, float]:
    runtime = bench.pilot.runtime if bench.pilot else None
    order = runtime.controller.director.orders.in_force(bench.clock.utc()) if runtime else None
    return {
        "grid_kw": bench.plant.grid_kw,
        "load_kw": bench.plant.load_kw,
        "pv_kw": -sum(pv.kw for pv in bench.plant.pvs.values()),
        "cost": bench.cost,
        "sequence": order.sequence if order else 0,
    }


async def _gateway(broker: MqttLink, path: str, start: str, duration_s: str) -> None:
    async def pace() -> None:
        if not await asyncio.to_thread(sys.stdin.readline):
            raise SystemExit

    async with Bench(
        site_setup(Path(path), start, float(duration_s), broker=broker), interfaces=True
    ) as bench:
        await bench.run(lambda _: print(json.dumps(sample(bench)), flush=True), pace)


def _coordinator(broker: MqttLink, path: str, state_folder: str) -> None:
    from coordinator.feeder.service import SUBSCRIPTIONS, Coordinator  # a gateway never loads CVXPY
    from coordinator.feeder.settings import Setting

    with MqttTransport(broker, SUBSCRIPTIONS) as transport:
        transport.wait_until_open()
        coordinator = Coordinator(Setting.load(Path(path)), transport, Path(state_folder))
        for line in sys.stdin:
            coordinator.tick(float(line))
            print(coordinator.status.model_dump_json() if coordinator.status else "{}", flush=True)


if __name__ == "__main__":
    role, port, *rest = sys.argv[1:]
    link = MqttLink(protocol="mqtt", host="127.0.0.1", port=int(port), topic="feeder")
    if role == "gateway":
        asyncio.run(_gateway(link, *rest))
    else:
        _coordinator(link, *rest)
