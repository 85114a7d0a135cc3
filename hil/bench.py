"""The bench: a plant on emulated devices, a scenario's events, and a judge."""

import math
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Self

from edge.devices import Device
from edge.devices.links import SunSpecLink
from edge.interfaces.host import Interfaces
from hil.bill import Bill
from hil.car_park import CarPark
from hil.conditions import Conditions
from hil.judge import Judge
from hil.mirror import Mirror
from hil.pilot import BenchClock, Pilot
from hil.plant import Plant
from hil.scenario import Event
from hil.setup import Setup
from hil.wiring import Wiring

RECOVERY_S = 10.0  # after a fault ends, for the longest back-off
PATIENCE = 0.3  # of a cycle, in real time


class Bench:
    """Use it with `async with`. With `controlled` off, it only serves its devices, in real time.

    The site file's interfaces may lead to real brokers and operators, so they run only with `interfaces`.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        controlled: bool = True,
        host: str = "127.0.0.1",
        state_folder: Path | None = None,
        interfaces: bool = False,
    ) -> None:
        self.setup = setup
        self.site = setup.site  # once started, with the links of the emulators
        self.events: list[Event] = list(setup.scenario.events)
        self.elapsed_s = 0.0  # at the start of the last cycle
        self.period = setup.period()
        self.plant = Plant(setup.site, setup.scenario.devices, setup.scenario.seed)
        for name, battery in self.plant.batteries.items():
            if (soc := setup.device(name).soc) is not None:
                battery.stored_kwh = soc * battery.spec.capacity_kwh
        self.bill = Bill(setup.site, self.period)
        self.car_park = CarPark(self.plant, self.period.visits)
        self.judge = Judge(self.plant, setup.cycle_s)
        self.clock = BenchClock(setup.start)
        protocols, meter = setup.protocols(), self.plant.meter.name
        self._real = [name for name, protocol in protocols.items() if protocol == "real"]
        self.wiring = Wiring(
            self.plant, protocols | ({meter: "sunspec"} if meter in self._real else {}), host
        )
        self.pilot = Pilot(setup, self.wiring, self.clock, state_folder) if controlled else None
        self._real_time = setup.scenario.clock == "real" or not controlled
        self.interfaces: Interfaces | None = None  # while the controller runs
        self._wants_interfaces = interfaces
        self._stack = AsyncExitStack()
        self._active: list[Event] | None = None
        self._conditions = Conditions()
        self._faulty_until: dict[str, float] = {}

    @property
    def cost(self) -> float:
        return self.bill.total

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._mirror = Mirror(self.plant, self._real, self.clock)
            stack.push_async_callback(self._mirror.stop)
            await self._mirror.start()
            self._conditions = Conditions.of(self._active_events())
            self._observe()
            await self.wiring.start(stack)
            await self.wiring.publish()
            self._conditions = Conditions()
            self.site = self.site.replace(devices={name: self._linked(name) for name in self.site.devices})
            if self.pilot:
                stack.push_async_callback(self.pilot.stop)
                stack.push_async_callback(self._stop_interfaces)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def run(
        self,
        after_cycle: Callable[["Bench"], None] = lambda _: None,
        pace: Callable[[], Awaitable[object]] | None = None,
    ) -> None:
        """`pace` is awaited before each cycle, and holds the simulated clock meanwhile."""
        cycle_s, duration_s = self.setup.cycle_s, self.setup.scenario.duration
        if self._real_time:
            self.clock.run_in_real_time()
        for cycle in range(math.ceil(duration_s / cycle_s - 1e-9)):
            if pace:
                await pace()
            await self.clock.reach(cycle * cycle_s)
            self.elapsed_s = round(cycle * cycle_s, 6)
            await self._cycle(min(cycle_s, duration_s - self.elapsed_s))
            after_cycle(self)

    async def _cycle(self, seconds: float) -> None:
        if (active := self._active_events()) != self._active:
            self._active = active
            await self._adapt(Conditions.of(active))
        self._observe()
        await self.wiring.publish()
        if self.pilot:
            await self.pilot.cycle(PATIENCE * seconds if self._real_time else None)
        else:
            await self.clock.reach(self.elapsed_s + 2 * PATIENCE * seconds)
        await self.wiring.drain()
        time = self.setup.start + self.elapsed_s
        self.judge.advance(time, seconds, self._faulty())
        self.bill.meter(self.plant, time, seconds)

    def _active_events(self) -> list[Event]:
        return [event for event in self.events if event.at <= self.elapsed_s < event.end]

    async def _adapt(self, conditions: Conditions) -> None:
        conditions.apply(self.plant, self._conditions, self.setup.start)
        if conditions.grid != self._conditions.grid:
            grid = self.setup.site.grid.replace(**conditions.grid)
            self.plant.site = self.site = self.site.replace(grid=grid)
        self._conditions = conditions
        self.clock.offset_s = conditions.clock_offset_s
        await self.wiring.set_faults(conditions.wire_faults, not conditions.has("broker_down"))
        if self.pilot:
            if conditions.controller_is_down:
                await self._stop_interfaces()
            await self.pilot.adapt(self.site, conditions)
            if self._wants_interfaces and self.pilot.runtime and not self.interfaces:
                self.interfaces = Interfaces(self.pilot.runtime)

    async def _stop_interfaces(self) -> None:
        if interfaces := self.interfaces:
            self.interfaces = None
            await interfaces.stop()

    def _observe(self) -> None:
        time, conditions = self.setup.start + self.elapsed_s, self._conditions
        row = self.period.row_at(time)
        self.period.surround(self.plant, row)
        self.car_park.update(time)
        self._mirror.update()
        loads_kw = (conditions.load_kw, self._mirror.load_kw, self.period.load_kw[row])
        pv_kw = self.period.pv_kw[row] if conditions.pv_kw is None else conditions.pv_kw
        self.plant.observe(time, next(kw for kw in loads_kw if kw is not None), pv_kw)

    def _faulty(self) -> set[str]:
        """Devices that no controller could count on now."""
        conditions = self._conditions
        names = {name for name, _ in conditions.faults if name} | self._mirror.silent
        if conditions.has("broker_down"):
            names |= {name for name, protocol in self.wiring.protocols.items() if protocol == "mqtt"}
        self._faulty_until |= dict.fromkeys(names, self.elapsed_s + RECOVERY_S)
        if conditions.controller_is_down:
            return set(self.plant.devices)
        return {name for name, until in self._faulty_until.items() if self.elapsed_s < until}

    def _linked(self, name: str) -> Device:
        device, chosen = self.site.devices[name], self.setup.device(name)
        keys = {"timeout", "max_age", "writes_per_day"}
        settings = device.link.model_dump(include=keys, exclude_unset=True) if device.link else {}
        settings |= chosen.model_dump(include=keys, exclude_none=True)
        link = self.wiring.link(name) or device.link
        if link is None:  # a direct link has no address, but the controller reads its settings
            link = SunSpecLink(protocol="sunspec", host="127.0.0.1")
        return device.model_copy(update={"link": link.model_copy(update=settings)})
