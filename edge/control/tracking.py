"""Follows one device from cycle to cycle: does it obey, what is its real SoC, is its sun hidden?"""

import math
from collections import deque
from itertools import islice

from edge.control.pace import Pace
from edge.control.response import TOLERANCE, Course, Response
from edge.control.view import BatteryView, PvView
from edge.devices import Battery, Reading
from edge.devices.fleet import BatteryRange
from edge.policies import BatteryState
from edge.site.schema import Site

PATIENCE_S = 30.0  # a battery may have to wake first
REST_S = 60.0
RESEND_S = 10.0
URGENT_RESEND_S = 2.0
OFFSET_SPAN_S = 10.0
SOC_JUMP = 0.1
SOC_JUMP_HOLD_S = 30.0
LEASE_OVERSHOOT = 0.005  # of the capacity
ISLAND_SHARE = 0.85  # of its power: the rest is for what the load does before the next cycle
SHORTEST_LEASE_S = 6.0


class Tracker:
    """A report that stands wholly still away from its setpoint may be frozen, so its device is rested."""

    def __init__(self, rated_kw: float, pace: Pace, span: int, *, capped: bool) -> None:
        self.order_kw: float | None = None
        self.ignoring = False
        self.resend = False  # it may have lost its order
        self.course = Course([], [], [])
        self.response = Response(rated_kw, pace, span, capped=capped)
        self._pace = pace
        self._tolerance_kw = TOLERANCE * rated_kw
        self._patience_s = max(PATIENCE_S, 3 * pace.cycle_s)
        self._kw = self._stalled_kw = math.nan
        self._changed_at = self._stalled_at = self._resent_at = 0.0
        self._rests_until = self._urged_at = -math.inf

    def ordered(self, kw: float | None) -> None:
        self.order_kw = kw
        self.response.ordered(kw)

    def urge(self, now: float) -> None:
        """A limit of the connection is broken, so every device is worth another try."""
        self._urged_at, self._rests_until = now, -math.inf

    def is_resting(self, now: float, kw: float) -> bool:
        return now < self._rests_until and kw == self._kw

    def _reach_kw(self) -> float:
        return math.inf if self._pace.exact else self.response.reach_now_kw(self.course.slow_kw[0])

    def _follow(self, now: float, kw: float, age_s: float) -> None:
        if self._pace.exact:
            self.course = Course([kw], [kw], [kw])
            return
        was_behind = self.response.behind
        self.response.observe(kw, int(age_s / self._pace.cycle_s))
        behind = self.response.behind
        if kw != self._kw:
            self._kw, self._changed_at, self._rests_until = kw, now, -math.inf
        moved = not abs(kw - self._stalled_kw) <= self._tolerance_kw
        if moved or not (behind and was_behind):
            self._stalled_at = self._resent_at = now
        if moved or not (behind or self.ignoring):
            self._stalled_kw = kw
            self.ignoring &= behind
        left_its_order = behind and not was_behind and moved and not self.response.reach_kw
        wait_s = URGENT_RESEND_S if self._urged_at == now else RESEND_S
        self.resend = left_its_order or now - self._resent_at >= wait_s
        if self.resend:
            self._resent_at = now
        if now - self._stalled_at >= self._patience_s:
            self.ignoring = True
            if now - self._changed_at >= self._patience_s and self._urged_at != now:
                self._rests_until = now + REST_S


