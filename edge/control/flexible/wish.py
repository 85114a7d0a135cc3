"""What a flexible device would be told if power were no object."""

from dataclasses import dataclass


@dataclass(slots=True)
class Wish:
    kw: float
    reason: str
    uptake: float = 1.0  # the part of its cap that it really takes
    rank: tuple[float, ...] = ()  # among chargers, the lowest starts first
    phases: int | None = None
    waits_for_peak: bool = False  # it may be put off to defend the month's peak
