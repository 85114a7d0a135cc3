"""Starts the interfaces that the site file asks for, and keeps them running. None can stop control."""

import asyncio
import importlib
from typing import Any

from edge.errors import describe
from edge.interfaces.centre import ControlCentre
from edge.interfaces.commands import DeviceEditor
from edge.runtime.journal import log
from edge.runtime.runtime import Runtime

# By the site file's section that turns it on. A module is imported only then. It has
# `async def serve(centre: ControlCentre, settings) -> None`, which runs until it is cancelled.
INTERFACES = {
    "web": "edge.interfaces.web.server",
    "coordinator": "edge.interfaces.feeder",
    "mqtt": "edge.interfaces.mqtt.interface",
    "webhook": "edge.interfaces.webhook.interface",
    "opcua": "edge.interfaces.opcua.interface",
    "openadr": "edge.interfaces.openadr.interface",
}
OUTWARD = ("coordinator", "mqtt", "webhook", "openadr")  # these speak for the site, which a dry run must not

FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 60.0
PROVEN_S = 5.0  # one that has run this long works again
STOP_S = 3.0

_NAME = "the interfaces"


class Interfaces:
    """An interface starts with the first cycle, and again when a reload changes its section."""

    def __init__(self, runtime: Runtime, edit_device: DeviceEditor | None = None) -> None:
        self.centre = ControlCentre(runtime, edit_device)
        self._runtime = runtime
        self._running: dict[str, tuple[Any, asyncio.Task[None]]] = {}
        runtime.after_cycle[_NAME] = self._follow_site

    async def stop(self) -> None:
        """Call it before the store is closed."""
        del self._runtime.after_cycle[_NAME]
        await _ended([task for _, task in self._running.values()])
        self.centre.close()

    def _follow_site(self) -> None:
        for section in INTERFACES:
            if self._runtime.dry_run and section in OUTWARD:
                continue
            settings = getattr(self._runtime.site, section)
            earlier, task = self._running.get(section, (None, None))
            if settings is not earlier:
                if task is None or settings != earlier:
                    task = asyncio.create_task(self._keep(section, settings, task))
                self._running[section] = (settings, task)

    async def _keep(self, section: str, settings: Any, predecessor: asyncio.Task[None] | None) -> None:
        journal, topic, wait_s = self._runtime.journal, f"the {section} interface", FIRST_RETRY_S
        await _ended([predecessor] if predecessor else [])  # it may hold the port
        del predecessor
        while settings is not None:
            proof = asyncio.get_running_loop().call_later(PROVEN_S, journal.state, topic, None, "works again")
            try:
                module = await asyncio.to_thread(importlib.import_module, INTERFACES[section])
                await module.serve(self.centre, settings)
                problem = "it ended by itself"
            except (Exception, SystemExit) as error:
                log.debug("%s failed", topic, exc_info=True)
                problem = describe(error)
            finally:
                proof.cancel()
            journal.state(topic, problem)
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, LONGEST_RETRY_S)
        journal.state(topic, None, "is turned off")


async def _ended(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks, timeout=STOP_S)
