"""Turns a snapshot into a view: which devices to believe, and what the load is."""

from collections.abc import Mapping

from edge.control.load_estimate import LoadEstimate
from edge.control.pace import Pace
from edge.control.tracking import BatteryTracker, PvTracker, Tracker
from edge.control.trust import MeterWatch, max_age_s, why_absent, why_implausible
from edge.control.view import View
from edge.devices import Reading, Setpoint, Snapshot
from edge.site.schema import Site

IGNORING = "it ignores its setpoint"
INSIDE = 0.003  # of a limit: room for the noise in readings
MARGIN = 0.003  # of a limit, or of the site's scale where that is zero
PROBATION_S = 8.0  # a wrong scale looks right whenever the power passes through zero
MOST_LATE = 30  # cycles: an older reading counts as this old


class Observer:
    def __init__(self, site: Site, pace: Pace) -> None:
        self.problems: dict[str, str] = {}
        self._site = site
        self._pace = pace
        self._max_ages = {
            name: max_age_s(site, device, pace.cycle_s) for name, device in site.devices.items()
        }
        self._most_late = min(int(max(self._max_ages.values()) / pace.cycle_s), MOST_LATE)
        span = pace.lag_cycles + self._most_late + 2
        self._batteries = {name: BatteryTracker(each, pace, span) for name, each in site.batteries.items()}
        self._pvs = {name: PvTracker(site, name, pace, span) for name in site.pvs}
        self._trackers: dict[str, Tracker] = {**self._batteries, **self._pvs}
        self._meter_name = site.meter[0]
        self._meter = MeterWatch(site, pace.cycle_s)
        self._load = LoadEstimate(pace.lag_cycles, site.scale_kw)
        self._trusted: list[str] = []
        self._strained = 0
        self._doubts: dict[str, tuple[float, str]] = {}  # until when, and why

    @property
    def astray(self) -> list[str]:
        """Devices that may have lost their order."""
        return [name for name in self._trusted if self._trackers[name].resend]

    def observe(self, snapshot: Snapshot, now: float) -> View | None:
        """None if the meter cannot be trusted. `problems` then says why, as for any other device."""
        self.problems = {}
        range_kw = self._range_kw()
        scale_kw = self._site.scale_kw
        margin_kw = (
            0.0 if self._pace.exact else MARGIN * min(scale_kw, *(abs(kw) or scale_kw for kw in range_kw))
        )
        strain = _strain(snapshot.readings.get(self._meter_name), range_kw, 2 * margin_kw)
        self._strained = self._strained + 1 if strain and not self._pace.exact else 0
        if self._strained:
            for tracker in self._trackers.values():
                tracker.urge(now)
        readings = {name: each for name in self._site.devices if (each := self._checked(name, snapshot, now))}
        if (trusted := [name for name in self._trackers if name in readings]) != self._trusted:
            for name in set(trusted) - set(self._trusted):
                self._trackers[name].response.restart()
            self._trusted = trusted
            self._meter.restart()
            self._load.restart()
        batteries = {n: each.view(now, readings[n]) for n, each in self._batteries.items() if n in readings}
        pvs = {name: each.view(now, readings[name]) for name, each in self._pvs.items() if name in readings}
        self.problems |= {name: IGNORING for name in trusted if self._trackers[name].ignoring}

        meter = readings.get(self._meter_name)
        devices_kw = sum(readings[name].kw or 0.0 for name in trusted)
        if meter is None:
            self._meter.forget()
        elif not self._pace.exact and self._meter.is_frozen(now - meter.age_s, meter.kw or 0.0, devices_kw):
            self.problems[self._meter_name], meter = "its reading is frozen", None
        if meter is None:
            self._load.restart()
            return None
        late = min(int(meter.age_s / self._pace.cycle_s), self._most_late)
        courses = [self._trackers[name].course for name in trusted]
        self._load.update(meter.kw or 0.0, late, courses, news=self._meter.changed, strain=strain)
        offset_kw = sum(self._batteries[name].offset_kw for name in batteries)
        return View(
            self._site,
            snapshot.time,
            range_kw,
            margin_kw,
            self._strained,
            self._load.kw,
            self._load.slow_kw,
            offset_kw,
            batteries,
            pvs,
        )

    def ordered(self, setpoints: Mapping[str, Setpoint]) -> None:
        for name, setpoint in setpoints.items():
            self._trackers[name].ordered(setpoint.kw)

    def lease_s(self, name: str) -> float:
        """How long a device's last setpoint may hold without being renewed."""
        return self._batteries[name].lease_s() if name in self._batteries else self._pace.lease_s

    def _range_kw(self) -> tuple[float, float]:
        lowest_kw, highest_kw = self._site.grid.range_kw
        kept = 1.0 if self._pace.exact else 1 - INSIDE
        return kept * lowest_kw, kept * highest_kw

    def _checked(self, name: str, snapshot: Snapshot, now: float) -> Reading | None:
        device, reading = self._site.devices[name], snapshot.readings.get(name)
        problem = why_absent(device, reading, self._max_ages[name])
        if reading and not problem and not self._pace.exact:
            problem = self._why_suspect(name, reading, now)
        if problem:
            self.problems[name] = problem
        return None if problem else reading

    def _why_suspect(self, name: str, reading: Reading, now: float) -> str | None:
        if problem := why_implausible(self._site, self._site.devices[name], reading):
            self._doubts[name] = (now + PROBATION_S, problem)
        if name in self._doubts and now < self._doubts[name][0]:
            return self._doubts[name][1]
        if name in self._trackers and self._trackers[name].is_resting(now, reading.kw or 0.0):
            return IGNORING
        if name in self._batteries and self._batteries[name].soc_jumped(now, reading.soc or 0.0):
            return "its state of charge jumped"
        return None


def _strain(meter: Reading | None, range_kw: tuple[float, float], margin_kw: float) -> int:
    kw = (meter.kw or 0.0) if meter else 0.0
    return (kw > range_kw[1] + margin_kw) - (kw < range_kw[0] - margin_kw)
