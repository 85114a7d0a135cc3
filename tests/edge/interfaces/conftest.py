import asyncio
import contextlib
import socket
from datetime import UTC, datetime

import pytest

from edge.interfaces.rights import Caller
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
        reach = self.bench.clock.reach

        async def gated(elapsed_s):
            await self._turns.acquire()
            await reach(elapsed_s)

        self.bench.clock.reach = gated
        async with self.bench:
            self._run = asyncio.create_task(self.bench.run(lambda _: self._done.release()))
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


@pytest.fixture(scope="session")
def rig_type():
    return Rig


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
