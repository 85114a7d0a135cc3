"""Brings real devices into the plant, so that the emulated meter sees their power too."""

import asyncio
from collections.abc import Collection

from edge.adapters.base import Context
from edge.adapters.registry import create_adapter
from edge.runtime.worker import DeviceWorker
from hil.pilot import BenchClock
from hil.plant import Plant

FIRST_POLL_S = 5.0


class Mirror:
    """It only reads. A real meter cannot see emulated devices, so it gives the load of an emulated one."""

    def __init__(self, plant: Plant, names: Collection[str], clock: BenchClock) -> None:
        self.load_kw: float | None = None
        self.silent: set[str] = set()
        self._plant = plant
        self._clock = clock
        context = Context(clock.steady)
        self._workers = {n: DeviceWorker(create_adapter(n, plant.site.devices[n], context)) for n in names}
        for name in self._workers.keys() - {plant.meter.name}:
            plant.devices[name].real = True

    async def start(self) -> None:
        self.update()
        if waits := [asyncio.create_task(worker.settled()) for worker in self._workers.values()]:
            await asyncio.wait(waits, timeout=FIRST_POLL_S)

    def update(self) -> None:
        plant, meter_kw = self._plant, None
        self.silent = {name for name, worker in self._workers.items() if worker.problem}
        for name, worker in self._workers.items():
            worker.poll()
            if (reading := worker.reading(self._clock.steady())) is None or reading.kw is None:
                continue
            if name == plant.meter.name:
                meter_kw = reading.kw
            else:
                plant.devices[name].mirror(reading)
        if meter_kw is not None:
            self.load_kw = meter_kw - sum(device.kw for device in plant.devices.values() if device.real)

    async def stop(self) -> None:
        await asyncio.gather(*(worker.retire(release=False, within_s=0) for worker in self._workers.values()))
