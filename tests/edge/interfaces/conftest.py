import asyncio
import contextlib
import socket
import threading
import time
from datetime import UTC, datetime

import pytest

from edge.interfaces.rights import Caller, hash_of
from edge.site.loader import load_site
from hil.bench import Bench
from hil.scenario import Event, Scenario
from hil.setup import Setup


class Rig:
    """A bench with its interfaces, whose simulated clock moves only when it is told to."""

    def __init__(self, path, state_folder, *events, devices=None, start="2025-06-18T19:00", cycle="1s"):
        links = {
            name: {"protocol": "direct", **(devices or {}).get(name, {})} for name in load_site(path).devices
        }
        keys = {"site": str(path), "start": start, "duration": "1d", "cycle": cycle, "devices": links}
        setup = Setup.of(Scenario.model_validate(keys | {"events": events}))
        self.bench = Bench(setup, state_folder=state_folder, interfaces=True)
        self.plant = self.bench.plant
        self._turns, self._done = asyncio.Semaphore(0), asyncio.Semaphore(0)

    @property
    def centre(self):
        return self.bench.interfaces.centre

    @contextlib.asynccontextmanager
    async def running(self):
        async with self.bench:
            self._run = asyncio.create_task(
                self.bench.run(lambda _: self._done.release(), self._turns.acquire)
            )
            try:
                await self.cycles(3)
                yield self
            finally:
                self._run.cancel()
                await asyncio.wait([self._run])

    async def cycles(self, count=1):
        for _ in range(count):
            self._turns.release()
            done = asyncio.ensure_future(self._done.acquire())
            await asyncio.wait([done, self._run], return_when=asyncio.FIRST_COMPLETED)
            if self._run.done():
                done.cancel()
                self._run.result()

    def begin(self, **keys):
        """Starts an event of a scenario now."""
        event = Event.model_validate(keys).model_copy(update={"at": self.bench.elapsed_s})
        self.bench.events.append(event)
        return event

    def end(self, event):
        self.bench.events.remove(event)

    async def restart(self, fault="controller_crash"):
        down = self.begin(fault=fault)
        await self.cycles()
        self.end(down)
        await self.cycles(3)

    def time(self, ahead_s=0):
        return datetime.fromtimestamp(self.bench.clock.utc() + ahead_s, UTC).isoformat()


class ServedRig:
    """A `Rig` that runs by itself on a thread, a simulated second every 50 ms, for blocking clients."""

    def __init__(self, rig, port):
        self.rig, self.url = rig, f"http://127.0.0.1:{port}"
        self.plant = rig.plant
        self._stop, self._turn = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()))
        self._thread.start()

    async def _run(self):
        self._loop = asyncio.get_running_loop()
        async with self.rig.running():
            while not self._stop.is_set():
                if self._turn.acquire(blocking=False):
                    await self.rig.cycles()
                    self._turn.release()
                await asyncio.sleep(0.05)

    def paused(self):
        """Within it, only `step` moves the clock."""
        return self._turn

    def step(self, cycles):
        asyncio.run_coroutine_threadsafe(self.rig.cycles(cycles), self._loop).result()

    def stop(self):
        self._stop.set()
        self._thread.join()


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="session")
def until():
    """Waits until a condition holds, and returns its value."""

    def wait(condition, timeout_s=90):
        deadline = time.monotonic() + timeout_s
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never held"
            time.sleep(0.05)
        return value

    return wait


@pytest.fixture
def web_site(site_file, free_port):
    """Writes an example with a page. Each token's secret is its name; `owner` has only the battery."""

    def write(example, devices=None, web=None, **sections):
        tokens = {name: {"hash": hash_of(name), "right": name} for name in ("read", "write", "admin")}
        tokens["owner"] = {"hash": hash_of("owner"), "right": "write", "devices": ["battery"]}
        web = {"port": free_port(), "requests_per_s": 10_000} | (web or {})
        return site_file(example, devices, web=web, tokens=tokens, **sections), web["port"]

    return write


@pytest.fixture
def served(web_site, tmp_path, until):
    """Starts a `ServedRig`. `keys` change its site file."""
    with contextlib.ExitStack() as stack:

        def start(example, *events, bench_devices=None, **keys):
            path, port = web_site(example, **keys)
            site = ServedRig(Rig(path, tmp_path / "state", *events, devices=bench_devices), port)
            stack.callback(site.stop)
            site.path, site.port = path, port
            until(lambda: _is_listening(port))
            return site

        yield start


@pytest.fixture
async def rig(sites, tmp_path):
    """Starts a `Rig` on an example's name or a site file."""
    async with contextlib.AsyncExitStack() as stack:

        async def start(site, *events, **keys):
            path = sites / f"{site}.yaml" if isinstance(site, str) else site
            return await stack.enter_async_context(Rig(path, tmp_path / "state", *events, **keys).running())

        yield start


@pytest.fixture
def admin():
    return Caller("ada", "test", "admin")


@pytest.fixture(scope="session")
def free_port():
    def find():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return find
