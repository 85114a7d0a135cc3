"""Runs a feeder's sites, and judges each minute by the AC power flow.

The sites' files lie beside the feeder's, under their names. The bench uses a broker of its own.
"""

import asyncio
import json
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.feeder.settings import Setting
from coordinator.feeder.voltage import Check
from edge.arrays import Floats
from edge.errors import EdgewattError
from edge.planning import load_policy
from edge.series.series import parse_time
from edge.site.loader import load_site
from hil.bench import Bench
from hil.broker import Broker
from hil.feeder.child import sample
from hil.feeder.site import CYCLE_S, site_setup

IN_FLIGHT_S = 0.1  # of real time for each cycle, while messages are on their way
STEP_LIMIT_S = 300.0
UNLIMITED_KW = 1e6

Sample = Mapping[str, float]


@dataclass(frozen=True)
class Record:
    """`columns` are by minute and site."""

    columns: dict[str, Floats]
    check: Check
    statuses: Sequence[Mapping[str, Any]] = ()
    broker: str | None = None


async def coordinated(path: Path, start: str, duration_s: float, outage_s: tuple[float, float]) -> Record:
    """The coordinator is killed when the outage begins, and started again when it ends."""
    setting = Setting.load(path)
    sites = [path.with_name(f"{name}.yaml") for name in setting.file.sites]
    for site in sites:
        load_policy(load_site(site), site)  # so that no gateway has to build its solver
    rows: list[list[Sample]] = []
    statuses: dict[int, Mapping[str, Any]] = {}
    async with AsyncExitStack() as stack:
        state = stack.enter_context(tempfile.TemporaryDirectory(prefix="edgewatt-feeder-"))
        broker = Broker()
        await broker.start()
        stack.push_async_callback(broker.stop)
        gateways = [
            await _Child.start(stack, "gateway", broker.port, site, start, duration_s) for site in sites
        ]
        coordinator = None
        for elapsed_s in np.arange(0, duration_s, CYCLE_S).tolist():
            is_out = outage_s[0] <= elapsed_s < outage_s[1]
            if coordinator and is_out:
                await coordinator.kill()
                coordinator = None
            elif not coordinator and not is_out:
                coordinator = await _Child.start(stack, "coordinator", broker.port, path, state)
            if coordinator:
                status = await coordinator.step(parse_time(start, setting.file.zone) + elapsed_s)
                if status:
                    statuses[status["sequence"]] = status
                if not status or not rows or any(each["sequence"] != status["sequence"] for each in rows[-1]):
                    await asyncio.sleep(IN_FLIGHT_S)
            rows.append(await asyncio.gather(*(each.step(elapsed_s) for each in gateways)))
    return Record(*_judged(setting, rows), list(statuses.values()), broker.kind)


async def alone(path: Path, start: str, duration_s: float, *, keep_defaults: bool) -> Record:
    """With no coordinator, each site minimises its own bill."""
    setting = Setting.load(path)
    limits = {} if keep_defaults else dict.fromkeys(("default_import_kw", "default_export_kw"), UNLIMITED_KW)

    async def samples(name: str) -> list[Sample]:
        found: list[Sample] = []
        async with Bench(site_setup(path.with_name(f"{name}.yaml"), start, duration_s, **limits)) as bench:
            await bench.run(lambda _: found.append(sample(bench)))
        return found

    return Record(*_judged(setting, list(zip(*[await samples(n) for n in setting.file.sites], strict=True))))


def _judged(setting: Setting, rows: Sequence[Sequence[Sample]]) -> tuple[dict[str, Floats], Check]:
    """The feeder's other load is unknown, so both its lightest and its heaviest are judged."""
    columns = {key: np.array([[each[key] for each in row] for row in rows], float) for key in rows[0][0]}
    cases = setting.others_kva(len(rows))
    for at, (name, site) in enumerate(setting.file.sites.items()):
        for case in cases:
            case[:, setting.node(name)] += (
                columns["grid_kw"][:, at] + 1j * site.kvar_per_kw * columns["load_kw"][:, at]
            )
    return columns, setting.feeder.check(*cases)


class _Child:
    def __init__(self, role: str, process: asyncio.subprocess.Process) -> None:
        self._role, self._process = role, process

    @classmethod
    async def start(cls, stack: AsyncExitStack, role: str, *arguments: object) -> "_Child":
        command = [sys.executable, "-m", "hil.feeder.child", role, *map(str, arguments)]
        pipe = asyncio.subprocess.PIPE
        child = cls(role, await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe))
        stack.push_async_callback(child.kill)
        return child

    async def step(self, time: float) -> dict[str, Any]:
        into, out = self._process.stdin, self._process.stdout
        if into and out:
            into.write(f"{time!r}\n".encode())
            with suppress(TimeoutError):
                if line := await asyncio.wait_for(out.readline(), STEP_LIMIT_S):
                    return dict(json.loads(line))
        raise EdgewattError(f"A {self._role} on the bench ended or hung. Its messages are above.")

    async def kill(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()
        await self._process.wait()
