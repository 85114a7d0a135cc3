"""Turns a snapshot into a view: which devices to believe, what the load is, and which limits hold."""

from collections.abc import Mapping

from edge.control.circuits import Circuit, CircuitWatch
from edge.control.director import Director
from edge.control.flexible.tracking import FlexibleTracker
from edge.control.load_estimate import LoadEstimate
from edge.control.pace import Pace
from edge.control.response import Course
from edge.control.tracking import BatteryTracker, PvTracker, Tracker
from edge.control.trust import (
    MeterWatch,
    Probation,
    max_age_s,
    why_absent,
    why_implausible,
    without_non_numbers,
)
from edge.control.view import View
from edge.devices import Reading, Setpoint, Snapshot
from edge.site.schema import Site

IGNORING = "it ignores its setpoint"
INSIDE = 0.003  # of a limit: room for the noise in readings
MARGIN = 0.003  # of a limit, or of the site's scale where that is zero
MOST_LATE = 30  # cycles: an older reading counts as this old
EARLY_S = 5.0  # a timed limit is met when it begins, not after


class Observer:
    def __init__(self, site: Site, pace: Pace, director: Director) -> None:
        self.problems: dict[str, str] = {}
        self.readings: dict[str, Reading] = {}  # those that are trusted
        self._site = site
        self._pace = pace
        self._director = director
        self._kept = 1.0 if pace.exact else 1 - INSIDE
        self._max_ages = {name: max_age_s(site, each, pace.cycle_s) for name, each in site.devices.items()}
        self._most_late = min(int(max(self._max_ages.values()) / pace.cycle_s), MOST_LATE)
        self._span = span = pace.lag_cycles + self._most_late + 2
        self._batteries = {name: BatteryTracker(each, pace, span) for name, each in site.batteries.items()}
        self._pvs = {name: PvTracker(site, name, pace, span) for name in site.pvs}
        self._flexible = {
            name: FlexibleTracker(site.powered[name], site.safe_kw[name], pace, span)
            for name in (*site.chargers, *site.loads, *site.generators)
        }
        self._trackers: dict[str, Tracker] = {**self._batteries, **self._pvs, **self._flexible}
        self._meter_name = site.meter[0]
        self._meter = MeterWatch(site, pace.cycle_s)
        self._load = LoadEstimate(pace.lag_cycles, site.scale_kw)
        self._circuits = CircuitWatch(site, pace.lag_cycles, self._kept)
        self._trusted: list[str] = []
        self._strained = 0
        self._islanded = False
        self._probations = {name: Probation(lengthens=name != self._meter_name) for name in site.devices}

    @property
    def astray(self) -> list[str]:
        """Devices that may have lost their order."""
        return [name for name in self._trusted if self._trackers[name].resend]

    def observe(self, snapshot: Snapshot, now: float) -> View | None:
        """None if the meter cannot be trusted. `problems` then says why, as for any other device."""
        view = self._limits(snapshot.time, snapshot.readings.get(self._meter_name) or Reading())
        strain = self._feel_strain(view, snapshot.readings.get(self._meter_name), now)
        self._trust(snapshot, now, view.islanded)
        readings = self.readings
        view.batteries = {
            name: each.view(now, readings[name], view.islanded, self._director.backup_soc[name])
            for name, each in self._batteries.items()
            if name in readings
        }
        view.pvs = {
            name: each.view(now, readings[name], short=strain > 0)
            for name, each in self._pvs.items()
            if name in readings
        }
        view.flexible = {
            name: each.view(now, readings[name]) for name, each in self._flexible.items() if name in readings
        }
        self.problems |= {name: IGNORING for name in self._trusted if self._trackers[name].ignoring}
        if (meter := self._live_meter(now)) is None:
            self._load.restart()
            return None
        self._estimate_load(meter, strain)
        view.load_kw, view.slow_load_kw = self._load.kw, self._load.slow_kw
        view.offset_kw = (
            0.0 if view.islanded else sum(self._batteries[name].offset_kw for name in view.batteries)
        )
        if self._site.grid.max_current_a or self._site.panels:
            view.circuits = self._loaded_circuits(view, meter)
        return view

    def succeed(self, earlier: "Observer") -> None:
        if self._site.meter == earlier._site.meter:
            self._meter.succeed(earlier._meter)

    def ordered(self, setpoints: Mapping[str, Setpoint]) -> None:
        for name, setpoint in setpoints.items():
            if name in self._flexible:
                self._flexible[name].told(setpoint)
            else:  # in an island a battery forms the grid, whatever it is told
                self._trackers[name].ordered(
                    None if self._islanded and name in self._batteries else setpoint.kw
                )

    def lease_s(self, name: str) -> float:
        """How long a device's last setpoint may hold without being renewed."""
        return self._batteries[name].lease_s() if name in self._batteries else self._pace.lease_s

    def _limits(self, time: float, meter: Reading) -> View:
        grid, scale_kw = self._director.grid, self._site.scale_kw
        lowest_kw, highest_kw = grid.range_kw
        ahead_s = self._pace.cycle_s + (0.0 if self._pace.exact else EARLY_S)
        if grid.limits:
            lowest_kw, highest_kw = grid.range_during_kw(time, time + ahead_s)
        if self._site.coordinator:
            ordered_kw = self._director.orders.limits_kw(self._site, time, time + ahead_s)
            lowest_kw, highest_kw = max(lowest_kw, ordered_kw[0]), min(highest_kw, ordered_kw[1])
        dimmed_kw = meter.import_limit_kw if (meter.import_limit_kw or 0.0) >= 0 else None
        if meter.islanded:
            lowest_kw = highest_kw = 0.0
        elif dimmed_kw is not None:
            highest_kw = min(highest_kw, dimmed_kw)
        margin_kw = (
            0.0
            if self._pace.exact
            else MARGIN * min(scale_kw, -lowest_kw or scale_kw, highest_kw or scale_kw)
        )
        range_kw = (self._kept * lowest_kw, self._kept * highest_kw)
        return View(self._site, time, range_kw, margin_kw, islanded=meter.islanded, dimmed_kw=dimmed_kw)

    def _feel_strain(self, view: View, meter: Reading | None, now: float) -> int:
        """For how many cycles the meter has been beyond the import limit; negative for the export limit."""
        kw = (meter.kw or 0.0) if meter and not self._pace.exact else 0.0
        strain = (kw > view.range_kw[1] + 2 * view.margin_kw) - (kw < view.range_kw[0] - 2 * view.margin_kw)
        view.strained = self._strained = self._strained + 1 if strain else 0
        if strain:
            for tracker in self._trackers.values():
                tracker.urge(now)
        return strain * view.strained

    def _trust(self, snapshot: Snapshot, now: float, islanded: bool) -> None:
        self.problems = {}
        self.readings = {
            name: each for name in self._site.devices if (each := self._checked(name, snapshot, now))
        }
        trusted = [name for name in self._trackers if name in self.readings]
        if trusted != self._trusted or islanded != self._islanded:
            for name in set(trusted) - set(self._trusted):
                self._trackers[name].response.restart()
            self._trusted, self._islanded = trusted, islanded
            self._meter.restart()
            self._load.restart()

    def _live_meter(self, now: float) -> Reading | None:
        meter = self.readings.get(self._meter_name)
        if meter is None or self._islanded:
            self._meter.forget()
        elif not self._pace.exact:
            devices_kw = sum(self.readings[name].kw or 0.0 for name in self._trusted)
            if self._meter.is_frozen(now - meter.age_s, meter.kw or 0.0, devices_kw):
                self.problems[self._meter_name] = "its reading is frozen"
                del self.readings[self._meter_name]
                return None
        return meter

    def _estimate_load(self, meter: Reading, strain: int) -> None:
        if self._islanded:  # the meter is outside the island: the load is what the devices give
            present = [sum(self.readings[name].kw or 0.0 for name in self._trusted)] * self._span
            self._load.restart()
            self._load.update(0.0, 0, [Course(present, present, present)], news=True, strain=0)
            return
        late = min(int(meter.age_s / self._pace.cycle_s), self._most_late)
        courses = [self._trackers[name].course for name in self._trusted]
        self._load.update(meter.kw or 0.0, late, courses, news=self._meter.changed, strain=strain)

    def _loaded_circuits(self, view: View, meter: Reading) -> list[Circuit]:
        site = self._site
        powers: dict[str, tuple[float, int | None]] = {
            name: (each.kw, None) for name, each in view.devices.items()
        }
        powers |= {name: (each.kw, each.phases) for name, each in view.flexible.items()}
        unseen = (site.chargers | site.loads).keys() - powers.keys()
        circuits = self._circuits.circuits(
            view.load_kw, meter.currents_a, powers, {n: site.powered[n].rated_kw for n in unseen}
        )
        return [each for each in circuits if each.panel or not view.islanded]

    def _checked(self, name: str, snapshot: Snapshot, now: float) -> Reading | None:
        device, reading = self._site.devices[name], snapshot.readings.get(name)
        problem = why_absent(device, reading, self._max_ages[name])
        if reading and not problem and not self._pace.exact:
            problem = self._why_suspect(name, reading, now)
        if problem:
            self.problems[name] = problem
        return None if problem or reading is None else without_non_numbers(reading)

    def _why_suspect(self, name: str, reading: Reading, now: float) -> str | None:
        implausible = why_implausible(self._site, self._site.devices[name], reading)
        if problem := self._probations[name].doubt(now, implausible, needed=self._strained > 0):
            return problem
        if name in self._batteries and self._batteries[name].soc_jumped(now, reading.soc or 0.0):
            return "its state of charge jumped"
        if (
            name in self._trackers
            and name not in self._flexible
            and self._trackers[name].is_resting(now, reading.kw or 0.0)
        ):
            return IGNORING
        return None
