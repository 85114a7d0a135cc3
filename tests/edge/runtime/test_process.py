"""`edgewatt run` as a real process, in real time, against emulators on real sockets."""

import contextlib
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from edge.planning import load_policy
from edge.site.loader import load_site
from edge.store import read_commands, read_events

LEASE_S = 4
TARIFF = {"import_price": 0.3, "export_price": 0.08}
SUNNY = [{"load_kw": 5, "pv_kw": 80}]


class Gateway:
    def __init__(self, bench, folder, flags, environment):
        self.bench, self.state = bench, folder / "state"
        self._log = folder / f"log-{len(list(folder.glob('log-*')))}"
        command = [sys.executable, "-m", "edge", "run", bench.site_path, "--state-dir", self.state, *flags]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | environment)

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, words, times=1, timeout_s=60):
        with contextlib.suppress(TimeoutError):
            self.bench.wait_until(lambda: self.log.count(words) >= times or self.process.poll(), timeout_s)
        assert self.log.count(words) >= times, self.log

    def planner(self):
        (child,) = psutil.Process(self.process.pid).children()
        return child

    def edit_site(self, old, new):
        text = self.bench.site_path.read_text()
        assert old in text
        self.bench.site_path.write_text(text.replace(old, new))
        self.process.send_signal(signal.SIGHUP)


@pytest.fixture
def serve(edgewatt_bench, site_file):
    def start(events=SUNNY, devices=None, **sections):
        control = {"lease": f"{LEASE_S}s", "solve_deadline": "2s"}
        path = site_file("workshop", **{"tariff": TARIFF, "control": control} | sections)
        load_policy(load_site(path), path)
        devices = {"battery": {"soc": 0.5}, "main": {"noise_kw": 0.02}} | (devices or {})
        return edgewatt_bench(path, cycle="100ms", events=events, devices=devices)

    return start


