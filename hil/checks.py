"""Holds a run to its scenario's checks. All but `mode` look at the plant, not at what the controller says."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from edge.fields import format_duration
from hil.bench import Bench
from hil.plant import Plant
from hil.scenario import (
    Check,
    Cost,
    Energy,
    ModeIs,
    NoViolation,
    Power,
    Reversals,
    SafeState,
    Soc,
    Starts,
    Writes,
    bounds_of,
)

FLOWING = 0.002  # of the site's scale
CAP_TOLERANCE = 0.01  # of the rating


@dataclass(frozen=True)
class Verdict:
    name: str
    passed: bool
    detail: str


class Checker:
    """It keeps no history, so a run may be as long as it likes."""

    def __init__(self, check: Check) -> None:
        self._check = check
        self._cycles = 0
        self._failure: str | None = None
        self._lowest, self._highest = math.inf, -math.inf
        self._before = self._total = self._direction = 0.0

    def observe(self, bench: Bench) -> None:
        check, elapsed_s = self._check, bench.elapsed_s
        total = self._running_total(bench)
        change, self._before = total - self._before, total
        if check.start <= elapsed_s < (check.end or math.inf):
            self._cycles += 1
            self._total += change
            if (failure := self._failure_now(bench)) and not self._failure:
                self._failure = f"at {format_duration(elapsed_s)}: {failure}"

    def verdict(self, bench: Bench) -> Verdict:
        check = self._check
        if not self._cycles:
            passed, detail = False, "no cycle fell in its time"
        elif isinstance(check, NoViolation):
            passed, detail = _violations(check, bench)
        elif isinstance(check, Energy):
            passed, detail = _is_within(check, self._total), f"{self._total:z.3f}"
        elif isinstance(check, Writes | Reversals | Starts | Cost):
            passed, detail = self._total <= check.max, f"{round(self._total, 4):g}"
        else:
            seen = (
                f"{self._lowest:z.3f} to {self._highest:z.3f}"
                if self._lowest <= self._highest
                else "throughout"
            )
            passed, detail = self._failure is None, self._failure or seen
        return Verdict(check.name or _title(check), passed, detail)

    def _running_total(self, bench: Bench) -> float:
        check, plant = self._check, bench.plant
        if isinstance(check, Writes):
            return plant.devices[check.device].orders_changed
        if isinstance(check, Reversals):
            kw = _power_kw(plant, check.device)
            if abs(kw) > FLOWING * plant.site.scale_kw:
                turned, self._direction = kw * self._direction < 0, kw
                return self._before + turned
            return self._before
        if isinstance(check, Energy):
            return self._before + _power_kw(plant, check.device) * bench.setup.cycle_s / 3600
        if isinstance(check, Starts):
            was_on, self._direction = (
                self._direction,
                abs(_power_kw(plant, check.device)) > FLOWING * plant.site.scale_kw,
            )
            return self._before + (self._direction and not was_on)
        return bench.cost if isinstance(check, Cost) else 0.0

    def _failure_now(self, bench: Bench) -> str | None:
        check, plant = self._check, bench.plant
        if isinstance(check, Power | Soc):
            value = (
                _power_kw(plant, check.device)
                if isinstance(check, Power)
                else plant.batteries[check.device].soc
            )
            self._lowest, self._highest = min(self._lowest, value), max(self._highest, value)
            if not _is_within(check, value):
                return f"it is {value:z.3f}"
        elif isinstance(check, SafeState):
            unsafe = [name for name in unsafe_devices(plant) if check.device in (None, name)]
            return f"{', '.join(unsafe)} still had a setpoint" if unsafe else None
        elif isinstance(check, ModeIs):
            decision = bench.pilot.decision if bench.pilot else None
            if decision is None:
                return "the bench's own controller is not running"
            if decision.mode != check.mode:
                return f"it is {decision.mode}" + (f", because {decision.cause}" if decision.cause else "")
        return None


def unsafe_devices(plant: Plant) -> list[str]:
    """Emulated devices that are not in their own mode, or whose cap is above their safe one."""
    unsafe = []
    for name, safe_kw in plant.site.safe_kw.items():
        order_kw, rated_kw = plant.devices[name].order_kw, plant.site.powered[name].rated_kw
        if safe_kw is None:
            safe = order_kw is None
        else:
            safe = (rated_kw if order_kw is None else abs(order_kw)) <= abs(
                safe_kw
            ) + CAP_TOLERANCE * rated_kw
        if not (safe or plant.devices[name].real):
            unsafe.append(name)
    return unsafe


def _is_within(check: Power | Soc | Energy, value: float) -> bool:
    least, most = bounds_of(check)
    return (least is None or value >= least - 1e-9) and (most is None or value <= most + 1e-9)


def _power_kw(plant: Plant, name: str) -> float:
    return plant.grid_kw if name == plant.meter.name else plant.devices[name].kw


def _violations(check: NoViolation, bench: Bench) -> tuple[bool, str]:
    start = bench.setup.start
    found = [
        f"{each.limit} from {format_duration(each.start - start)} for {each.seconds:.4g}s"
        for each in bench.judge.violations
        if each.start - start < (check.end or math.inf) and each.start - start + each.seconds > check.start
    ]
    apart = f"; {count} that nothing could prevent" if (count := len(bench.judge.unavoidable)) else ""
    return not found, f"{', '.join(found[:3]) or 'none'}{', and more' if found[3:] else ''}{apart}"


def _title(check: Check) -> str:
    values = check.model_dump(exclude={"name", "check", "start", "end", "device", "mode"}, exclude_none=True)
    words = [check.check.replace("_", " "), getattr(check, "device", None), getattr(check, "mode", None)]
    words += [f"{key} {value:g}" for key, value in values.items()]
    words += [f"from {format_duration(check.start)}"] if check.start else []
    words += [f"to {format_duration(check.end)}"] if check.end else []
    return " ".join(filter(None, words))


async def run_checks(bench: Bench, progress: Callable[[float], None] = lambda _: None) -> list[Verdict]:
    """Run a started bench to its end."""
    checkers = [Checker(check) for check in bench.setup.scenario.checks]

    def after_cycle(_: Bench) -> None:
        for checker in checkers:
            checker.observe(bench)
        progress(bench.elapsed_s / bench.setup.scenario.duration)

    await bench.run(after_cycle)
    return [checker.verdict(bench) for checker in checkers]
