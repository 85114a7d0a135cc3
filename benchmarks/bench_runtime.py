"""`edgewatt run` as a process: a hundred Modbus devices, its memory, and the memory of a long run."""

import asyncio
import contextlib
import gc
import logging
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
import yaml

from benchmarks.measured import SITES, memory_mb
from edge.planning import load_policy
from edge.site.loader import load_site
from hil.bench import Bench
from hil.scenario import Scenario
from hil.served import ServedBench
from hil.setup import Setup

RUN_S = 120
TARIFF = {"import_price": 0.3, "export_price": 0.08}


@contextlib.contextmanager
def running(site: dict[str, Any], **keys: Any) -> Iterator[tuple[ServedBench, psutil.Process, Path]]:
    """The site on SunSpec emulators, under a real gateway that has made its first plan."""
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder = Path(name)
        (folder / "site.yaml").write_text(yaml.safe_dump(site))
        load_policy(load_site(folder / "site.yaml"), folder / "site.yaml")
        devices = {name: {"protocol": "sunspec", "noise_kw": 0.02} for name in site["devices"]}
        keys |= {"site": "site.yaml", "start": "2025-06-18T12:00", "duration": "1h", "devices": devices}
        bench = ServedBench(Setup.of(Scenario.model_validate(keys), folder), folder / "linked.yaml")
        stack.callback(bench.stop)
        command = [sys.executable, "-m", "edge", "run", bench.site_path, "--state-dir", folder / "state"]
        process = stack.enter_context(
            subprocess.Popen(command, stderr=stack.enter_context((folder / "log").open("w")))
        )
        stack.callback(process.terminate)
        bench.wait_until(lambda: "mode mpc" in (folder / "log").read_text(), 120)
        yield bench, psutil.Process(process.pid), folder / "log"


def hundred_devices() -> None:
    battery = {"kind": "battery", "capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
    devices = {f"battery{index}": battery for index in range(50)}
    devices |= {f"roof{index}": {"kind": "pv", "rated_kw": 10} for index in range(49)}
    site = {"name": "big", "tariff": TARIFF, "grid": {"import_limit_kw": 400, "export_limit_kw": 150}}
    dead = [
        {"device": name, "fault": ("drop", "offline")[index % 2]}
        for index, name in enumerate(list(devices)[::10])
    ]
    # A load that never rests, so that every cycle writes.
    loads = [{"at": f"{second}s", "load_kw": 100 + 25 * (second % 7)} for second in range(600)]
    with running(site | {"devices": devices | {"main": {"kind": "meter"}}}, events=dead + loads) as (
        bench,
        process,
        log,
    ):
        writes, cpu_s = (
            sum(each.orders_taken for each in bench.plant.devices.values()),
            sum(process.cpu_times()[:2]),
        )
        time.sleep(RUN_S)
        writes = sum(each.orders_taken for each in bench.plant.devices.values()) - writes
        cpu_s = sum(process.cpu_times()[:2]) - cpu_s
        process.terminate()
        bench.wait_until(lambda: "stopped after" in log.read_text())
        text = log.read_text()
    print(f"100 Modbus devices, {len(dead)} of them dead: {re.findall('stopped after (.*)', text)[0]}")
    failed = len(set(re.findall("the link to (.*?):", text)))
    print(f"  {failed} links failed, {writes / RUN_S:.0f} orders a second, {cpu_s / RUN_S:.0%} of one core")


def three_devices() -> None:
    site = yaml.safe_load((SITES / "workshop.yaml").read_text()) | {"tariff": TARIFF}
    with running(site) as (_, process, _):
        time.sleep(70)  # past the store's first batch
        print(
            "3 Modbus devices: {:.1f} MB PSS, {:.1f} MB if alone on the machine".format(*memory_mb(process))
        )
        process.send_signal(signal.SIGHUP)
        time.sleep(10)
        print("  after a reload: {:.1f} MB PSS, {:.1f} MB if alone".format(*memory_mb(process)))


async def thirty_days(folder: Path) -> None:
    devices = {name: {"protocol": "sunspec", "noise_kw": 0.05} for name in ("battery", "roof", "main")}
    outages = [
        {"at": f"{hour}h", "for": "2min", "device": "battery", "fault": "offline"}
        for hour in range(1, 720, 6)
    ]
    keys = {"site": "workshop.yaml", "duration": "30d", "cycle": "30s", "devices": devices, "events": outages}
    sizes: dict[int, float] = {}

    def weigh(bench: Bench) -> None:
        if (day := (bench.elapsed_s + 30) / 86400) in (1, 2, 5, 10, 20, 30):
            gc.collect()
            sizes[int(day)] = psutil.Process().memory_info().rss / 1e6

    async with Bench(Setup.of(Scenario.model_validate(keys), SITES), state_folder=folder) as bench:
        await bench.run(weigh)
    print(
        "30 simulated days, bench included:",
        ", ".join(f"day {day}: {mb:.1f} MB" for day, mb in sizes.items()),
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    three_devices()
    hundred_devices()
    with tempfile.TemporaryDirectory() as state:
        asyncio.run(thirty_days(Path(state)))