@pytest.fixture
def run(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(bench, *flags, **environment):
            gateway = Gateway(bench, tmp_path, flags, environment)
            stack.callback(gateway.process.wait)
            stack.callback(gateway.process.kill)
            return gateway

        yield start


def is_in_control(bench):
    return bench.plant.batteries["battery"].order_kw is not None and bench.plant.pvs["roof"].kw < -44


def test_fault_12_after_sigkill_every_device_is_safe_within_its_lease(serve, run):
    bench = serve()
    gateway = run(bench)
    gateway.wait_for("mode mpc")
    bench.wait_until(lambda: is_in_control(bench))
    planner = gateway.planner()
    gateway.process.kill()
    assert bench.wait_until(lambda: bench.is_safe) <= LEASE_S + 0.5
    bench.begin(load_kw=0)
    bench.wait_until(lambda: bench.plant.load_kw == 0 and bench.plant.grid_kw >= -40, 2)
    assert not planner.is_running() or planner.status() == psutil.STATUS_ZOMBIE


def test_after_sigterm_every_device_is_safe_within_2_s_and_the_store_has_it_all(serve, run):
    bench = serve(control={}, devices={"battery": {"soc": 0.5, "has_timer": False}})
    gateway = run(bench)
    gateway.wait_for("mode mpc")
    bench.wait_until(lambda: is_in_control(bench))
    second = run(bench)
    assert second.process.wait(30) == 2 and str(gateway.state) in second.log
    assert is_in_control(bench)

    gateway.process.terminate()
    assert bench.wait_until(lambda: bench.is_safe) <= 2
    assert gateway.process.wait(20) == 0
    assert gateway.log.count("has no revert timer") == 1 and "battery has no revert timer" in gateway.log
    assert "Traceback" not in gateway.log
    assert "the controller stops" in str(list(read_commands(gateway.state))[-1])
    assert "mode mpc" in str(list(read_events(gateway.state)))


def test_with_the_meter_silent_every_device_is_safe_within_10_s_and_control_returns(serve, run):
    bench = serve(control={})
    gateway = run(bench)
    bench.wait_until(lambda: is_in_control(bench))
    fault = bench.begin(device="main", fault="drop")
    assert bench.wait_until(lambda: bench.is_safe) <= 10
    bench.end(fault)
    bench.wait_until(lambda: is_in_control(bench))
    assert gateway.log.count("mode safe_state") == 1


def test_a_load_step_is_corrected_within_three_cycles(serve, run):
    tariff = TARIFF | {"import_price": -0.1, "export_price": -0.2}
    bench = serve([{"load_kw": 20, "pv_kw": 0}], tariff=tariff)
    run(bench).wait_for("mode mpc")
    bench.begin(load_kw=100)
    bench.wait_until(lambda: bench.plant.load_kw == 100)
    assert bench.wait_until(lambda: bench.plant.grid_kw <= 60.6) <= 3


def test_a_planner_that_hangs_or_dies_is_replaced_while_the_guard_goes_on(serve, run):
    bench = serve([{"load_kw": 10, "pv_kw": 0}])
    gateway = run(bench)
    gateway.wait_for("mode mpc")
    hung = gateway.planner()
    hung.suspend()
    bench.begin(device="battery", max_charge_kw=5, load_kw=90)  # a new limit calls for a new plan
    gateway.wait_for("gave no answer within 2 s")
    assert bench.plant.grid_kw <= 60.6
    gateway.wait_for("mode mpc", 2)
    assert not hung.is_running()
    gateway.planner().kill()
    bench.begin(device="battery", max_charge_kw=40)
    gateway.wait_for("process died")


def test_fault_4_sighup_takes_a_good_site_and_keeps_the_old_one_for_a_bad_one(serve, run):
    bench = serve([{"load_kw": 0, "pv_kw": 80}], devices={"battery": {"soc": 0.9}})
    gateway = run(bench, CC="no-such-compiler")
    gateway.wait_for("mode mpc")
    gateway.edit_site("export_limit_kw: 40", "export_limit_kw: 10")
    bench.wait_until(lambda: -10.1 < bench.plant.grid_kw < -9)
    gateway.edit_site("export_limit_kw: 10", "export_limit_kw: lots")
    gateway.wait_for("the old site keeps running")
    bench.site_path.write_text(bench.site_path.read_text().replace('"24h"', '"1410min"'))
    gateway.edit_site("export_limit_kw: lots", "export_limit_kw: 30")
    gateway.wait_for("the solver could not be built")
    assert "compiler" in gateway.log.splitlines()[-1]
    assert gateway.process.poll() is None and gateway.log.count("mode ") <= 3
    assert -10.1 < bench.plant.grid_kw < -9


def test_a_missing_solver_is_built_while_the_site_self_consumes(serve, run, tmp_path):
    bench = serve([{"load_kw": 20, "pv_kw": 0}], horizon={"step": "1h", "length": "4h"})
    gateway = run(bench, EDGEWATT_SOLVERS=str(tmp_path / "solvers"))
    gateway.wait_for("the solver is missing")
    bench.wait_until(lambda: abs(bench.plant.grid_kw) < 1)
    gateway.wait_for("mode mpc", timeout_s=120)
    assert list((tmp_path / "solvers").glob("site-4steps*"))


def test_a_dry_run_plans_and_writes_nothing_and_systemd_hears_of_it(serve, run, tmp_path_factory):
    bench, folder = serve(), tmp_path_factory.mktemp("s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(folder / "n"))
        systemd.settimeout(60)
        gateway = run(bench, "--dry-run", NOTIFY_SOCKET=str(folder / "n"))
        assert systemd.recv(999) == b"READY=1"
        assert all(systemd.recv(999).startswith(b"WATCHDOG=1\nSTATUS=") for _ in range(2))
    gateway.wait_for("mode mpc")
    gateway.process.send_signal(signal.SIGINT)
    assert gateway.process.wait(20) == 0
    assert "would set battery" in gateway.log
    assert [device.orders_taken for device in bench.plant.devices.values()] == [0, 0, 0]
    assert not gateway.state.exists()


def test_a_state_folder_that_cannot_be_used_stops_no_control(serve, run, tmp_path):
    (tmp_path / "state").write_text("a file in the folder's place")
    bench = serve()
    gateway = run(bench)
    gateway.wait_for("the store:")
    bench.wait_until(lambda: is_in_control(bench))
    assert (tmp_path / "state").read_text() == "a file in the folder's place"


def test_a_device_with_no_link_is_named_with_its_line(edgewatt, sites):
    status, _, err = edgewatt("run", sites / "workshop.yaml")
    assert status == 2 and "workshop.yaml:18: devices.roof: has no link" in err
