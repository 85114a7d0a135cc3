"""What the MQTT and OPC UA conventions share. docs/devices.md describes both."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from edge.adapters.base import Order
from edge.adapters.signals import as_number, to_reading
from edge.adapters.support import check_order, fit_order
from edge.devices import Device, Reading
from edge.devices.links import BaseLink
from edge.errors import DeviceError

VERSION = 1
DEFAULT_MAX_AGE_S = 30.0

_SLOWEST_CLOCK = 0.1  # how much slower than ours a device's clock may run


class DeviceClock:
    """Follows the seconds that a device counts itself, so that no two clocks need to agree."""

    def __init__(self) -> None:
        self._stamp: float | None = None
        self._offset = 0.0  # our time less its time, in the report that came quickest
        self._trusts_next = False

    def resynchronise(self) -> None:
        """The next report cannot have waited in a queue. So if the clock has moved at all, it is fresh."""
        self._trusts_next = True

    def time_of(self, stamp: float, now: float) -> float:
        """Takes the stamp of a report that has just come, and says when it was made on our clock."""
        offset = now - stamp
        if stamp == self._stamp:
            offset = self._offset
        elif self._trusts_next:
            self._trusts_next = False
        elif self._stamp is not None and stamp > self._stamp:  # else it has restarted
            offset = min(offset, self._offset + _SLOWEST_CLOCK * (stamp - self._stamp))
        self._stamp, self._offset = stamp, offset
        return min(stamp + offset, now)

    def stamp_at(self, now: float) -> float | None:
        """What its clock shows now. It errs early, which shortens a lease."""
        return None if self._stamp is None else now - self._offset


@dataclass(frozen=True, slots=True)
class Command:
    """An order on the wire. The lease runs from `sent_s` on the device's clock; with none, it has no end."""

    kw: float | None
    lease_s: float | None
    safe_kw: float | None
    sent_s: float | None
    phases: float | None = None
    kvar: float | None = None

    @classmethod
    def of(cls, order: Order, device: Device, sent_s: float | None, place: str) -> "Command":
        check_order(order, place)
        if sent_s is None:
            raise DeviceError(
                f"{place}: it does not report its clock, so it could act on a late command. "
                "Add the clock, as docs/devices.md describes."
            )
        order = fit_order(order, device)
        return cls(order.kw, order.lease_s, order.safe_kw, sent_s, order.phases, order.kvar)

    @classmethod
    def safe_state(cls, safe_kw: float | None) -> "Command":
        return cls(safe_kw, None, safe_kw, None)


def command_length(device: Device) -> int:
    """Phases and reactive power go only to a device that the site file says can take them."""
    return 6 if getattr(device, "max_kva", None) or getattr(device, "switches_phases", False) else 4


def max_age_of(link: BaseLink) -> float:
    return link.max_age or DEFAULT_MAX_AGE_S


def fresh_reading(signals: Mapping[str, tuple[object, float]], link: BaseLink, place: str) -> Reading:
    """A reading of signals and their ages. One that is too old is missing; if all are, that is an error."""
    max_age = max_age_of(link)
    fresh = {name: value for name, (value, age) in signals.items() if age <= max_age}
    if signals and not fresh:
        youngest = min(age for _, age in signals.values())
        age = f"{youngest:.0f} s old" if math.isfinite(youngest) else "of unknown age"
        raise DeviceError(
            f"{place}: its newest value is {age}. Check that the device runs, or raise the link's max_age."
        )
    dating = "kw" if as_number(fresh.get("kw")) is not None else "asleep" if fresh.get("asleep") else None
    return to_reading(fresh, link.invert_power, max(signals[dating][1], 0.0) if dating else 0.0)
