"""The ways in which SunSpec takes an order, each as a list of writes in a safe order.

A list arms the timer, then sets the value, then enables it. Those three are written every time: devices
differ in which of them restarts the timer, and a timer that is not running cannot be seen.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from edge.adapters.base import Order
from edge.adapters.sunspec.points import Block, Blocks

# What a control needs to be read, just before it writes: scale factors and ratings may change.
CONTROL_POINTS = {
    704: ("WMaxLimPct", "WSet", "WSetPct"),
    124: ("WChaMax", "InWRte"),
    123: ("WMaxLimPct",),
}
RATING_POINTS = {702: ("WMax", "WMaxRtg"), 121: ("WMax",), 120: ("WRtg",)}

_BOTH_RATE_LIMITS = 0b11
_FROM_GRID = 1


def maximum_kw(blocks: Blocks) -> float | None:
    ratings = (blocks[model].value(name) for model, names in RATING_POINTS.items() for name in names)
    return next((watts / 1000 for watts in ratings if watts), None)


class Write(NamedTuple):
    """Raw values for adjacent points. A setting is left alone once the device is known to hold it."""

    raws: dict[str, int]
    is_setting: bool = False


@dataclass(frozen=True)
class Function:
    """The names of one function's points in a model."""

    model: int
    value: str
    enable: str
    timer: str
    revert_value: str | None = None
    revert_enable: str | None = None
    window: str | None = None  # a random delay before it acts
    mode: int | None = None  # of WSetMod


WATTS = Function(704, "WSet", "WSetEna", "WSetRvrtTms", "WSetRvrt", "WSetEnaRvrt", mode=1)
PERCENT = Function(704, "WSetPct", "WSetEna", "WSetRvrtTms", "WSetPctRvrt", "WSetEnaRvrt", mode=0)
LIMIT = Function(
    704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms", "WMaxLimPctRvrt", "WMaxLimPctEnaRvrt"
)
OLD_LIMIT = Function(123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms", window="WMaxLimPct_WinTms")
RATES = Function(124, "InWRte", "StorCtl_Mod", "InOutWRte_RvrtTms", window="InOutWRte_WinTms")


@dataclass(frozen=True)
class Control:
    """A function of a device, with its registers as they are now. A cap of None is no cap."""

    function: Function
    blocks: Blocks
    rated_kw: float  # the base of percentages where the device states none
    feed_sign: int = 1  # of WSet
    use_timer: bool = True
    own_grid_charging: int | None = None  # ChaGriSet as it was found

    @property
    def block(self) -> Block:
        return self.blocks[self.function.model]

    def has(self, name: str | None) -> bool:
        return self.block.raw(name) is not None

    @property
    def is_implemented(self) -> bool:
        """A value that cannot be read back may still be written, but only where there is no better way."""
        return self.has(self.function.value) and self.is_writable

    @property
    def is_writable(self) -> bool:
        if self.function is RATES and self.blocks[124].value("WChaMax") is None:
            return False
        scaled = self.block.step(self.function.value) is not None
        return scaled and self.has(self.function.enable)

    @property
    def full_kw(self) -> float:
        """What 100% stands for."""
        if self.function is RATES:
            return (self.blocks[124].value("WChaMax") or 0) / 1000
        return maximum_kw(self.blocks) or self.rated_kw

    @property
    def resolution_kw(self) -> float:
        step = self.block.step(self.function.value) or 0.0
        return step / 1000 if self.function is WATTS else step / 100 * self.full_kw

    def reverts_to(self, cap_kw: float | None) -> bool:
        """Whether its timer ends in that state. With no revert value, a timer lifts the cap."""
        function = self.function
        keeps_a_cap = self.has(function.revert_value) and self.has(function.revert_enable)
        return self.use_timer and self.has(function.timer) and (cap_kw is None or keeps_a_cap)

    def hold(self, order: Order, cap_kw: float | None) -> Iterator[Write]:
        yield from self._aim_timer(cap_kw)
        yield from self._set_timer(max(math.floor(order.lease_s), 1) if self.reverts_to(cap_kw) else 0)
        yield from self._set_power(order.kw)
        yield Write({self.function.enable: _BOTH_RATE_LIMITS if self.function is RATES else 1})

    def release(self, cap_kw: float | None) -> Iterator[Write]:
        function = self.function
        if cap_kw is not None:
            yield from self._aim_timer(cap_kw)
            yield from self._set_power(-cap_kw)
            yield from self._set_timer(0)
            yield Write({function.enable: 1})
            return
        yield Write({function.enable: 0})
        yield from self._setting(function.revert_enable, 0)
        # Nothing of the last order stays behind, for whoever enables the function next.
        if function is RATES:
            yield Write(dict.fromkeys(("OutWRte", "InWRte"), self._whole()))
            yield from self._setting("ChaGriSet", self.own_grid_charging)
        else:
            yield Write({function.value: self._neutral()})
        yield from self._set_timer(0)

    def _aim_timer(self, cap_kw: float | None) -> Iterator[Write]:
        if self.reverts_to(cap_kw):
            raw = self._neutral() if cap_kw is None else self._raw(-cap_kw)
            yield from self._setting(self.function.revert_value, raw)
            yield from self._setting(self.function.revert_enable, int(cap_kw is not None))

    def _set_timer(self, seconds: int) -> Iterator[Write]:
        if self.use_timer and self.has(self.function.timer):
            yield Write({self.function.timer: seconds}, is_setting=not seconds)

    def _set_power(self, kw: float) -> Iterator[Write]:
        function, raw = self.function, self._raw(kw)
        if self.block.raw(function.window):
            yield from self._setting(function.window, 0)
        if function is RATES:
            # The rates are limits. Two that meet pin the power, and in one request they never cross.
            yield from self._setting("ChaGriSet", _FROM_GRID if raw < 0 else self.own_grid_charging)
            yield Write({"OutWRte": raw, "InWRte": -raw})
        else:
            yield Write({function.value: raw})
            yield from self._setting("WSetMod", function.mode)

    def _setting(self, name: str | None, raw: int | None) -> Iterator[Write]:
        if name and raw is not None and self.has(name):
            yield Write({name: raw}, is_setting=True)

    def _raw(self, kw: float) -> int:
        """Counts of power fed to the site, rounded toward zero so that no limit is passed."""
        if not self.resolution_kw:
            return 0
        counts = math.trunc(-kw / self.resolution_kw * (1 + 1e-9))
        if self.function is not WATTS:
            counts = min(max(counts, -self._whole()), self._whole())
        return counts if self.function.mode is None else counts * self.feed_sign

    def _whole(self) -> int:
        return round(100 / (self.block.step(self.function.value) or 1))

    def _neutral(self) -> int:
        return self._whole() if self.function.mode is None else 0
