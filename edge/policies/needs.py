"""What chargers and flexible loads ask of a plan."""

from dataclasses import dataclass

from edge.arrays import Floats


@dataclass(frozen=True, slots=True)
class Need:
    """Energy that is wanted between two times: a car's visit, or a deferrable load's day."""

    start: float  # at or before the present, if it has begun
    end: float  # it may lie beyond the horizon
    kwh: float  # what is still missing
    max_kw: float
    spare_kwh: float = 0.0  # a car may be taken this far below what it holds now
    expected: bool = False  # a car that has not come yet: room is kept for it, behind those that have


@dataclass(frozen=True, slots=True)
class Room:
    temperature_c: float
    ambient_c: Floats


@dataclass(frozen=True, slots=True)
class Peak:
    """The month's highest mean import so far. Only what exceeds it costs the demand charge."""

    kw: float
    resets_at: float
    next_kw: float = 0.0  # what the next month is expected to reach anyway
