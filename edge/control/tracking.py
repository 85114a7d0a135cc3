"""Follows one device from cycle to cycle: does it obey, what is its real SoC, is its sun hidden?"""

import math
from collections import deque

from edge.control.pace import Pace
from edge.control.view import BatteryView, PvView
from edge.devices import Battery, Reading
from edge.devices.fleet import BatteryRange
from edge.policies import BatteryState
from edge.site.schema import Site

TOLERANCE = 0.02  # of the rating
PATIENCE_S = 30.0  # a battery may have to wake first
REST_S = 60.0
RESEND_S = 10.0
URGENT_RESEND_S = 2.0
OFFSET_SPAN_S = 10.0
SOC_JUMP = 0.1
SOC_JUMP_HOLD_S = 30.0
LEASE_OVERSHOOT = 0.005  # of the capacity


class Tracker:
    """A report that stands wholly still away from its setpoint may be frozen, so its device is rested."""

    def __init__(self, rated_kw: float, pace: Pace) -> None:
        self._pace = pace
        self.order_kw: float | None = None
        self.behind = False
        self.ignoring = False
        self.resend = False  # it may have lost its order
        self.unreported_kw = 0.0  # a move that it may have made without saying so
        self._tolerance_kw = TOLERANCE * rated_kw
        self._patience_s = max(PATIENCE_S, 3 * pace.cycle_s)
        self._kw = self._stalled_kw = math.nan
        self._changed_at = self._stalled_at = self._resent_at = 0.0
        self._reached_kw: float | None = None
        self._rests_until = self._urged_at = -math.inf

    def urge(self, now: float) -> None:
        """A limit of the connection is broken, so every device is worth another try."""
        self._urged_at, self._rests_until = now, -math.inf

    def is_resting(self, now: float, kw: float) -> bool:
        return now < self._rests_until and kw == self._kw

    def _follow(self, now: float, kw: float, miss_kw: float) -> None:
        still, was_behind = kw == self._kw, self.behind
        if not still:
            self._kw, self._changed_at, self._rests_until = kw, now, -math.inf
        self.behind = abs(miss_kw) > self._tolerance_kw and not self._pace.exact
        self.unreported_kw = -miss_kw if self.behind and still else 0.0
        moved = not abs(kw - self._stalled_kw) <= self._tolerance_kw
        if moved or not (self.behind and was_behind):
            self._stalled_at = self._resent_at = now
        if moved or not (self.behind or self.ignoring):
            self._stalled_kw = kw
            self.ignoring &= self.behind
        left_its_order = self.behind and not was_behind and moved and self._reached_kw is not None
        self.resend = left_its_order or now - self._resent_at >= (
            URGENT_RESEND_S if self._urged_at == now else RESEND_S
        )
        if self.resend:
            self._resent_at = now
        self._reached_kw = None if self.behind else self.order_kw
        if now - self._stalled_at >= self._patience_s:
            self.ignoring = True
            if now - self._changed_at >= self._patience_s:
                self._rests_until = now + REST_S


class BatteryTracker(Tracker):
    def __init__(self, battery: Battery, pace: Pace) -> None:
        super().__init__(battery.rated_kw, pace)
        self.offset_kw = 0.0
        self._battery = battery
        self._reported_soc = self._reckoned_soc = math.nan
        self._seen_at = -math.inf

    def soc_jumped(self, now: float, soc: float) -> bool:
        """A jump that no power explains is believed only once it has lasted."""
        gap_s = now - self._seen_at
        possible = self._battery.rated_kw * gap_s / 3600 / self._battery.capacity_kwh
        return gap_s < SOC_JUMP_HOLD_S and abs(soc - self._reported_soc) > SOC_JUMP + 2 * possible

    def view(self, now: float, reading: Reading) -> BatteryView:
        kw, soc = reading.kw or 0.0, min(max(reading.soc or 0.0, 0.0), 1.0)
        miss_kw = 0.0 if self.order_kw is None else kw - self.order_kw
        self._follow(now, kw, miss_kw)
        if not (self._pace.exact or self.behind):
            self.offset_kw += (miss_kw - self.offset_kw) * -math.expm1(-self._pace.cycle_s / OFFSET_SPAN_S)

        # A coarse or stuck SoC is carried on from the power, and the more cautious of the two counts.
        if soc != self._reported_soc or now - self._seen_at > self._pace.lease_s:
            self._reported_soc = self._reckoned_soc = soc
        elif abs(flow_kw := kw + self.unreported_kw) > self._tolerance_kw:
            self._reckoned_soc = self._battery.soc_after(self._reckoned_soc, flow_kw, now - self._seen_at)
        self._seen_at = now
        charge_kw, discharge_kw = self._battery.power_limits_kw(reading)
        lowest_kw = self._soc_range_kw(min(soc, self._reckoned_soc))[0]
        highest_kw = self._soc_range_kw(max(soc, self._reckoned_soc))[1]
        return BatteryView(
            kw,
            self.order_kw,
            self.behind,
            self.ignoring,
            BatteryState(soc, charge_kw, discharge_kw),
            BatteryRange(max(lowest_kw, -discharge_kw), min(highest_kw, charge_kw)),
        )

    def _soc_range_kw(self, soc: float) -> tuple[float, float]:
        """A setpoint must also be safe if nobody ends it before its lease does."""
        lowest_kw, highest_kw = self._battery.soc_range_kw(soc, self._pace.cycle_s + self._pace.lag_s)
        if self._pace.lease_s:
            lease_s = self._pace.lease_s + self._pace.lag_s
            lowest_kw = max(lowest_kw, self._battery.soc_range_kw(soc + LEASE_OVERSHOOT, lease_s)[0])
            highest_kw = min(highest_kw, self._battery.soc_range_kw(soc - LEASE_OVERSHOOT, lease_s)[1])
        return lowest_kw, highest_kw


class PvTracker(Tracker):
    def __init__(self, site: Site, name: str, pace: Pace) -> None:
        self._pv = site.pvs[name]
        super().__init__(self._pv.rated_kw, pace)
        self._safe_cap_kw = site.safe_pv_caps_kw.get(name, math.inf)
        # A raised cap takes a while to show.
        self._caps_kw: deque[float] = deque(maxlen=max(math.ceil(pace.lag_s / pace.cycle_s), 1))
        self._hidden = False
        self._given_kw = 0.0

    def view(self, now: float, reading: Reading) -> PvView:
        kw = 0.0 if reading.asleep else reading.kw or 0.0
        given_kw = max(-kw, 0.0)
        cap_kw = self._safe_cap_kw if self.order_kw is None else -self.order_kw
        capped = self.order_kw is not None and cap_kw < self._pv.rated_kw
        self._follow(now, kw, min(kw + cap_kw, 0.0) if capped else 0.0)
        self._caps_kw.append(cap_kw)

        lowest_cap_kw = min(self._caps_kw)
        at_cap = given_kw >= lowest_cap_kw - min(self._tolerance_kw, lowest_cap_kw / 10)
        rising = self._hidden and len(self._caps_kw) > 1 and given_kw > self._given_kw + self._tolerance_kw
        self._hidden = (at_cap and lowest_cap_kw < self._pv.rated_kw) or rising
        self._given_kw = given_kw
        available_kw = given_kw
        if reading.available_kw is not None and math.isfinite(reading.available_kw):
            available_kw, self._hidden = max(reading.available_kw, given_kw), False
        self._hidden &= not (reading.asleep or self.ignoring)
        return PvView(kw, self.order_kw, self.behind, self.ignoring, available_kw, self._hidden)
