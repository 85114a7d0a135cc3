"""A collector and three battery agents as processes, over mosquitto, on the bench's emulated devices."""

import asyncio
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import yaml

from edge.exchange import protocol
from edge.messages.mqtt import MqttTransport
from edge.site.admm import BrokerLink
from hil.broker import Broker
from hil.scenario import Scenario
from hil.served import ServedBench
from hil.setup import Setup

LIMIT_KW = 30
PATIENCE_S = 120
BATTERIES = {
    name: {"kind": "battery", "capacity_kwh": 2000, "max_charge_kw": 20, "max_discharge_kw": 20}
    | {"stress": {"power_cost": cost}}
    for name, cost in (("north", 1e-4), ("south", 2e-4), ("west/1", 4e-4))
}


class Rig(ExitStack):
    """Power is cheap for the next hours, so the batteries share all that the load leaves of the limit."""

    def __init__(self, folder, load_kw, cycle, lease):
        super().__init__()
        hour = time.gmtime().tm_hour
        cheap = {"from": f"{hour:02}:00", "to": f"{(hour + 3) % 24:02}:00", "import_price": 0.1}
        self.shared = {"horizon": {"step": "1h"}, "control": {"cycle": cycle, "lease": lease}}
        self.whole = self.shared | {
            "name": "yard",
            "policy": "admm",
            "grid": {"import_limit_kw": LIMIT_KW, "export_limit_kw": 0},
            "tariff": {"import_price": 0.4, "export_price": 0.05, "periods": [cheap]},
            "forecast": {"hedge": False},
            "devices": BATTERIES | {"main": {"kind": "meter"}},
        }
        self.processes, self.heard = {}, []
        self._folder, self._load_kw, self._cycle = folder, load_kw, cycle

    def serve(self):
        broker = Broker(embedded=False)
        asyncio.run(broker.start())
        self.callback(lambda: asyncio.run(broker.stop()))
        self._broker = {"host": broker.host, "port": broker.port, "topic": "yard", "timeout": "20s"}
        everything = {**protocol.FOR_AGENTS, **protocol.FOR_ROUNDS, **protocol.FOR_GUARDING}
        self._listener = self.enter_context(MqttTransport(BrokerLink(**self._broker), everything))
        self._listener.wait_until_open()
        devices = {name: {"protocol": "sunspec", "soc": 0.5} for name in BATTERIES}
        devices["main"] = {"protocol": "sunspec", "noise_kw": 0.002}
        scenario = {"site": str(self._write("whole", self.whole)), "duration": "1h", "clock": "real"}
        scenario |= {"cycle": self._cycle, "devices": devices, "events": [{"load_kw": self._load_kw}]}
        self.bench = ServedBench(Setup.of(Scenario.model_validate(scenario)), self._folder / "linked.yaml")
        self.callback(self.bench.stop)
        self._linked = yaml.safe_load(self.bench.site_path.read_text())["devices"]

    def start_agent(self, name):
        admm = {"agent": name, "broker": self._broker}
        self._start(name, self.shared | {"name": name, "admm": admm, "devices": {"it": self._linked[name]}})

    def start_collector(self):
        own = {"admm": {"broker": self._broker}, "devices": {"main": self._linked["main"]}}
        self._start("collector", self.whole | own)

    def hear(self, kind, wanted=lambda message: True, sender=None):
        """The next such message on the broker. All are kept in `heard`."""
        until = time.monotonic() + PATIENCE_S
        while time.monotonic() < until:
            if received := self._listener.receive(0.1):
                self.heard.append(received)
                message = received.message
                if isinstance(message, kind) and sender in (None, received.address[1]) and wanted(message):
                    return message
        raise TimeoutError(f"No such {kind.__name__} came.\n{self.logs()}")

    def kill_in_a_round(self, name, newcomer):
        """It offers in the first round and dies in the second. Returns that agreement's verdict."""
        self.start_agent(newcomer)  # which calls for an agreement
        self.hear(protocol.Status, sender=newcomer)
        earlier = {each.message.agreement for each in self.heard if isinstance(each.message, protocol.Call)}
        offer = self.hear(protocol.Offer, lambda offer: offer.agreement not in earlier, name)
        self.processes[name].send_signal(signal.SIGSTOP)
        self.hear(protocol.Call, lambda call: call.round > 0)
        self.processes[name].kill()
        return self.hear(protocol.Verdict, lambda verdict: verdict.agreement == offer.agreement)

    def logs(self):
        return "\n".join(path.read_text() for path in sorted(self._folder.glob("*.log")))

    def _start(self, name, document):
        path = self._write(f"process{len(list(self._folder.glob('*.log')))}", document)
        command = [sys.executable, "-m", "edge", "agent", path, "--state-dir", path.with_suffix("")]
        with path.with_suffix(".log").open("w") as log:
            self.processes[name] = process = subprocess.Popen(command, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)

    def _write(self, stem, document):
        path = self._folder / f"{stem}.yaml"
        path.write_text(yaml.safe_dump(document))
        return path
