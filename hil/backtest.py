"""Runs the controller over a series, on the plant's physics, with no protocol between them."""

from collections.abc import Callable
from dataclasses import dataclass, field

from edge.control import Controller
from edge.control.pace import Pace
from edge.control.planner import InlinePlanner
from edge.devices import Snapshot
from edge.policies import Policy
from edge.series.series import Series
from edge.site.schema import Site
from hil.judge import Breach, Judge
from hil.period import Period, after_local_days
from hil.plant import Plant, Traits
from hil.trace import Trace


@dataclass
class Backtest:
    period: Period
    trace: Trace
    cost: float = 0.0  # the bill alone
    final_soc: dict[str, float] = field(default_factory=dict)
    violations: list[Breach] = field(default_factory=list)
    unavoidable: list[Breach] = field(default_factory=list)
    fallbacks: dict[float, str] = field(default_factory=dict)  # the cause, by the step's start
    solve_seconds: list[float] = field(default_factory=list)


def run_backtest(
    site: Site,
    series: Series,
    start: float,
    days: int,
    policy: Policy | None,
    progress: Callable[[float], None] = lambda _: None,
) -> Backtest:
    """With no policy, the site self-consumes. Rows before `start` are the controller's history."""
    period = Period.of(site, series, start, after_local_days(site, start, days))
    plant = Plant(site, dict.fromkeys(site.pvs, Traits(reports_available=True)))
    planner = InlinePlanner(site, policy) if policy else None
    controller = Controller(site, planner, series, pace=Pace.replay(period.row_s), origin=start)
    controller.outlook.learn_series(series, start)
    judge = Judge(plant, min(site.control.cycle, period.row_s))
    result = Backtest(period, Trace(plant, start, site.horizon.step))

    for row, (load_kw, pv_kw) in enumerate(zip(period.load_kw, period.pv_kw, strict=True)):
        time = start + row * period.row_s
        plant.observe(time, load_kw, pv_kw)
        decision = controller.step(
            Snapshot(time, {name: each.report for name, each in plant.devices.items()})
        )
        for name, setpoint in decision.setpoints.items():
            plant.devices[name].command(setpoint.kw)
        judge.advance(time, period.row_s)
        result.cost += period.cost(row, plant.grid_kw, period.row_s)
        result.trace.add(time, period.row_s)
        if decision.new_plan:
            result.solve_seconds += decision.new_plan.solve_seconds
        if decision.cause:
            result.fallbacks[time - (time - start) % site.horizon.step] = decision.cause
        if row % 64 == 0:
            progress(row / len(period.load_kw))

    result.final_soc = {name: battery.soc for name, battery in plant.batteries.items()}
    result.violations, result.unavoidable = judge.violations, judge.unavoidable
    return result