class BatteryTracker(Tracker):
    def __init__(self, battery: Battery, pace: Pace, span: int) -> None:
        super().__init__(battery.rated_kw, pace, span, capped=False)
        self.offset_kw = 0.0
        self._reserve = 0.0  # the SoC above soc_min that is kept for an island
        self._battery = battery
        self._shortest_lease_s = min(max(SHORTEST_LEASE_S, 3 * pace.cycle_s), pace.lease_s)
        self._reported_soc = self._reckoned_soc = math.nan
        self._seen_at = -math.inf

    def soc_jumped(self, now: float, soc: float) -> bool:
        """A jump that no power explains is believed only once it has lasted."""
        gap_s = now - self._seen_at
        possible = self._battery.rated_kw * gap_s / 3600 / self._battery.capacity_kwh
        return gap_s < SOC_JUMP_HOLD_S and abs(soc - self._reported_soc) > SOC_JUMP + 2 * possible

    def view(self, now: float, reading: Reading, islanded: bool, backup_soc: float) -> BatteryView:
        kw, soc = reading.kw or 0.0, min(max(reading.soc or 0.0, 0.0), 1.0)
        self._follow(now, kw, reading.age_s)
        if not self._pace.exact:
            self.course = self.response.course()
            if self.order_kw is not None and abs(miss_kw := kw - self.order_kw) <= self._tolerance_kw:
                self.offset_kw += (miss_kw - self.offset_kw) * -math.expm1(
                    -self._pace.cycle_s / OFFSET_SPAN_S
                )
        self._reckon_soc(now, soc)
        charge_kw, discharge_kw = self._battery.power_limits_kw(reading)
        if islanded:
            charge_kw, discharge_kw = ISLAND_SHARE * charge_kw, ISLAND_SHARE * discharge_kw
        self._reserve = 0.0 if islanded else max(backup_soc - self._battery.soc_min, 0.0)
        usable_soc = min(soc, self._reckoned_soc) - self._reserve
        lowest_kw = self._soc_range_kw(usable_soc)[0]
        highest_kw = self._soc_range_kw(max(soc, self._reckoned_soc))[1]
        return BatteryView(
            self.course.slow_kw[0],
            math.inf if islanded else self._reach_kw(),
            self.ignoring,
            BatteryState(self._planning_soc(soc), charge_kw, discharge_kw),
            BatteryRange(max(lowest_kw, -discharge_kw), min(highest_kw, charge_kw)),
            -self._battery.soc_range_kw(usable_soc, 1.0)[0] / 3600,
        )

    def lease_s(self) -> float:
        """Near a SoC limit the lease is short, so that the setpoint is safe even if nobody ends it."""
        if not self.order_kw:
            return self._pace.lease_s
        socs = (self._reported_soc, self._reckoned_soc)
        if self.order_kw > 0:
            one_second_kw = self._battery.soc_range_kw(max(socs) - LEASE_OVERSHOOT, 1.0)[1]
        else:
            one_second_kw = self._battery.soc_range_kw(min(socs) - self._reserve + LEASE_OVERSHOOT, 1.0)[0]
        safe_s = math.floor(min(one_second_kw / self.order_kw - self._pace.lag_s, 1e6))
        return min(max(safe_s, self._shortest_lease_s), self._pace.lease_s)

    def _planning_soc(self, soc: float) -> float:
        """A late report lets the SoC pass its limit by a hair, which no plan should try to undo."""
        within = min(max(soc, self._battery.soc_min), self._battery.soc_max)
        return within if abs(within - soc) <= LEASE_OVERSHOOT and not self._pace.exact else soc

    def _reckon_soc(self, now: float, soc: float) -> None:
        """A coarse or stuck SoC is carried on from the power. The more cautious of the two counts."""
        flow_kw = max(self.course.lowest_kw[0], self.course.highest_kw[0], key=abs)
        if soc != self._reported_soc or now - self._seen_at > self._pace.lease_s:
            self._reported_soc = self._reckoned_soc = soc
        elif abs(flow_kw) > self._tolerance_kw:
            self._reckoned_soc = self._battery.soc_after(self._reckoned_soc, flow_kw, now - self._seen_at)
        self._seen_at = now

    def _soc_range_kw(self, soc: float) -> tuple[float, float]:
        lowest_kw, highest_kw = self._battery.soc_range_kw(soc, self._pace.cycle_s)
        if self._shortest_lease_s:
            lease_s = self._shortest_lease_s + self._pace.lag_s
            lowest_kw = max(lowest_kw, self._battery.soc_range_kw(soc + LEASE_OVERSHOOT, lease_s)[0])
            highest_kw = min(highest_kw, self._battery.soc_range_kw(soc - LEASE_OVERSHOOT, lease_s)[1])
        return lowest_kw, highest_kw


class PvTracker(Tracker):
    def __init__(self, site: Site, name: str, pace: Pace, span: int) -> None:
        self._pv = site.pvs[name]
        super().__init__(self._pv.rated_kw, pace, span, capped=True)
        self._safe_cap_kw = site.safe_pv_caps_kw.get(name, math.inf)
        self._settling = pace.lag_cycles + 1  # cycles, for a new cap to show
        self._caps_kw: deque[float] = deque(maxlen=2 * self._settling - (pace.lag_cycles == 0))
        self._given_kw: deque[float] = deque(maxlen=2 * self._settling)
        self._held = False

    def ordered(self, kw: float | None) -> None:
        cap_kw = self._safe_cap_kw if kw is None else -kw
        super().ordered(-cap_kw if cap_kw < self._pv.rated_kw else None)
        self._caps_kw.appendleft(cap_kw)

    def view(self, now: float, reading: Reading, *, short: bool) -> PvView:
        """While the site is `short` of power beyond its import limit, only sun that shows now counts."""
        kw = 0.0 if reading.asleep else reading.kw or 0.0
        self._follow(now, kw, reading.age_s)
        self._given_kw.appendleft(max(-kw, 0.0))
        self._held = not reading.asleep and self._is_held()
        if reading.available_kw is not None and math.isfinite(reading.available_kw):
            available_kw, hidden = max(reading.available_kw, self._given_kw[0]), False
        elif self._held and not short and self._was_just_seen():
            available_kw, hidden = max(self._given_kw), False
        else:
            available_kw, hidden = self._given_kw[0], self._held and not self.ignoring
        if not self._pace.exact:
            self.course = self.response.course(sun_may_rise=self._held)
        return PvView(self.course.slow_kw[0], self._reach_kw(), self.ignoring, available_kw, hidden)

    def _is_held(self) -> bool:
        """It is at a cap that may still be in force, or on its way up from one."""
        given_kw = self._given_kw[0]
        if not self._caps_kw:
            return abs(given_kw - self._safe_cap_kw) <= self._tolerance_kw
        cap_kw = min(islice(self._caps_kw, self._settling))
        at_cap = cap_kw < self._pv.rated_kw and given_kw >= cap_kw - min(self._tolerance_kw, cap_kw / 10)
        return at_cap or (self._held and self._settling > 1 and self._is_climbing())

    def _was_just_seen(self) -> bool:
        """A moment ago its cap was higher than all that it gave, and it gives no more now."""
        earlier_kw = max(islice(self._caps_kw, self._settling, None), default=0.0)
        seen_kw = max(islice(self._given_kw, 1, None), default=0.0)
        return self._given_kw[0] <= seen_kw + self._tolerance_kw < earlier_kw

    def _is_climbing(self) -> bool:
        return len(self._given_kw) > 1 and self._given_kw[0] > self._given_kw[1] + self._tolerance_kw
