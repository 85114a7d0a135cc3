"""One cycle: believe, learn, plan, follow, calm, guard. Runtime, bench and back-test all call it."""

from dataclasses import dataclass
from datetime import datetime

from edge.control.follower import follow
from edge.control.glimpse import Glimpse
from edge.control.guard import guard
from edge.control.observer import IGNORING, Observer
from edge.control.outlook import Outlook
from edge.control.pace import Pace
from edge.control.planner import Planner
from edge.control.schedule import Mode, Schedule
from edge.control.steadiness import Steadiness
from edge.devices import Setpoint, Snapshot
from edge.policies import Plan
from edge.series.series import Series
from edge.site.schema import Site

CLOCK_JUMP_S = 30.0


@dataclass(frozen=True, slots=True)
class Decision:
    setpoints: dict[str, Setpoint]  # for every battery and curtailable PV inverter
    mode: Mode
    cause: str | None  # why the mode is not the site's policy
    problems: dict[str, str]  # by device
    resend: frozenset[str] = frozenset()  # devices to be told again, although nothing changed
    new_plan: Plan | None = None
    clock_jump_s: float = 0.0

    @property
    def distrusted(self) -> set[str]:
        """Devices whose reading says nothing true about the present."""
        return {name for name, problem in self.problems.items() if problem != IGNORING}


class Controller:
    """With no planner, its policy is self-consumption. Steps begin on the local clock, or at `origin`."""

    def __init__(
        self,
        site: Site,
        planner: Planner | None,
        prices: Series | None = None,
        *,
        pace: Pace | None = None,
        origin: float | None = None,
        dry_run: bool = False,
    ) -> None:
        self.pace = pace = pace or Pace.live(site)
        self.outlook = Outlook(site, pace.cycle_s)
        self.schedule = Schedule(site, planner, self.outlook, prices)
        self._site = site
        self._plans = planner is not None
        self._origin = origin
        self._dry_run = dry_run
        self._observer = Observer(site, pace)
        self._glimpse = Glimpse(pace)
        self._steadiness = Steadiness(site, pace)
        self._controlled = [*site.batteries, *site.safe_pv_caps_kw]
        self._clock_offset: float | None = None

    def step(self, snapshot: Snapshot) -> Decision:
        now = snapshot.time if snapshot.steady_time is None else snapshot.steady_time
        jump_s = self._clock_jump_s(snapshot.time - now)
        view = self._observer.observe(snapshot, now)
        problems = self._observer.problems
        mode: Mode
        if view is None:
            meter = self._site.meter[0]
            mode, cause = "safe_state", f"the meter {meter!r} cannot be trusted: {problems[meter]}"
            setpoints, new_plan = self.safe_setpoints("the meter cannot be trusted"), None
        else:
            step_start = self._step_start(snapshot.time)
            self.outlook.observe(view, step_start)
            new_plan = self.schedule.update(view, step_start, now)
            mode, aim = self.schedule.aim(snapshot.time)
            cause = self.schedule.problem or "there is no plan yet"
            wanted = follow(view, aim)
            if self._plans:
                wanted = dict(self._glimpse.adjust(view, aim, wanted, now))
            guarded = guard(view, self._steadiness.calm(view, wanted, now))
            setpoints = {
                name: guarded.get(name) or Setpoint(None, f"safe state: {problems[name]}")
                for name in self._controlled
            }
        resend = frozenset(
            name
            for name in self._observer.astray
            if name in setpoints and (setpoints[name].limit or self._steadiness.may_write(name, now))
        )
        self._observer.ordered({} if self._dry_run else setpoints)
        self._steadiness.record(setpoints, resend, now)
        as_wanted = mode == ("mpc" if self._plans else "self_consumption")
        return Decision(setpoints, mode, None if as_wanted else cause, problems, resend, new_plan, jump_s)

    def lease_s(self, name: str) -> float:
        """How long a device's last setpoint may hold without being renewed."""
        return self._observer.lease_s(name)

    def succeed(self, earlier: "Controller") -> None:
        """Carry on from the controller of an earlier version of the site."""
        self.outlook.restore(earlier.outlook.state())
        kinds = [{name: each.kind for name, each in one._site.devices.items()} for one in (self, earlier)]
        if kinds[0] == kinds[1] and self._plans:
            self.schedule.plan = earlier.schedule.plan
        orders = earlier._steadiness.last
        self._observer.ordered({name: orders[name] for name in self._controlled if name in orders})

    def safe_setpoints(self, cause: str) -> dict[str, Setpoint]:
        return dict.fromkeys(self._controlled, Setpoint(None, f"safe state: {cause}"))

    def _clock_jump_s(self, offset: float) -> float:
        jump_s = 0.0 if self._clock_offset is None else offset - self._clock_offset
        self._clock_offset = offset
        if abs(jump_s) < CLOCK_JUMP_S:
            return 0.0
        self.schedule.forget_plan()
        return jump_s

    def _step_start(self, time: float) -> float:
        origin = self._origin
        if origin is None:
            offset = datetime.fromtimestamp(time, self._site.zone).utcoffset()
            origin = -offset.total_seconds() if offset else 0.0
        step_s = self._site.horizon.step
        return origin + (time - origin) // step_s * step_s
