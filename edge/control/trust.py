"""Says why a reading cannot be believed: it is missing, stale, implausible or frozen."""

import math
from dataclasses import replace

from edge.devices import Battery, Device, Meter, Pv, Reading, ThermostaticLoad
from edge.site.schema import Site

OVERLOAD = 1.5  # times a device's rating
METER_OVERLOAD = 5.0  # times the larger of the import limit and all ratings together
PROVOKING = 0.02  # of the site's scale: a meter must notice such a move
LIVELY_CHANGES = 10
STILLNESS_MEMORY_S = 6 * 3600.0
SHORTEST_PROBATION_S, LONGEST_PROBATION_S = 8.0, 900.0


def max_age_s(site: Site, device: Device, cycle_s: float) -> float:
    chosen = device.link.max_age if device.link else None
    return max(chosen or site.control.max_age, 1.5 * cycle_s)


def why_absent(device: Device, reading: Reading | None, max_age: float) -> str | None:
    if reading is None:
        return "it has not answered yet"
    if reading.age_s > max_age:
        return f"its last reading is more than {max_age:g} s old"
    if reading.asleep and isinstance(device, Pv):
        return None
    if reading.kw is None or not math.isfinite(reading.kw):
        return "it reports no power"
    if isinstance(device, Battery) and (reading.soc is None or not math.isfinite(reading.soc)):
        return "it reports no state of charge"
    if isinstance(device, ThermostaticLoad) and not math.isfinite(
        math.nan if reading.temperature_c is None else reading.temperature_c
    ):
        return "it reports no temperature"
    return None


def without_non_numbers(reading: Reading) -> Reading:
    """Control can do without these values. One NaN among them would stay in what is learnt from it."""
    for key in ("kvar", "available_kw"):
        if not math.isfinite(getattr(reading, key) or 0.0):
            reading = replace(reading, **{key: None})  # type: ignore[arg-type]
    return reading if math.isfinite(sum(reading.currents_a or ())) else replace(reading, currents_a=None)


def why_implausible(site: Site, device: Device, reading: Reading) -> str | None:
    kw = reading.kw or 0.0
    if isinstance(device, Meter):
        ratings_kw = sum(each.rated_kw for each in site.powered.values())
        import_kw = site.grid.import_limit_kw
        most_kw = METER_OVERLOAD * max(200 * site.scale_kw if import_kw is None else import_kw, ratings_kw, 1)
    else:
        most_kw = OVERLOAD * device.rated_kw + 0.1
    if abs(kw) > most_kw:
        return f"its reading of {kw:.4g} kW is implausible. Check its scale, and the ratings in the site file"
    if isinstance(device, Pv) and kw > 0.1 * device.rated_kw:
        return f"it reports taking {kw:.4g} kW, which is implausible for PV. Check its sign"
    if isinstance(device, Battery) and not -0.02 <= (reading.soc or 0.0) <= 1.02:
        return f"its state of charge of {reading.soc:.0%} is implausible. Check its scale"
    return None


class Probation:
    """A wrong scale looks right whenever the power is near zero, so a doubt outlasts its cause.

    A device that is let go rests at zero. Each relapse `lengthens` its wait, lest it start and stop for ever.
    """

    def __init__(self, *, lengthens: bool) -> None:
        self._growth = 4.0 if lengthens else 1.0
        self._wait_s = SHORTEST_PROBATION_S
        self._until = self._seen_at = -math.inf
        self._cause: str | None = None

    def doubt(self, now: float, problem: str | None, *, needed: bool) -> str | None:
        """A device that is `needed` to keep a limit waits only the shortest time."""
        if problem:
            if now >= self._until + LONGEST_PROBATION_S:
                self._wait_s = SHORTEST_PROBATION_S
            elif now >= self._until:
                self._wait_s = min(self._growth * self._wait_s, LONGEST_PROBATION_S)
            self._seen_at, self._until, self._cause = now, now + self._wait_s, problem
        elif needed:
            self._until = min(self._until, max(now, self._seen_at + SHORTEST_PROBATION_S))
        return self._cause if now < self._until else None


class MeterWatch:
    """A meter is frozen if it stands still while the devices move, or if it never stood still before."""

    def __init__(self, site: Site, cycle_s: float) -> None:
        self.changed = True
        self._cycle_s = cycle_s
        self._patience_s = max(site.meter[1].frozen_after, site.meter[1].max_lag + 2 * cycle_s)
        self._provoking_kw = PROVOKING * site.scale_kw
        self._kw = math.nan
        self._devices_kw: float | None = None
        self._since = 0.0
        self._provoked_at = math.inf
        self._changes = 0
        self._longest_still_s = 0.0

    def succeed(self, earlier: "MeterWatch") -> None:
        """Keep what is known of the meter's habits."""
        self._changes, self._longest_still_s = earlier._changes, earlier._longest_still_s

    def restart(self) -> None:
        """For when the set of trusted devices changes, which moves their sum but no power."""
        self._devices_kw = None

    def forget(self) -> None:
        """For when the meter is away: that is no stillness of its own."""
        self._kw, self.changed = math.nan, True

    def is_frozen(self, now: float, kw: float, devices_kw: float) -> bool:
        self.changed = kw != self._kw
        if self.changed:
            still_s = now - self._since if math.isfinite(self._kw) else 0.0
            # One real freeze must not pass for the meter's habit.
            habit_s = min(still_s, self._allowed_still_s() / 2)
            self._longest_still_s = max(
                self._longest_still_s * math.exp(-still_s / STILLNESS_MEMORY_S), habit_s
            )
            self._kw, self._devices_kw, self._since, self._provoked_at = kw, devices_kw, now, math.inf
            self._changes += 1
            return False
        if self._devices_kw is None:
            self._devices_kw = devices_kw
        if abs(devices_kw - self._devices_kw) > self._provoking_kw:
            self._provoked_at = min(self._provoked_at, now)
        return now - self._provoked_at >= self._patience_s or now - self._since >= self._allowed_still_s()

    def _allowed_still_s(self) -> float:
        lively = self._changes > LIVELY_CHANGES and self._longest_still_s < self._patience_s
        return max(self._patience_s, 3 * self._longest_still_s) if lively else math.inf
