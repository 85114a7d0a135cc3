"""Runs the controller over a series, on the plant's physics, with no protocol between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from edge.control import Controller
from edge.control.pace import Pace
from edge.control.planner import InlinePlanner
from edge.devices import Snapshot
from edge.policies import Policy
from edge.runtime.forecast_plugins import forecasters_for
from edge.series.series import Series
from edge.site.schema import Site
from hil.bill import Bill
from hil.car_park import CarPark, teach
from hil.judge import Breach, Judge
from hil.period import Period, after_local_days
from hil.plant import Plant, Traits
from hil.trace import Trace
from hil.visits import CarVisit

Progress = Callable[[float], None]


@dataclass
class Backtest:
    period: Period
    trace: Trace
    cost: float = 0.0  # the bill, with any fuel; no wear
    final_soc: dict[str, float] = field(default_factory=dict)
    violations: list[Breach] = field(default_factory=list)
    unavoidable: list[Breach] = field(default_factory=list)
    fallbacks: dict[float, str] = field(default_factory=dict)  # the cause, by the step's start
    solve_seconds: list[float] = field(default_factory=list)
    notes: dict[str, float] = field(default_factory=dict)  # what the bill does not show


def run_backtest(
    site: Site,
    series: Series,
    start: float,
    days: int,
    policy: Policy | None,
    progress: Progress = lambda _: None,
    *,
    visits: Sequence[CarVisit] = (),
) -> Backtest:
    """With no policy, the site self-consumes. Rows and visits before `start` are the controller's history."""
    period = Period.of(site, series, start, after_local_days(site, start, days), visits=visits)
    return replay(site, period, policy, progress)


def replay(
    site: Site, period: Period, policy: Policy | None, progress: Progress = lambda _: None
) -> Backtest:
    start, row_s = period.start, period.row_s
    plant = Plant(site, dict.fromkeys((*site.pvs, *site.loads), Traits(reports_available=True)))
    planner = InlinePlanner(site, policy) if policy else None
    controller = Controller(site, planner, period.series, pace=Pace.replay(row_s), origin=start)
    controller.outlook.use_forecasters(forecasters_for(site))
    controller.learn_series(period.series, start)
    teach(controller, period.earlier_visits)
    judge, bill, park = (
        Judge(plant, min(site.control.cycle, row_s)),
        Bill(site, period),
        CarPark(plant, period.visits),
    )
    result = Backtest(period, Trace(plant, start, site.horizon.step))
    shed_kwh = 0.0

    for row, (load_kw, pv_kw) in enumerate(zip(period.load_kw, period.pv_kw, strict=True)):
        time = start + row * row_s
        period.surround(plant, row)
        park.update(time)
        plant.observe(time, load_kw, pv_kw)
        decision = controller.step(
            Snapshot(time, {name: each.report for name, each in plant.devices.items()})
        )
        for name, setpoint in decision.setpoints.items():
            plant.devices[name].command(setpoint.kw, phases=setpoint.phases, kvar=setpoint.kvar)
        judge.advance(time, row_s)
        bill.meter(plant, time, row_s)
        result.trace.add(time, row_s)
        shed_kwh += sum(load.demand_kw - load.kw for load in plant.curtailables.values()) * row_s / 3600
        if decision.new_plan:
            result.solve_seconds += decision.new_plan.solve_seconds
        if decision.cause:
            result.fallbacks[time - (time - start) % site.horizon.step] = decision.cause
        if row % 64 == 0:
            progress(row / len(period.load_kw))

    result.cost = bill.total
    result.final_soc = {name: battery.soc for name, battery in plant.batteries.items()}
    result.violations, result.unavoidable = judge.violations, judge.unavoidable
    notes = (
        (park.cars, "kWh that cars wanted", sum(car.kwh for car in park.cars)),
        (park.cars, "kWh delivered to cars", sum(car.taken_kwh for car in park.cars)),
        (plant.curtailables, "kWh shed", shed_kwh),
        (plant.generators, "cost of fuel", bill.fuel),
        (bill.peaks_kw, "kW of the highest monthly peak", max(bill.peaks_kw, default=0.0)),
    )
    result.notes = {label: value for applies, label, value in notes if applies}
    return result
