"""The load: the meter less the devices, although the two do not report at the same moment.

Taking the wrong moment feeds the controller's own moves back to it, and it oscillates. So each possible
lag gives a load, and the estimate moves only as far as all of them agree. A lag is dropped once its load
is seen to echo the devices' moves, which makes the estimate quick again.
"""

import math
from collections import deque
from itertools import accumulate, islice

DROP_ECHO = 0.25  # of the devices' movement
MEMORY = 3.0  # evidence fades as the devices move by this many times the site's scale
MAX_LAGS = 30  # each way


class LoadEstimate:
    def __init__(self, cycle_s: float, max_lag_s: float, max_age_s: float, scale_kw: float) -> None:
        self._cycle_s = cycle_s
        self._scale_kw = scale_kw
        self._reach = min(int(max_lag_s / cycle_s + 1e-6), MAX_LAGS)
        self._devices_kw: deque[float] = deque(maxlen=self._reach + int(max_age_s / cycle_s) + 2)
        self._ordered_kw: deque[float] = deque([0.0] * self._reach, maxlen=self._reach)
        self._echo_kw = [0.0] * (2 * self._reach + 1)
        self._moved_kw = 0.0
        self._loads_kw: list[float] = []
        self._kw: float | None = None

    def restart(self) -> None:
        """For when the set of trusted devices changes. What is known of the lag stays."""
        self._devices_kw.clear()
        self._loads_kw = []
        self._kw = None

    def ordered(self, change_kw: float) -> None:
        """Each cycle: by how much the new setpoints should change the devices' power."""
        self._ordered_kw.appendleft(change_kw)

    def update(self, meter_kw: float, age_s: float, devices_kw: float, *, news: bool, learn: bool) -> float:
        """With no `news`, the meter only repeats itself, and says nothing about the load."""
        past = self._devices_kw
        moved_kw = abs(devices_kw - past[0]) if past else 0.0
        past.appendleft(devices_kw)
        late = int(age_s / self._cycle_s)
        behind = [past[min(late + lag, len(past) - 1)] for lag in range(self._reach + 1)]
        ahead = [behind[0] + kw for kw in accumulate(islice(self._ordered_kw, late, None))]
        ahead += [(ahead or behind)[-1 if ahead else 0]] * (self._reach - len(ahead))
        loads_kw = [meter_kw - kw for kw in behind + ahead]
        if self._reach and self._loads_kw and learn:
            self._weigh(loads_kw, moved_kw)
        self._loads_kw = loads_kw

        if self._kw is None:
            self._kw = loads_kw[0]
        elif news:
            most_kw = DROP_ECHO * self._moved_kw + 0.01 * self._scale_kw
            likely = [kw for kw, echo in zip(loads_kw, self._echo_kw, strict=True) if echo <= most_kw]
            self._kw = min(max(self._kw, min(likely)), max(likely))
        return self._kw

    def _weigh(self, loads_kw: list[float], moved_kw: float) -> None:
        kept = math.exp(-moved_kw / (MEMORY * self._scale_kw))
        self._moved_kw = self._moved_kw * kept + moved_kw
        changes = zip(self._echo_kw, loads_kw, self._loads_kw, strict=True)
        echoes = [echo * kept + abs(new - old) for echo, new, old in changes]
        least = min(echoes)
        self._echo_kw = [echo - least for echo in echoes]
