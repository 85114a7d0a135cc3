import socket
import threading
from contextlib import ExitStack

import numpy as np
import pytest
import yaml

pytest.importorskip("open61850")

from coordinator.networked.microgrid import Microgrid
from coordinator.networked.profiles import Window
from coordinator.pcpm.central_service import CentralController
from coordinator.pcpm.local_service import LocalController
from coordinator.pcpm.transports import open_transport
from coordinator.pcpm.whole import centralised
from edge.errors import InputError

NOW = 1_718_755_200.0
DEVICES = {
    "genset": {"kind": "generator", "bus": "b", "rated_kw": 60, "cost_per_kwh": 0.2, "quadratic_cost": 0.002},
    "mill": {
        "kind": "load",
        "bus": "b",
        "rated_kw": 90,
        "demand_kw": 80,
        "min_share": 0.5,
        "quadratic_cost": 0.01,
    },
}


def written(folder, served):
    with ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in served]
    document = {
        "name": "spur",
        "network": {"base_kv": 0.4, "lines": [{"from_bus": "a", "to_bus": "b", "r_ohm": 0.2, "x_ohm": 0.1}]},
        "grid": {"import_price": [0.1, 0.2, 0.3, 0.25] * 6},
        "horizon": {"step": "1h", "length": "4h"},
        "iec61850": {"servers": {name: {"port": port} for name, port in zip(served, ports, strict=True)}},
        "devices": DEVICES,
    }
    (folder / "spur.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return Microgrid.load(folder / "spur.yaml")


async def test_a_schedule_converges_and_another_client_reads_it(tmp_path):
    peer = pytest.importorskip("iec61850")
    microgrid, stop = written(tmp_path, DEVICES), threading.Event()
    file, turn = microgrid.file, threading.Lock()

    def serve(controller, transport):
        while not stop.is_set():
            received = transport.receive(0.05)
            with turn:
                controller.tick(NOW, received)

    with ExitStack() as stack:
        for name in DEVICES:
            transport = stack.enter_context(open_transport(file, microgrid.path, name))
            controller = LocalController(file, name, transport, tmp_path / f"{name}.json", NOW)
            thread = threading.Thread(target=serve, args=(controller, transport))
            thread.start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        transport = stack.enter_context(open_transport(file, microgrid.path))
        agreement, missing = CentralController(microgrid, transport, tmp_path / "central.json").schedule(NOW)
        client = await peer.IedConnection.connect(f"127.0.0.1:{file.iec61850.servers['genset'].port}")
        read_kw = await client.read("EMS/DSCH1.SchdAbsTm.val", peer.FC.SP)
        await client.disconnect()

    assert agreement.converged and agreement.check.holds and not missing and len(agreement.residuals) > 5
    best = centralised(microgrid, Window(NOW, 3600, 4))
    best_kw = np.array([best.answers[name].kva.real for name in DEVICES])
    assert agreement.point.taken_kva.real == pytest.approx(best_kw, abs=0.1)
    assert read_kw == pytest.approx(-best_kw[0], abs=0.1) and max(read_kw) > 10


def test_a_device_with_no_server_is_refused(tmp_path):
    microgrid = written(tmp_path, ["genset"])
    with pytest.raises(InputError, match=r"spur.yaml:\d+: iec61850: mill has no server"):
        open_transport(microgrid.file, microgrid.path)
