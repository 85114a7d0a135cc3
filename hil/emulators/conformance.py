"""What the runtime relies on in an adapter, as tests that pytest collects from a subclass.

They need no pytest plug-in. docs/plugins.md shows how to use them.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any, ClassVar

import pytest

from edge.adapters import Context, DeviceError, Order, fit_order
from edge.adapters.registry import create_adapter
from edge.site.schema import Site
from hil.emulators.base import Emulator
from hil.plant import Car, Plant, PlantDevice

LEASE_S = 60.0
_TIME_LIMIT_S = 60.0
_TOLERANCE_KW = 0.11
_LOAD_KW, _SUN_KW = 2.0, 6.0
# Its own thermostat stays off, for it is well above the middle of its band.
_HEAVY_ROOM = {
    "rated_kw": 4,
    "min_c": 18,
    "max_c": 24,
    "initial_c": 23,
    "c_per_kwh": 0.1,
    "time_constant": "100h",
}
# Each kind's entry in the site file, its orders, its safe cap, and its power in the safe state.
_KINDS: dict[str, tuple[dict[str, Any], tuple[float, ...], float | None, float]] = {
    "meter": ({}, (), None, 0.0),
    "battery": ({"capacity_kwh": 1000, "max_charge_kw": 5, "max_discharge_kw": 5}, (2, 0, -3), None, 0.0),
    "pv": ({"rated_kw": 8}, (0, -4), -2.0, -2.0),
    "charger": ({"safe_current_a": 6}, (0, 3, 6.9), 4.14, 4.14),
    "curtailable_load": ({"rated_kw": 4}, (4, 0, 2), None, 4.0),
    "deferrable_load": ({"rated_kw": 4, "energy_kwh": 8}, (2, 0, 4), None, 0.0),
    "thermostatic_load": (_HEAVY_ROOM, (2, 0, 4), None, 0.0),
    "generator": ({"rated_kw": 8, "cost_per_kwh": 0.4}, (0, -4), None, 0.0),
}


class _Trial:
    """One simulated device behind an emulator, with its adapter."""

    def __init__(self, plant: Plant, emulator: Emulator, kind: str) -> None:
        self.plant, self.emulator, self.device = plant, emulator, plant.devices["device"]
        _, self.powers_kw, self.safe_kw, self.resting_kw = _KINDS[kind]
        self.time = 0.0
        link = emulator.link("device").model_copy(update={"timeout": 10.0})
        context = Context(lambda: self.time, safe_kw={"device": self.safe_kw})
        self.adapter = create_adapter("device", self.device.spec.model_copy(update={"link": link}), context)

    async def wait(self, seconds: float) -> None:
        """Lets simulated time pass, and a second more for the device to settle."""
        await self.emulator.drain()
        for step_s in (seconds, 1.0):
            self.plant.advance(step_s)
            self.time += step_s
            self.plant.observe(self.time, _LOAD_KW, _SUN_KW)
        await self.emulator.publish()

    async def order(self, kw: float) -> float:
        """The power that the device should then have."""
        order = Order(kw, LEASE_S, self.safe_kw)
        await self.adapter.control(order)
        return fit_order(order, self.device.spec).kw

    async def check_reading(self) -> None:
        reading = await self.adapter.read()
        _expect(reading.kw, self.device.kw, "the power that is read, in kW and positive when it takes,")
        if self.device.spec.kind == "battery":
            _expect(reading.soc, self.device.report.soc or 0.0, "the state of charge, from 0 to 1,", 0.011)


def _expect(found: float | None, wanted: float, what: str, tolerance: float = _TOLERANCE_KW) -> None:
    assert found is not None and abs(found - wanted) <= tolerance, f"{what} is {found}, not {wanted}"


class AdapterConformance:
    """A subclass, named Test..., sets `kinds` and gives `emulator`."""

    kinds: ClassVar[Sequence[str]]
    settings: ClassVar[Mapping[str, Any]] = {}  # added to the device's entry in the site file

    def serve(self, device: PlantDevice) -> AbstractAsyncContextManager[Emulator]:
        """Starts an emulator of the device, and stops it at the end."""
        return started(self.emulator(device))

    def emulator(self, device: PlantDevice) -> Emulator:
        raise NotImplementedError("Give `emulator`, or `serve` where it needs more, such as a broker.")

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if "kind" in metafunc.fixturenames:
            metafunc.parametrize("kind", self.kinds)
        elif "ordered_kind" in metafunc.fixturenames:
            metafunc.parametrize("ordered_kind", [kind for kind in self.kinds if kind != "meter"])

    def _try(self, kind: str, steps: Callable[[_Trial], Awaitable[None]]) -> None:
        devices = {"device": {"kind": kind, **_KINDS[kind][0], **self.settings}}
        devices |= {} if kind == "meter" else {"meter": {"kind": "meter"}}
        plant = Plant(Site.model_validate({"name": "conformance", "devices": devices}))
        for charger in plant.chargers.values():
            charger.car = Car(kwh=1000)
        plant.observe(0.0, _LOAD_KW, _SUN_KW)

        async def run() -> None:
            async with asyncio.timeout(_TIME_LIMIT_S), self.serve(plant.devices["device"]) as emulator:
                trial = _Trial(plant, emulator, kind)
                try:
                    await trial.adapter.connect()
                    await steps(trial)
                finally:
                    await trial.adapter.close()

        asyncio.run(run())

    def test_connecting_and_reading_write_nothing(self, kind: str) -> None:
        async def steps(trial: _Trial) -> None:
            assert trial.adapter.status().connected, "status() does not say that it is connected"
            await trial.wait(1)
            await trial.check_reading()
            await trial.adapter.close()
            await trial.emulator.drain()
            assert trial.device.orders_taken == 0, "it gave an order, though none was asked for"

        self._try(kind, steps)

    def test_orders_act_and_a_release_lasts(self, ordered_kind: str) -> None:
        async def steps(trial: _Trial) -> None:
            for kw in trial.powers_kw:
                wanted_kw = await trial.order(kw)
                await trial.wait(1)
                _expect(trial.device.kw, wanted_kw, f"the power after an order of {kw} kW")
                await trial.check_reading()
            await trial.adapter.release(trial.safe_kw)
            await trial.adapter.close()
            for seconds in (1, 2 * LEASE_S, 1):
                await trial.wait(seconds)
                _expect(trial.device.kw, trial.resting_kw, "the power after a release")

        self._try(ordered_kind, steps)

    def test_a_lease_lasts_while_renewed_and_ends_as_its_status_says(self, ordered_kind: str) -> None:
        async def steps(trial: _Trial) -> None:
            for _ in range(4):
                await trial.adapter.read()
                wanted_kw = await trial.order(trial.powers_kw[-1])
                await trial.wait(0.6 * LEASE_S)
                _expect(trial.device.kw, wanted_kw, "the power within a renewed lease")
            if trial.adapter.status().has_timer:
                await trial.wait(LEASE_S)
                _expect(trial.device.kw, trial.resting_kw, "has_timer is true, but the power after a lease")

        self._try(ordered_kind, steps)

    def test_what_cannot_be_done_is_a_device_error(self, kind: str) -> None:
        async def steps(trial: _Trial) -> None:
            for order in (Order(math.nan, LEASE_S, None), Order(0.0, 0.0, None), Order(0.0, math.inf, None)):
                with pytest.raises(DeviceError):
                    await trial.adapter.control(order)
            for _ in range(2):
                await trial.adapter.close()
            assert not trial.adapter.status().connected, "status() says that it is connected after close()"
            for call in (trial.adapter.read, lambda: trial.order(0.0)):
                with pytest.raises(DeviceError):
                    await call()
            await trial.emulator.drain()
            assert trial.device.orders_taken == 0, "an order that cannot be right reached the device"

        self._try(kind, steps)

    def test_a_lost_device_is_not_read_as_fresh_and_comes_back(self, kind: str) -> None:
        async def steps(trial: _Trial) -> None:
            await trial.emulator.stop()
            trial.time += 2 * LEASE_S
            with suppress(DeviceError, TimeoutError):
                reading = await asyncio.wait_for(trial.adapter.read(), 0.2)
                assert reading.kw is None or reading.age_s >= LEASE_S, "an old power was given as fresh"
            await trial.adapter.close()
            await trial.emulator.start()
            await trial.adapter.connect()
            await trial.wait(1)
            await trial.check_reading()

        self._try(kind, steps)

    def test_it_may_be_cancelled_at_any_await(self, kind: str) -> None:
        async def steps(trial: _Trial) -> None:
            async def work() -> None:
                await trial.adapter.connect()
                await trial.adapter.read()

            for turns in (1, 2, 3, 4, 6, 8, 11, 15, 20, 30):
                await trial.adapter.close()
                task = asyncio.create_task(work())
                for _ in range(turns):
                    await asyncio.sleep(0)
                was_running = task.cancel()
                await asyncio.wait([task])
                assert task.cancelled() or not (was_running or task.exception()), "it went on when cancelled"
            await trial.adapter.close()
            await trial.adapter.connect()
            await trial.wait(1)
            await trial.check_reading()

        self._try(kind, steps)


@asynccontextmanager
async def started(emulator: Emulator) -> AsyncIterator[Emulator]:
    try:
        await emulator.start()
        yield emulator
    finally:
        await emulator.stop()
