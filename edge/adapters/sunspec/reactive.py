"""Reactive setpoints: model 704's in var, or else model 123's as a part of the maximum power."""

import math
from collections.abc import Iterator

from edge.adapters.sunspec.controls import Write
from edge.adapters.sunspec.points import Block

VALUE_POINTS = {704: "VarSet", 123: "VArWMaxPct"}
_OTHER_POINTS = {  # enable, timer, mode, and the mode in which the value counts
    704: ("VarSetEna", "VarSetRvrtTms", "VarSetMod", 4),
    123: ("VArPct_Ena", "VArPct_RvrtTms", "VArPct_Mod", 1),
}


def takes_reactive(block: Block) -> bool:
    value, enable = VALUE_POINTS[block.model], _OTHER_POINTS[block.model][0]
    return block.step(value) is not None and block.raw(enable) is not None


def reactive_writes(
    block: Block, feed_kvar: float | None, lease_s: float | None, full_kw: float
) -> Iterator[Write]:
    """Timer, value, then enable. With no `feed_kvar` the device goes back to its own reactive mode."""
    value = VALUE_POINTS[block.model]
    enable, timer, mode, wanted_mode = _OTHER_POINTS[block.model]
    if feed_kvar is None:
        yield Write({enable: 0}, is_setting=True)
        return
    if block.raw("VarSetEnaRvrt") is not None:
        yield Write({"VarSetEnaRvrt": 0}, is_setting=True)
    if lease_s and block.raw(timer) is not None:
        yield Write({timer: max(math.floor(lease_s), 1)})
    amount = 1000 * feed_kvar if block.model == 704 else min(max(100 * feed_kvar / full_kw, -100), 100)
    yield Write({value: math.trunc(amount / (block.step(value) or 1) * (1 + 1e-9))})
    if block.raw(mode) is not None:
        yield Write({mode: wanted_mode}, is_setting=True)
    yield Write({enable: 1})
