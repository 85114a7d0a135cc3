"""`edgewatt run` with its page: whether 20 open pages and a year's history delay a cycle, and its memory.

Each page is a client that makes the page's own requests, so that no browser competes for the processor.
"""

import asyncio
import logging
import math
import re
import socket
import sqlite3
import statistics
import time
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import aiohttp
import psutil
import yaml

from benchmarks.bench_runtime import TARIFF, running
from benchmarks.measured import SITES
from edge.devices import Reading
from edge.series.series import iso
from edge.store.batch import Batch
from edge.store.schema import FILE_NAME
from edge.store.tables import write_batch

PAGES = 20
QUIET_S, BUSY_S = 30, 90
YEAR_S = 365 * 86400
MOST_MB = 130


def store_a_year(folder: Path) -> None:
    first = int(time.time()) - YEAR_S
    with closing(sqlite3.connect(folder / FILE_NAME, isolation_level=None, timeout=60)) as connection:
        for week in range(first, first + YEAR_S - 7 * 86400, 7 * 86400):
            batch = Batch()
            for moment in range(week, week + 7 * 86400, 900):
                kw = 20 * math.sin(moment / 13751)
                readings = {"battery": Reading(kw, 0.5), "roof": Reading(-abs(kw)), "main": Reading(5 + kw)}
                batch.add_readings(moment, readings)
            write_batch(connection, batch)


async def fetch(session: aiohttp.ClientSession, path: str, seconds: list[float]) -> bytes:
    began = time.monotonic()
    async with session.get(path) as response:
        response.raise_for_status()
        body = await response.read()
    seconds.append(time.monotonic() - began)
    return body


async def page(url: str, number: int, state_s: list[float]) -> None:
    """It asks for plan, history and events every 10 s, which is more often than a real one."""
    await asyncio.sleep(number / 2)
    names = [each.name for each in (files("edge.interfaces.web") / "page").iterdir()]
    async with aiohttp.ClientSession(url) as session:
        for name in names:
            await fetch(session, "/" if name == "index.html" else f"/page/{name}", [])
        while True:
            for path in ("plan", "history", "events?last=60"):
                await fetch(session, f"/api/v1/{path}", [])
            for _ in range(10):
                await fetch(session, "/api/v1/state", state_s)
                await asyncio.sleep(1)


async def historian(url: str, seconds: dict[str, list[float]]) -> None:
    start = iso(time.time() - YEAR_S).replace("+00:00", "Z")
    async with aiohttp.ClientSession(url) as session:
        while True:
            for query, taken in seconds.items():
                await fetch(session, f"/api/v1/{query}start={start}", taken)
                await asyncio.sleep(0.7)


async def cycles(url: str) -> tuple[int, int, float]:
    """How many ran and were missed, and the longest delay in ms."""
    async with aiohttp.ClientSession(url) as session:
        text = (await fetch(session, "/metrics", [])).decode()
    values = {name: float(value) for name, value in re.findall(r"^edgewatt_(\w+) (\S+)$", text, re.MULTILINE)}
    delay_ms = 1000 * values["longest_cycle_delay_seconds"]
    return int(values["cycles_total"]), int(values["missed_cycles_total"]), delay_ms


async def measure(url: str, process: psutil.Process) -> bool:
    await asyncio.sleep(QUIET_S)
    print("with no page open: {} cycles, {} missed, the latest {:.0f} ms late".format(*await cycles(url)))
    state_s: list[float] = []
    year_s: dict[str, list[float]] = {"history?": [], "history?step_s=3600&": [], "history.csv?": []}
    most_mb = 0.0
    async with asyncio.TaskGroup() as group:
        jobs = [historian(url, year_s), *(page(url, number, state_s) for number in range(PAGES))]
        tasks = [group.create_task(job) for job in jobs]
        for _ in range(BUSY_S):
            await asyncio.sleep(1)
            sizes = (each.memory_full_info().pss for each in (process, *process.children()))
            most_mb = max(most_mb, sum(sizes) / 1e6)
        for task in tasks:
            task.cancel()
    count, missed, delay_ms = await cycles(url)
    print(f"then with {PAGES} pages: {count} cycles, {missed} missed, the latest {delay_ms:.0f} ms late")
    print(f"  the state, {len(state_s)} times: median {1000 * statistics.median(state_s):.1f} ms")
    for query, taken in year_s.items():
        print(
            f"  a year of {query[:-1]}, {len(taken)} times: median {1000 * statistics.median(taken):.0f} ms"
        )
    print(f"  runtime and planner: at most {most_mb:.1f} MB PSS (the limit is {MOST_MB})")
    return not missed and most_mb < MOST_MB


def main() -> int:
    logging.disable(logging.WARNING)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # All the pages come from one address.
    keys = {"tariff": TARIFF, "web": {"port": port, "requests_per_s": 100}}
    with running(yaml.safe_load((SITES / "workshop.yaml").read_text()) | keys) as (bench, process, log):
        bench.wait_until(lambda: "the page is at" in log.read_text())
        store_a_year(log.parent / "state")
        return 0 if asyncio.run(measure(f"http://127.0.0.1:{port}", process)) else 1


if __name__ == "__main__":
    raise SystemExit(main())
