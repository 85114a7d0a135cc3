"""Follows a charger, a load or a generator from cycle to cycle."""

import math

from edge.control.pace import Pace
from edge.control.response import Course
from edge.control.tracking import Tracker
from edge.control.view import FlexibleView
from edge.devices import Charger, CurtailableLoad, PoweredDevice, Reading, Setpoint

REST_S = 15.0  # after a limit has cut it back


class FlexibleTracker(Tracker):
    """A cap on what a device takes is the mirror image of a cap on what PV gives."""

    def __init__(self, device: PoweredDevice, safe_kw: float | None, pace: Pace, span: int) -> None:
        self._capped = isinstance(device, Charger | CurtailableLoad)
        super().__init__(device.rated_kw, pace, span, capped=self._capped)
        self._sign = -1.0 if self._capped else 1.0
        self._safe_kw = safe_kw
        self.last = Setpoint(None, "")
        self._now = self._set_at = 0.0
        self._switched_at = self._cut_at = -math.inf

    def told(self, setpoint: Setpoint) -> None:
        last, self.last = self.last, setpoint
        if bool(last.kw) != bool(setpoint.kw) or (setpoint.kw and last.phases != setpoint.phases):
            self._switched_at = self._now
        if setpoint.limit and (setpoint.kw or 0.0) < (math.inf if last.kw is None else last.kw):
            self._cut_at = self._now
        if setpoint.kw != last.kw:
            self._set_at = self._now
        kw = self._safe_kw if setpoint.kw is None else setpoint.kw
        self.ordered(None if kw is None else self._sign * kw)

    def view(self, now: float, reading: Reading) -> FlexibleView:
        self._now = now
        self._follow(now, self._sign * (reading.kw or 0.0), reading.age_s)
        if reading.plugged is False:  # the next car owes nothing to this one's starts
            self._switched_at = -math.inf
        if not self._pace.exact:
            self.course = self.response.course(sun_may_rise=self._capped)
        if self._capped:
            slow, lowest, highest = ([-kw for kw in line] for line in self.course)
            self.course = Course(slow, highest, lowest)
        return FlexibleView(
            self.course.slow_kw[0],
            math.inf,
            self.ignoring,
            reading,
            self.last.kw,
            self.last.phases,
            now - self._switched_at,
            limited=self.last.limit is not None,
            resting=now - self._cut_at < REST_S,
            settled=now - self._set_at > self._pace.lag_s,
        )
