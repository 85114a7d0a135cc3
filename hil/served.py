"""A bench that serves its devices in real time on a thread of its own, for tests of a controller."""

import asyncio
import concurrent.futures
import contextlib
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from edge.errors import InputError
from hil.bench import Bench
from hil.checks import unsafe_devices
from hil.judge import Breach
from hil.linked_site import linked_site_text
from hil.scenario import Event
from hil.setup import Setup


class ServedBench:
    """`site_path` is a site file whose links lead to the emulators. `plant` is the truth."""

    def __init__(self, setup: Setup, site_path: Path) -> None:
        self.site_path = site_path
        self._bench = Bench(setup, controlled=False)
        self.plant = self._bench.plant
        self._started: concurrent.futures.Future[Callable[[], object]] = concurrent.futures.Future()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="bench", daemon=True)
        self._thread.start()
        self._cancel = self._started.result()

    @property
    def violations(self) -> list[Breach]:
        return self._bench.judge.violations

    @property
    def is_safe(self) -> bool:
        """Whether every emulated device is in its safe state."""
        return not unsafe_devices(self.plant)

    def begin(self, **keys: Any) -> Event:
        """Start an event now. It takes the keys of a scenario's events."""
        event = Event.model_validate(keys).model_copy(update={"at": self._bench.elapsed_s})
        if event.device not in (None, *self.plant.devices):
            raise InputError(
                f"The site has no device {event.device!r}. Use one of: {', '.join(self.plant.devices)}."
            )
        self._bench.events = [*self._bench.events, event]
        return event

    def end(self, event: Event) -> None:
        self._bench.events = [each for each in self._bench.events if each is not event]

    def wait_until(self, condition: Callable[[], object], timeout_s: float = 30.0) -> float:
        """Returns the seconds that it took. Raises `TimeoutError`."""
        began = time.monotonic()
        while not condition():
            if self._failure:
                raise self._failure
            if time.monotonic() - began > timeout_s:
                powers = {name: round(device.kw, 3) for name, device in self.plant.devices.items()}
                raise TimeoutError(
                    f"The condition did not hold within {timeout_s:g} s. The powers are {powers}."
                )
            time.sleep(0.02)
        return time.monotonic() - began

    def stop(self) -> None:
        with contextlib.suppress(RuntimeError):  # it has ended by itself
            self._cancel()
        self._thread.join()

    async def _serve(self) -> None:
        try:
            async with self._bench as bench:
                self.site_path.write_text(linked_site_text(bench), encoding="utf-8")
                run, loop = asyncio.create_task(bench.run()), asyncio.get_running_loop()
                self._started.set_result(lambda: loop.call_soon_threadsafe(run.cancel))
                with contextlib.suppress(asyncio.CancelledError):
                    await run
        except Exception as error:
            self._failure = error
            if not self._started.done():
                self._started.set_exception(error)
