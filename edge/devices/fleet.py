"""The powers of a site's devices at one instant, and moves that keep each within its limits."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple


class BatteryRange(NamedTuple):
    lowest_kw: float
    highest_kw: float


class PvRange(NamedTuple):
    available_kw: float
    curtailable: bool


class SharedLimit(NamedTuple):
    """A hybrid inverter's AC limit on the summed power of its members."""

    members: tuple[str, ...]
    max_kw: float


class Fleet:
    """Starts with batteries idle and PV uncurtailed, but for what a hybrid inverter must store or clip."""

    def __init__(
        self,
        load_kw: float,
        batteries: Mapping[str, BatteryRange],
        pvs: Mapping[str, PvRange],
        shared_limits: Sequence[SharedLimit] = (),
    ) -> None:
        self.load_kw = load_kw
        self.batteries = list(batteries)
        self.pvs = list(pvs)
        self.ranges: dict[str, tuple[float, float]] = dict(batteries)
        self.kw = dict.fromkeys(batteries, 0.0)
        for name, (available_kw, curtailable) in pvs.items():
            self.ranges[name] = (-available_kw, 0.0 if curtailable else -available_kw)
            self.kw[name] = -available_kw
        self._shared = [
            SharedLimit(tuple(name for name in members if name in self.kw), max_kw)
            for members, max_kw in shared_limits
        ]
        self.keep_shared_limits()

    @property
    def grid_kw(self) -> float:
        return self.load_kw + sum(self.kw.values())

    def place(self, name: str, kw: float) -> None:
        """Set a power, within the device's own range. Call `keep_shared_limits` after the last one."""
        lowest, highest = self.ranges[name]
        self.kw[name] = min(max(kw, lowest), highest)

    def shift(self, names: Iterable[str], change_kw: float, stop_kw: float | None = None) -> float:
        """Share a change by the room that each device has, none passing `stop_kw`. Returns what was done."""
        sign = math.copysign(1.0, change_kw)
        room = {}
        for name in names:
            end = self.ranges[name][sign > 0] * sign
            room[name] = max((end if stop_kw is None else min(end, stop_kw * sign)) - self.kw[name] * sign, 0)
        for members, max_kw in self._shared:
            wanted = sum(room.get(name, 0.0) for name in members)
            free = max(max_kw - sign * sum(self.kw[name] for name in members), 0.0)
            if wanted > free:
                room |= {name: room[name] * free / wanted for name in members if name in room}
        total = sum(room.values())
        done = min(abs(change_kw), total)
        if done > 0:
            for name, kw in room.items():
                self.kw[name] += sign * kw * (done / total)
        return sign * done

    def lift_grid_to(self, grid_kw: float, names: Iterable[str], stop_kw: float | None = None) -> None:
        if (change_kw := grid_kw - self.grid_kw) > 0:
            self.shift(names, change_kw, stop_kw)

    def lower_grid_to(self, grid_kw: float, names: Iterable[str], stop_kw: float | None = None) -> None:
        if (change_kw := grid_kw - self.grid_kw) < 0:
            self.shift(names, change_kw, stop_kw)

    def keep_shared_limits(self) -> None:
        for members, max_kw in self._shared:
            batteries = [name for name in members if name in self.batteries]
            total_kw = sum(self.kw[name] for name in members)
            if total_kw > max_kw:
                self.shift(batteries, max_kw - total_kw)
            elif (excess_kw := -max_kw - total_kw) > 0:
                excess_kw -= self.shift(batteries, excess_kw)
                # The inverter clips what is left by itself, curtailable or not.
                pvs = [name for name in members if name in self.pvs and self.kw[name] < 0]
                pv_kw = -sum(self.kw[name] for name in pvs)
                for name in pvs:
                    self.kw[name] *= max(1 - excess_kw / pv_kw, 0.0)

    def self_consume(self, lowest_grid_kw: float) -> None:
        self.shift(self.batteries, -self.grid_kw)
        self.lift_grid_to(lowest_grid_kw, self.pvs)
