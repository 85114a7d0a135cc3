"""The online controller and two gateways, over a real broker, on a simulated clock."""

import asyncio
from contextlib import AsyncExitStack, ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from coordinator.networked.microgrid import Microgrid
from coordinator.networked.settings import read_file
from coordinator.online.controller import Controller
from coordinator.online.gateways import Gateways
from coordinator.online.service import KEY, SUBSCRIPTIONS, Service
from edge.devices.links import MqttLink
from edge.messages.format import encode
from edge.messages.mqtt import MqttTransport
from edge.store import Store, read_commands
from hil.bench import Bench
from hil.broker import Broker
from hil.feeder.site import site_setup

HAMLET = Path(__file__).parents[2] / "configs" / "microgrids" / "hamlet"
SITES = ("barn", "mill")
KVAR_PER_KW = 0.329
PATIENCE_S, IN_FLIGHT_S = 1.5, 0.03


def gateway(name, start, minutes, link):
    """Its own policy needs no solver."""
    setup = site_setup(HAMLET / f"{name}.yaml", start, 60 * minutes, broker=link)
    return replace(setup, site=setup.site.replace(policy="self_consumption"))


def order_of(bench):
    return bench.pilot.runtime.controller.director.orders.in_force(bench.clock.utc())


async def reports_arrive(transport, since):
    """Waits for each site's, and leaves them in the inbox. None comes while a site still connects."""
    fresh = {}
    while len(fresh) < len(SITES) and (each := await asyncio.to_thread(transport.receive, PATIENCE_S)):
        if each.message.time >= since:
            fresh[each.address] = each.message
    for address, report in fresh.items():
        transport.deliver(address, encode(report))


async def run_hamlet(start, minutes, folder, is_down=lambda minute: False):
    """A row for each minute. The controller is made anew, from its store, after each outage."""
    file, document = read_file(HAMLET / "microgrid.yaml")
    microgrid = Microgrid.of(file, document)
    controller, rows = Controller(microgrid), []
    gateways = Gateways(controller.roster, document)
    async with AsyncExitStack() as stack:
        broker = Broker()
        await broker.start()
        stack.push_async_callback(broker.stop)
        link = MqttLink(protocol="mqtt", host="127.0.0.1", port=broker.port, topic="hamlet")
        transport = stack.enter_context(MqttTransport(link, SUBSCRIPTIONS))
        await asyncio.to_thread(transport.wait_until_open)
        setups = [gateway(name, start, minutes, link) for name in SITES]
        barn, mill = benches = [
            await stack.enter_async_context(Bench(each, interfaces=True)) for each in setups
        ]
        together, running = asyncio.Barrier(len(benches)), stack.enter_context(ExitStack())
        service, minute = None, -1

        async def between_cycles():
            nonlocal service, minute
            if await together.wait() == 0:
                if minute >= 0:
                    rows.append(sample())
                minute += 1
                if is_down(minute):
                    running.close()
                    service = None
                elif service is None:
                    store = running.enter_context(closing(Store(folder, print)))
                    service = Service(controller, gateways, transport, store)
                if minute:
                    await reports_arrive(transport, setups[0].start + 60 * (minute - 1))
                if service:
                    service.tick(setups[0].start + 60 * minute)
                    await asyncio.sleep(IN_FLIGHT_S)
            await together.wait()

        def sample():
            devices, kva = barn.plant.devices | mill.plant.devices, np.zeros(microgrid.network.nodes, complex)
            for name, plant in zip(SITES, (barn.plant, mill.plant), strict=True):
                loads_kw = plant.load_kw + (devices["cooling"].kw if name == "mill" else 0)
                kvar = KVAR_PER_KW * loads_kw + plant.grid_kvar
                kva[microgrid.network.node(name)] = complex(plant.grid_kw, kvar)
            return {
                "pu": microgrid.power_flow.solve(kva).voltage_pu,
                "orders": [order_of(each) for each in benches],
                "grid_kw": [each.plant.grid_kw for each in benches],
                "kva": {name: complex(devices[name].kw, devices[name].kvar) for name in file.devices},
                "wanted_kw": devices["cooling"].demand_kw,
                "status": service and service.status,
            }

        await asyncio.gather(*(each.run(pace=between_cycles) for each in benches))
    return rows


async def test_gateways_follow_their_leases_and_fall_back_when_the_controller_is_gone(tmp_path):
    # The price jumps at 17:00, which makes the genset and shedding pay.
    with closing(Store(tmp_path, print)) as store:
        earned = {"cooling": {"queue_h": 0.0, "shed_h": 0.0, "counted_h": 20.0}}
        store.remember(KEY, {"queues": {"loads": earned}})
    rows = await run_hamlet("2025-06-18T16:45:00", 58, tmp_path, lambda minute: 32 <= minute < 48)
    leased = [row for row in rows[18:32] if all(row["orders"])]
    assert len(leased) >= 12
    for name in ("battery", "genset"):
        last = leased[-1]
        ordered = last["orders"][0].device_kva | last["orders"][1].device_kva
        assert last["kva"][name].real < -5
        assert last["kva"][name] == pytest.approx(ordered[name], abs=1.0)
    assert max(abs(row["kva"]["battery"].imag) for row in leased) > 1
    assert any(row["kva"]["cooling"].real < 0.9 * row["wanted_kw"] for row in leased)
    assert all(row["kva"]["cooling"].real >= 0.5 * row["wanted_kw"] - 1e-6 for row in rows)
    assert all(row["pu"].min() >= 0.95 and row["pu"].max() <= 1.05 for row in rows)

    assert all(rows[38]["orders"])  # the lease outlasts a step
    alone = rows[46]
    assert alone["orders"] == [None, None]
    assert alone["kva"]["battery"].imag == 0 and alone["kva"]["cooling"].real == alone["wanted_kw"]
    assert -25 <= alone["grid_kw"][0] <= 15 and -20 <= alone["grid_kw"][1] <= 35

    before, after = rows[31]["status"], rows[-1]["status"]
    assert all(rows[-1]["orders"]) and after.sequence > before.sequence and after.holds
    assert 0 < before.mean_shed["cooling"] < after.mean_shed["cooling"] < 0.05
    assert read_commands(tmp_path, 0, 2e9, device="genset")
