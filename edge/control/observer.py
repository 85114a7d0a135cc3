"""Turns a snapshot into a view: which devices to believe, and what the load is."""

from collections.abc import Mapping

from edge.control.load_estimate import LoadEstimate
from edge.control.pace import Pace
from edge.control.tracking import BatteryTracker, PvTracker, Tracker
from edge.control.trust import MeterWatch, max_age_s, why_absent, why_implausible
from edge.control.view import BatteryView, PvView, View
from edge.devices import Reading, Setpoint, Snapshot
from edge.site.schema import Site

IGNORING = "it ignores its setpoint"
STRAIN = 0.005  # of the site's scale, beyond a limit of the connection


class Observer:
    def __init__(self, site: Site, pace: Pace) -> None:
        self.problems: dict[str, str] = {}
        self._site = site
        self._live = not pace.exact
        cycle_s = pace.cycle_s
        self._max_ages = {name: max_age_s(site, device, cycle_s) for name, device in site.devices.items()}
        self._batteries = {name: BatteryTracker(each, pace) for name, each in site.batteries.items()}
        self._pvs = {name: PvTracker(site, name, pace) for name in site.pvs}
        self._trackers: dict[str, Tracker] = {**self._batteries, **self._pvs}
        self._meter_name = site.meter[0]
        self._meter = MeterWatch(site, cycle_s)
        self._load = LoadEstimate(cycle_s, pace.lag_s, self._max_ages[self._meter_name], site.scale_kw)
        self._trusted: list[str] = []
        self._load_kw: float | None = None

    @property
    def astray(self) -> list[str]:
        """Devices that may have lost their order."""
        return [name for name in self._trusted if self._trackers[name].resend]

    def observe(self, snapshot: Snapshot, now: float) -> View | None:
        """None if the meter cannot be trusted. `problems` then says why, as for any other device."""
        self.problems = {}
        if self._is_strained(snapshot.readings.get(self._meter_name)):
            for tracker in self._trackers.values():
                tracker.urge(now)
        readings = {name: each for name in self._site.devices if (each := self._checked(name, snapshot, now))}
        batteries = {n: each.view(now, readings[n]) for n, each in self._batteries.items() if n in readings}
        pvs = {name: each.view(now, readings[name]) for name, each in self._pvs.items() if name in readings}
        if (trusted := [*batteries, *pvs]) != self._trusted:
            self._trusted = trusted
            self._meter.restart()
            self._restart_load()
        for name in trusted:
            if self._trackers[name].ignoring:
                self.problems[name] = IGNORING

        devices_kw = sum(each.kw for each in batteries.values()) + sum(each.kw for each in pvs.values())
        meter = readings.get(self._meter_name)
        if meter and self._live and self._meter.is_frozen(now, meter.kw or 0.0, devices_kw):
            self.problems[self._meter_name], meter = "its reading is frozen", None
        if meter is None:
            self._restart_load()
            return None
        return self._view(snapshot.time, meter, devices_kw, batteries, pvs)

    def ordered(self, setpoints: Mapping[str, Setpoint], view: View | None) -> None:
        change_kw = 0.0
        for name, setpoint in setpoints.items():
            old_kw, self._trackers[name].order_kw = self._trackers[name].order_kw, setpoint.kw
            if view is None or setpoint.kw is None:
                continue
            if battery := view.batteries.get(name):
                change_kw += setpoint.kw - (battery.kw if old_kw is None else old_kw)
            elif pv := view.pvs.get(name):
                sun_kw = -self._site.pvs[name].rated_kw if pv.hidden else -pv.available_kw
                change_kw += max(setpoint.kw, sun_kw) - (pv.kw if old_kw is None else max(old_kw, sun_kw))
        self._load.ordered(change_kw)

    def _is_strained(self, meter: Reading | None) -> bool:
        lowest_kw, highest_kw = self._site.grid.range_kw
        margin_kw = STRAIN * self._site.scale_kw
        return meter is not None and not lowest_kw - margin_kw <= (meter.kw or 0.0) <= highest_kw + margin_kw

    def _checked(self, name: str, snapshot: Snapshot, now: float) -> Reading | None:
        device, reading = self._site.devices[name], snapshot.readings.get(name)
        problem = why_absent(device, reading, self._max_ages[name])
        if reading and not problem and self._live:
            problem = why_implausible(self._site, device, reading) or self._why_suspect(name, reading, now)
        if problem:
            self.problems[name] = problem
        return None if problem else reading

    def _why_suspect(self, name: str, reading: Reading, now: float) -> str | None:
        if name in self._trackers and self._trackers[name].is_resting(now, reading.kw or 0.0):
            return IGNORING
        if name in self._batteries and self._batteries[name].soc_jumped(now, reading.soc or 0.0):
            return "its state of charge jumped"
        return None

    def _restart_load(self) -> None:
        self._load.restart()
        self._load_kw = None

    def _view(
        self,
        time: float,
        meter: Reading,
        devices_kw: float,
        batteries: dict[str, BatteryView],
        pvs: dict[str, PvView],
    ) -> View:
        unreported = [self._trackers[name].unreported_kw for name in self._trusted] if self._live else []
        learn = not any(self._trackers[name].ignoring for name in self._trusted)
        news = self._meter.changed
        metered_kw = self._load.update(meter.kw or 0.0, meter.age_s, devices_kw, news=news, learn=learn)
        # A move that a device made but did not report is not a change of load.
        lowest_kw = metered_kw - sum(kw for kw in unreported if kw > 0)
        highest_kw = metered_kw - sum(kw for kw in unreported if kw < 0)
        self._load_kw = min(
            max(metered_kw if self._load_kw is None else self._load_kw, lowest_kw), highest_kw
        )
        offset_kw = sum(self._batteries[name].offset_kw for name in batteries)
        return View(self._site, time, self._load_kw, metered_kw, offset_kw, batteries, pvs)
