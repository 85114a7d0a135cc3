"""The firmware's register map. docs/firmware.md describes it."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge.arrays import Floats

MAGIC, VERSION = 0x4557, 1
STATUS, LEASE, COMMIT = 0, 100, 102
FORECAST = {
    "load_kw": 1000,
    "pv_kw": 2000,
    "import_price": 3000,
    "export_price": 4000,
    "lowest_grid_kw": 5000,
    "highest_grid_kw": 6000,
}
PLAN = {"battery_kw": 10000, "pv_kw": 11000, "soc": 12000, "worth": 13000}

MODES = ("safe_state", "self_consumption", "last_plan", "mpc")
CAUSES = (
    None,
    "the lease has run out",
    "a reading is missing",
    "a reading is implausible",
    "the meter's reading is frozen",
    "there is no forecast for the present",
    "the solver failed",
)
LIMITS = (None, "battery limit", "owner's rule", "import limit", "export limit")

_STATUS = struct.Struct(">4HI8H10f")
STATUS_COUNT = _STATUS.size // 2


class Planning(IntEnum):
    NONE = 0
    WAITING = 1  # for readings that it can trust
    BUSY = 2
    DONE = 3
    FAILED = 4


class Status(NamedTuple):
    """A value that is not known is NaN, and so is the order of a battery that is released."""

    magic: int
    version: int
    steps: int
    step_minutes: int
    site_id: int
    mode: int
    cause: int
    limit: int
    lease_left_s: int
    planning: int
    plans: int
    solves: int
    stack_bytes: int
    grid_kw: float
    battery_kw: float
    soc: float
    pv_kw: float
    max_charge_kw: float
    max_discharge_kw: float
    battery_order_kw: float
    pv_cap_kw: float
    plan_age_s: float
    objective: float

    @classmethod
    def of(cls, words: Sequence[int]) -> "Status":
        return cls(*_STATUS.unpack(np.array(words, ">u2").tobytes()))


def words_of(values: ArrayLike) -> list[int]:
    """Each is a 32-bit float, with its high word first."""
    words: list[int] = np.frombuffer(np.asarray(values).astype(">f4").tobytes(), ">u2").tolist()
    return words


def floats_of(words: Sequence[int]) -> Floats:
    return np.frombuffer(np.array(words, ">u2").tobytes(), ">f4").astype(float)
