"""Between a device's number and ours, for the links that name their points."""

from dataclasses import dataclass

from edge.devices.links_points import Point


@dataclass(frozen=True)
class Scaling:
    gain: float = 1.0
    offset: float = 0.0
    giving_gain: float | None = None  # where our value is negative: a battery's percentage has two bases

    @classmethod
    def stated_in(cls, point: Point) -> "Scaling | None":
        return None if point.scale is None else cls(point.scale, point.offset)

    def ours(self, theirs: float) -> float:
        value = theirs * self.gain + self.offset
        return theirs * self.giving_gain if self.giving_gain and value < 0 else value

    def theirs(self, ours: float) -> float:
        gain = self.giving_gain if self.giving_gain and ours < 0 else self.gain
        return (ours - self.offset) / gain + 0.0
