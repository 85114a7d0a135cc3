"""Learns how late and how fast one device answers its setpoints, and from that, what it is really doing.

A report describes the past. Replaying the setpoints that it cannot show yet gives the power since then: as a
range, for the device may be as slow as it has been seen to be, or instant.
"""

import math
from collections import deque
from typing import NamedTuple

from edge.control.pace import Pace

TOLERANCE = 0.02  # of the rating
LEAST_STEP = 0.05  # of the rating: what any device should do in a cycle, when its delay is judged
EVIDENCE_KEPT = 0.7


class Course(NamedTuple):
    """Power by the number of cycles ago."""

    slow_kw: list[float]
    lowest_kw: list[float]
    highest_kw: list[float]


class Response:
    """A `capped` device is given a bound, and may stay within it for lack of sun."""

    def __init__(self, rated_kw: float, pace: Pace, span: int, *, capped: bool) -> None:
        self.behind = False  # it should have reached its setpoint, and has not
        self.reach_kw = math.inf  # how far it moves in a cycle
        self._rated_kw = rated_kw
        self._tolerance_kw = TOLERANCE * rated_kw
        self._capped = capped
        self._span = span
        self._reports: deque[float] = deque(maxlen=span)
        self._orders: deque[float | None] = deque([None] * span, maxlen=span)
        self._misfit_kw = [0.0] * (pace.lag_cycles + 1)  # for each delay
        self._delays = (0, pace.lag_cycles)
        self._step_kw = 0.0
        self._late = 0

    def ordered(self, kw: float | None) -> None:
        self._orders.appendleft(kw)

    def restart(self) -> None:
        self._reports.clear()

    def observe(self, kw: float, late: int) -> None:
        """`late` is the report's age in cycles."""
        if not self._reports:
            self._reports.extend([kw] * self._span)
        before_kw, fresh = self._reports[0], not (late or self._late)
        self._reports.appendleft(kw)
        self._late = late = min(late, self._span - len(self._misfit_kw))
        if fresh and len(self._misfit_kw) > 1:
            self._judge_delays(before_kw, kw - before_kw)
        delays = range(self._delays[0] + late, self._delays[1] + late + 1)
        miss_kw = min((self._gap_kw(kw, delay) for delay in delays), key=abs)
        self.behind = abs(miss_kw) > self._tolerance_kw
        if self.behind and fresh:
            self.reach_kw = self._step_kw = max((kw - before_kw) * math.copysign(1.0, miss_kw), 0.0)
        elif fresh and abs(self._gap_kw(before_kw, delays[0])) > self._tolerance_kw:
            self._step_kw = max(self._step_kw, abs(kw - before_kw))
            self.reach_kw = max(self.reach_kw, self._step_kw)

    def course(self, sun_may_rise: bool = False) -> Course:
        reports = list(self._reports)
        still = len(reports) > 1 and reports[0] == reports[1]
        slow = self._replay(reports, self._delays[0], 0.0 if self._late else self._step_kw, False)
        lines = [slow]
        if self.behind and still:  # its report may be frozen
            lines.append([reports[0] + self._gap_kw(reports[0], ago) for ago in range(self._span)])
        stalled = self.behind and self._step_kw < self._tolerance_kw / 2
        if self._delays[1] + self._late and not stalled:
            lines += [self._replay(reports, delay, math.inf, sun_may_rise) for delay in set(self._delays)]
        if len(lines) == 1:
            return Course(slow, slow, slow)
        return Course(slow, list(map(min, *lines)), list(map(max, *lines)))

    def reach_now_kw(self, slow_kw: float) -> float:
        """Nothing, while it has shown no sign of its last setpoint."""
        unmoved = abs(self._reports[0] - self._reports[1]) < self._tolerance_kw / 2
        return 0.0 if unmoved and abs(self._gap_kw(slow_kw, 0)) > self._tolerance_kw else self.reach_kw

    def _gap_kw(self, kw: float, ago: int) -> float:
        order_kw = self._orders[ago]
        if order_kw is None:
            return 0.0
        return max(order_kw - kw, 0.0) if self._capped else order_kw - kw

    def _replay(self, reports: list[float], delay: int, step_kw: float, sun_may_rise: bool) -> list[float]:
        unseen, kw, since = delay + self._late, reports[0], []
        floor_kw = kw if self._capped and not sun_may_rise else -math.inf
        # A small steady miss is the device's own, and stays.
        miss_kw = 0.0 if self.behind or self._capped else -self._gap_kw(kw, min(unseen, self._span - 1))
        miss_kw *= abs(miss_kw) <= self._tolerance_kw
        for ago in range(unseen - 1, -1, -1):
            if (order_kw := self._orders[ago]) is not None:
                kw += min(max(max(order_kw + miss_kw, floor_kw) - kw, -step_kw), step_kw)
            since.append(kw)
        return since[::-1] + reports[self._late : self._span - delay]

    def _judge_delays(self, before_kw: float, moved_kw: float) -> None:
        step_kw = max(self._step_kw, abs(moved_kw), LEAST_STEP * self._rated_kw)
        moved_kw = max(moved_kw, 0.0) if self._capped else moved_kw
        errors = [
            abs(moved_kw - min(max(self._gap_kw(before_kw, delay), -step_kw), step_kw))
            for delay in range(len(self._misfit_kw))
        ]
        if max(errors) - min(errors) > self._tolerance_kw:
            misfits = [EVIDENCE_KEPT * old + new for old, new in zip(self._misfit_kw, errors, strict=True)]
            self._misfit_kw = [misfit - min(misfits) for misfit in misfits]
            likely = [delay for delay, misfit in enumerate(self._misfit_kw) if misfit <= self._tolerance_kw]
            self._delays = (likely[0], likely[-1])
