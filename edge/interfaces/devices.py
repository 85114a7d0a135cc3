"""Each device's state, health and setpoint, with the reason in plain words."""

import math
from datetime import datetime
from typing import Literal

import numpy as np

from edge.devices import Reading, Setpoint
from edge.interfaces.commands import manual_range_kw
from edge.interfaces.documents import Car, Control, DeviceState, Measurement, Order
from edge.interfaces.standing import Standing
from edge.policies.directed import RULE_BASED
from edge.runtime.runtime import Runtime
from edge.store.tables import storable

IDLE = 0.02  # of a device's rating


def device_state(runtime: Runtime, standing: Standing, name: str) -> DeviceState:
    device, worker, decision = runtime.site.devices[name], runtime.workers.get(name), runtime.decision
    reading = runtime.snapshot.readings.get(name)
    link_problem = worker.problem if worker else None
    doubt = decision.problems.get(name) if decision else None
    health: Literal["ok", "starting", "faulty", "offline"]
    if link_problem:
        health = "offline" if doubt or reading is None else "faulty"
    else:
        health = "starting" if reading is None else "faulty" if doubt else "ok"
    problem = link_problem or doubt
    return DeviceState(
        name=name,
        kind=device.kind,
        protocol=device.link.protocol if device.link else None,
        identity=storable(worker.status.identity) or None if worker and worker.status else None,
        health=health,
        problem=problem and storable(problem),
        measurement=_measurement(reading) if reading else None,
        control=_control(runtime, standing, name) if name in runtime.site.safe_kw else None,
    )


def moment(runtime: Runtime, time: float) -> datetime:
    return datetime.fromtimestamp(round(time), runtime.site.zone)


def _number(value: float | None, digits: int = 3) -> float | None:
    return round(value, digits) + 0.0 if value is not None and math.isfinite(value) else None


def _measurement(reading: Reading) -> Measurement:
    return Measurement(
        kw=0.0 if reading.asleep else _number(reading.kw),
        age_s=round(reading.age_s, 1),
        soc=_number(reading.soc, 4),
        available_kw=_number(reading.available_kw),
        kvar=_number(reading.kvar),
        currents_a=[_number(each) for each in reading.currents_a] if reading.currents_a else None,
        temperature_c=_number(reading.temperature_c),
        plugged=reading.plugged,
    )


def _control(runtime: Runtime, standing: Standing, name: str) -> Control:
    director, worker = runtime.controller.director, runtime.workers.get(name)
    setpoint = runtime.decision.setpoints.get(name) if runtime.decision else None
    left_s = director.until(name) - runtime.clock.steady()
    lowest_kw, highest_kw = manual_range_kw(runtime.site.powered[name])
    return Control(
        setpoint=Order(kw=_number(setpoint.kw), why=_why(runtime, name, setpoint), limit=setpoint.limit)
        if setpoint
        else None,
        policy=director.owners[name],
        min_kw=round(lowest_kw, 6) + 0.0,
        max_kw=round(highest_kw, 6),
        manual_kw=director.manual_kw.get(name),
        manual_until=moment(runtime, runtime.clock.utc() + left_s) if math.isfinite(left_s) else None,
        backup_soc=director.backup_soc.get(name),
        mode=director.modes.get(name),
        car=_car(runtime, name),
        asked=standing.charging.get(name),
        has_timer=worker.status.has_timer if worker and worker.status else None,
    )


def _car(runtime: Runtime, name: str) -> Car | None:
    if (car := runtime.controller.flexibility.cars.at.get(name)) is None:
        return None
    return Car(
        taken_kwh=round(car.taken_kwh, 3),
        missing_kwh=round(car.missing_kwh, 3),
        departure=moment(runtime, car.departure) if car.departure > car.arrival else None,
    )


def _why(runtime: Runtime, name: str, setpoint: Setpoint) -> str:
    pv = runtime.site.pvs.get(name)
    if pv and setpoint.kw == -pv.rated_kw and setpoint.reason.startswith("capped"):
        return "not curtailed"
    parts = [setpoint.reason]
    if setpoint.limit:
        parts.append(f"limited by the {setpoint.limit}")
    elif setpoint.kw is not None and (coming := _next_move(runtime, name, setpoint.kw)):
        parts.append(coming)
    return "; ".join(parts)


def _next_move(runtime: Runtime, name: str, kw: float) -> str | None:
    """What the plan has a battery, car or load do next, which is often why it does this now."""
    site, controller = runtime.site, runtime.controller
    plan, stores = controller.schedule.plan, name in site.batteries
    is_planned = controller.director.owners[name] not in RULE_BASED and name not in site.pvs
    if not (plan and is_planned and name in plan.device_kw) or (
        name in site.chargers and not _car(runtime, name)
    ):
        return None
    if (step := plan.step_at(runtime.snapshot.time)) is None:
        return None
    idle_kw, planned_kw = IDLE * site.powered[name].rated_kw, plan.device_kw[name]
    moves = np.flatnonzero((np.abs(planned_kw) > idle_kw) & (np.sign(planned_kw) * kw <= idle_kw))
    if not (later := moves[moves > step]).size:
        return None
    ahead, at = plan.situation, int(later[0])
    verb = ("charges" if planned_kw[at] > 0 else "discharges") if stores or name in site.chargers else "runs"
    if plan.grid_kw[at] < -idle_kw:
        price = f"export earns {ahead.export_price[at]:z.3f}"
    elif planned_kw[at] > 0 and plan.grid_kw[at] < idle_kw and ahead.pv_kw:
        price = "there is power to spare"
    else:
        price = f"import costs {ahead.import_price[at]:z.3f}"
    return f"it {verb} at {moment(runtime, ahead.start + at * ahead.step_s):%H:%M}, when {price}"
