"""The load: the meter less the devices, although the meter tells of an earlier moment.

Taking the wrong moment feeds the controller's own moves back to it, and it oscillates. So each possible
lag gives a load, and the estimate moves only as far as all of them agree. A lag is dropped once its load
is seen to echo the devices' moves, which makes the estimate quick again.
"""

import math
from collections.abc import Sequence

from edge.control.response import Course

DROP_ECHO = 0.25  # of the worst lag's
NOISE = 0.005  # of the site's scale
NARROW = 0.03  # of the site's scale: within so little doubt, the estimate drifts to the middle
DRIFT = 0.3
MEMORY = 3.0  # evidence fades as the devices move by this many times the site's scale


class LoadEstimate:
    def __init__(self, lag_cycles: int, scale_kw: float) -> None:
        self.kw = 0.0
        self.slow_kw = 0.0  # the load if every device is at the slow end of what it may have done
        self._scale_kw = scale_kw
        self._echo_kw = [0.0] * (lag_cycles + 1)
        self._ranges_kw: list[tuple[float, float]] = []

    def restart(self) -> None:
        """For when the set of trusted devices changes. What is known of the lag stays."""
        self._ranges_kw = []

    def update(
        self, meter_kw: float, late: int, courses: Sequence[Course], *, news: bool, strain: int
    ) -> None:
        """`late` is the reading's age in cycles. With no `news`, it only repeats itself.

        `strain` counts the cycles for which the meter has been beyond the import limit, or negative, the
        export limit. Doubt is then no excuse to wait, and the likeliest lags are taken at their word.
        """
        slow, ranges = [], []
        for ago in range(late, late + len(self._echo_kw)):
            slow.append(meter_kw - sum(each.slow_kw[ago] for each in courses))
            highest_kw = sum(each.highest_kw[ago] for each in courses)
            ranges.append((meter_kw - highest_kw, meter_kw - sum(each.lowest_kw[ago] for each in courses)))
        if not self._ranges_kw:
            self.kw = self.slow_kw = slow[0]
        elif news:
            if len(slow) > 1 and not late:
                self._weigh(ranges, abs(slow[1] - slow[0]))
            most_kw = DROP_ECHO * max(self._echo_kw) + 2 * NOISE * self._scale_kw
            lags = [lag for lag, echo_kw in enumerate(self._echo_kw) if echo_kw <= most_kw]
            self.kw = self._settle(self.kw, [kw for lag in lags for kw in ranges[lag]])
            self.slow_kw = self._settle(self.slow_kw, [slow[lag] for lag in lags])
            if strain:
                likeliest = [lag for lag in lags if self._echo_kw[lag] <= 2 * NOISE * self._scale_kw]
                worst = max if strain > 0 else min
                self.kw = worst(self.kw, *(ranges[lag][strain < 0] for lag in likeliest))
                self.slow_kw = worst(self.slow_kw, *(slow[lag] for lag in likeliest))
                if abs(strain) > 1:  # what the devices may have done has not helped
                    self.kw = worst(self.kw, self.slow_kw)
        self._ranges_kw = ranges

    def _weigh(self, ranges_kw: list[tuple[float, float]], moved_kw: float) -> None:
        kept = math.exp(-moved_kw / (MEMORY * self._scale_kw))
        noise_kw = NOISE * self._scale_kw
        echoes = [
            echo_kw * kept + max(new[0] - old[1], old[0] - new[1], noise_kw)
            for echo_kw, new, old in zip(self._echo_kw, ranges_kw, self._ranges_kw, strict=True)
        ]
        self._echo_kw = [echo_kw - min(echoes) for echo_kw in echoes]

    def _settle(self, kw: float, bounds_kw: list[float]) -> float:
        lowest_kw, highest_kw = min(bounds_kw), max(bounds_kw)
        kw = min(max(kw, lowest_kw), highest_kw)
        if highest_kw - lowest_kw < NARROW * self._scale_kw:
            kw += DRIFT * (sum(bounds_kw) / len(bounds_kw) - kw)
        return kw
