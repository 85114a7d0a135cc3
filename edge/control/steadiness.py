"""Keeps setpoints calm: a dead band, a dwell time before a battery turns, and a budget of writes.

It acts before the guard, which overrides all three.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from edge.control.pace import Pace
from edge.control.view import View
from edge.devices import Setpoint
from edge.site.schema import DAY_S, Site

SMALL_TURN = 0.1  # of the rating: a larger reversal is no flicker
SLACK_CAP_BAND = 0.1  # of the rating: the dead band of a cap that lies well above the sun
BURST = 1 / 24  # of a day's writes


class WriteBudget:
    """A bucket that lets no 24 hours hold more than the budget. The guard's writes are paid back later."""

    def __init__(self, per_day: int) -> None:
        self._most = per_day * BURST
        self._per_s = (per_day - self._most) / DAY_S
        self._left = self._most
        self._time: float | None = None

    def allows(self, now: float) -> bool:
        if self._time is not None:
            self._left = min(self._left + (now - self._time) * self._per_s, self._most)
        self._time = now
        return self._left >= 1

    def spend(self) -> None:
        self._left = max(self._left - 1, -self._most)


class Steadiness:
    def __init__(self, site: Site, pace: Pace) -> None:
        self._site = site
        self._dead_band = 0.0 if pace.exact else site.control.dead_band
        self._budgets = {
            name: WriteBudget(device.link.writes_per_day)
            for name, device in site.devices.items()
            if device.link and device.link.writes_per_day and not pace.exact
        }
        self.last: Mapping[str, Setpoint] = {}
        self._flowed: dict[str, tuple[float, float]] = {}  # each battery's last direction, and when

    def calm(self, view: View, wanted: Mapping[str, Setpoint], now: float) -> dict[str, Setpoint]:
        calmed = dict(wanted)
        for name, setpoint in wanted.items():
            last = self.last.get(name)
            if last is None or last.kw is None or setpoint.kw is None:
                continue
            is_signal = view.hold is not None and view.hold.is_signal
            if name in view.batteries and not is_signal and self._turns_too_soon(name, setpoint.kw, now):
                setpoint = calmed[name] = Setpoint(0.0, "holding: too soon to turn")
            if not self.may_write(name, now):
                calmed[name] = Setpoint(last.kw, "unchanged: its budget of writes is spent")
            elif self._is_near(view, name, setpoint.kw or 0.0, last.kw):
                calmed[name] = replace(setpoint, kw=last.kw)
        return calmed

    def within_budget(self, setpoints: Mapping[str, Setpoint], now: float) -> dict[str, Setpoint]:
        """For flexible devices. Only a rise waits: a fall may be what keeps a limit."""
        kept = dict(setpoints)
        for name in self._budgets.keys() & setpoints.keys() & self.last.keys():
            last, setpoint = self.last[name], setpoints[name]
            waits = name not in self._site.generators and last.phases == setpoint.phases
            if (
                waits
                and last.kw is not None
                and (setpoint.kw or 0.0) > last.kw >= 0
                and not self.may_write(name, now)
            ):
                kept[name] = replace(last, reason="unchanged: its budget of writes is spent")
        return kept

    def may_write(self, name: str, now: float) -> bool:
        return name not in self._budgets or self._budgets[name].allows(now)

    def record(self, setpoints: Mapping[str, Setpoint], resent: frozenset[str], now: float) -> None:
        for name, budget in self._budgets.items():
            last, new = self.last.get(name), setpoints.get(name)
            if new and (name in resent or last is None or (last.kw, last.kvar) != (new.kw, new.kvar)):
                budget.spend()
        for name in self._site.batteries:
            if kw := setpoints[name].kw:
                self._flowed[name] = (math.copysign(1.0, kw), now)
        self.last = setpoints

    def _turns_too_soon(self, name: str, kw: float, now: float) -> bool:
        direction, time = self._flowed.get(name, (0.0, -math.inf))
        small = abs(kw) < SMALL_TURN * self._site.batteries[name].rated_kw
        return small and kw * direction < 0 and now - time < self._site.control.dwell

    def _is_near(self, view: View, name: str, kw: float, last_kw: float) -> bool:
        if not self._dead_band:
            return False
        if name in view.batteries:
            # A stop is always obeyed: a trickle would run on for hours.
            band_kw = self._dead_band * self._site.batteries[name].rated_kw
            return abs(kw - last_kw) < band_kw and (kw * last_kw > 0 or last_kw == 0)
        pv = view.pvs[name]
        slack = not pv.hidden and pv.available_kw < -0.8 * max(kw, last_kw)
        return (
            abs(kw - last_kw) < (SLACK_CAP_BAND if slack else self._dead_band) * self._site.pvs[name].rated_kw
        )
