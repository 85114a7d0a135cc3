"""A device's or an appliance's numbers for one horizon.

An owner's limits are hard, and are first widened to what can be reached, so a local problem is feasible.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import singledispatch

import numpy as np

from coordinator.networked.devices import (
    Battery,
    Deferrable,
    Generator,
    Interruptible,
    Renewable,
    Thermostatic,
)
from coordinator.networked.profiles import Window
from coordinator.pcpm.parts import Shape
from edge.arrays import Floats
from edge.site.local_time import daily_windows

Numbers = Mapping[str, Floats | float]

FINAL_SOC_PRICE = 1000.0  # in the round's largest price, so that it is never paid
EFFORT = 0.9  # of its power: what a battery must use to regain a limit


@dataclass(frozen=True)
class Frame:
    window: Window
    zone: tzinfo
    unit_kw: float
    before: float | None = None  # the state at the start, if an earlier schedule tells it

    @property
    def unit_kwh(self) -> float:
        return self.unit_kw * self.window.hours


@dataclass(frozen=True)
class Piece:
    """`costs` are prices of a kWh, or weights in that unit. `states` maps its kW to each step's end."""

    shape: Shape
    facts: Numbers
    costs: Numbers
    unscheduled_kw: Floats
    kvar_per_kw: float = 0.0
    states: Callable[[Floats], Floats] = field(default=lambda kw: kw)


@singledispatch
def piece(device: object, frame: Frame) -> Piece:
    raise TypeError(f"{type(device).__name__} has no local problem")


@piece.register
def _generator(device: Generator, frame: Frame) -> Piece:
    """Its state is its power."""
    window, unit_kw = frame.window, frame.unit_kw
    most_kw = min(device.rated_kw, device.max_kva or math.inf)
    initial_kw = device.initial_kw if frame.before is None else float(np.clip(-frame.before, 0, most_kw))
    ramp_kw = np.full(window.steps, device.ramp_kw(window.step_s))
    if initial_kw is None:
        ramp_kw[0] = 2 * device.rated_kw
    facts: Numbers = {
        "output_max": device.rated_kw / unit_kw,
        "ramp": ramp_kw / unit_kw,
        "initial": (initial_kw or 0) / unit_kw,
    }
    costs = {"output_price": device.cost_per_kwh, "output_weight": device.quadratic_cost * unit_kw}
    return Piece(Shape("generator", ("quadratic", "ramp")), facts, costs, np.zeros(window.steps))


@piece.register
def _battery(device: Battery, frame: Frame) -> Piece:
    """Its state is its SoC."""
    window, unit_kw, stress = frame.window, frame.unit_kw, device.stress
    initial = device.soc_initial if frame.before is None else frame.before
    charge_kw, discharge_kw = (
        min(kw, device.max_kva or math.inf) for kw in (device.max_charge_kw, device.max_discharge_kw)
    )

    def states(kw: Floats) -> Floats:
        socs = [initial]
        for each in kw:
            socs.append(device.soc_after(socs[-1], each, window.step_s))
        return np.array(socs[1:])

    rising, falling = (states(np.full(window.steps, EFFORT * kw)) for kw in (charge_kw, -discharge_kw))
    # After it has been full, it may leak faster than it can charge.
    kept = device.retention(window.step_s) ** np.arange(1, window.steps + 1)
    rising -= np.maximum.accumulate(np.maximum(rising - device.soc_max, 0) / kept) * kept
    full = device.capacity_kwh / frame.unit_kwh
    final = device.soc_initial if device.soc_final is None else device.soc_final
    facts: Numbers = {
        "initial": initial * kept[0] * full,
        "retention": kept[0],
        "gain": device.charge_efficiency,
        "drain": 1 / device.discharge_efficiency,
        "charge_max": charge_kw / unit_kw,
        "discharge_max": discharge_kw / unit_kw,
        "inside_min": device.soc_min * full,
        "inside_max": device.soc_max * full,
        "outside_min": np.minimum(rising - device.soc_min, 0) * full,
        "outside_max": np.maximum(falling - device.soc_max, 0) * full,
        "outside_price": 0.0,
        "final_min": min(final, device.soc_max, rising[-1]) * full,
        "final_worth": 0.0,
        "shortfall_price": FINAL_SOC_PRICE,
        "deep": stress.deep_soc * full,
    }
    costs = {
        "charge_price": 0.0,
        "discharge_price": device.wear_cost_per_kwh,
        "charge_weight": stress.power_cost * unit_kw,
        "discharge_weight": stress.power_cost * unit_kw,
        "swing_weight": stress.swing_cost * unit_kw / window.hours,
        "cycling_price": stress.cycling_cost / window.hours,
        "depth_weight": stress.depth_cost * frame.unit_kwh * window.hours,
    }
    terms = tuple(term for term in ("power", "swing", "cycling", "depth") if getattr(stress, f"{term}_cost"))
    return Piece(Shape("battery", terms), facts, costs, np.zeros(window.steps), states=states)


@piece.register
def _renewable(device: Renewable, frame: Frame) -> Piece:
    available_kw = device.available_kw.over(frame.window, frame.zone, "pv_kw").clip(0, device.rated_kw)
    available = available_kw / frame.unit_kw
    facts = {"available": available, "curtailed_max": available * device.curtailable}
    return Piece(Shape("renewable"), facts, {"curtailed_price": 0.0}, -available_kw)


@piece.register
def _interruptible(device: Interruptible, frame: Frame) -> Piece:
    demand_kw = np.maximum(device.demand_kw.over(frame.window, frame.zone, "load_kw"), 0)
    demand = demand_kw / frame.unit_kw
    shed = demand * (1 - device.min_share)
    costs = {
        "shed_price": device.value_per_kwh * shed,
        "shed_weight": device.quadratic_cost * frame.unit_kw * shed**2,
    }
    shape = Shape("interruptible", ("firm", "quadratic"))
    return Piece(shape, {"demand": demand, "shed_max": shed}, costs, demand_kw, device.kvar_per_kw)


@piece.register
def _deferrable(device: Deferrable, frame: Frame) -> Piece:
    """Its state is the energy that it has had in the open window. By default it has run as it prefers."""
    window, rated_kw = frame.window, device.rated_kw
    spans = daily_windows(window.start, window.end, device.deadline, device.window_minutes, frame.zone)
    count = max(len(spans), 1)
    shares = np.zeros((count, window.steps))
    for at, span in enumerate(spans):
        shares[at] = window.shares(*span)
    member = (shares > 0) & (np.arange(count)[:, None] == shares.argmax(axis=0))  # a step serves one window
    room_kwh = shares * member * rated_kw * window.hours
    had_kwh, later_kwh, waited_h = np.zeros(count), np.zeros(count), np.ones(window.steps)
    for at, (opens, closes) in enumerate(spans):
        if opens < window.start:
            as_preferred = rated_kw * (window.start - opens) / 3600
            had_kwh[at] = min(as_preferred if frame.before is None else frame.before, device.energy_kwh)
        later_kwh[at] = rated_kw * max(closes - window.end, 0) / 3600
        waited_h[member[at]] = np.maximum(window.starts[member[at]] - opens, 0) / 3600
    wanted_kwh = np.minimum(device.energy_kwh - had_kwh, room_kwh.sum(axis=1))
    least_kwh = np.clip(device.least_kwh - had_kwh - later_kwh, 0, wanted_kwh)
    preferred_kwh = np.diff(np.minimum(room_kwh.cumsum(axis=1), wanted_kwh[:, None]), prepend=0).sum(axis=0)

    def states(kw: Floats) -> Floats:
        is_open = np.zeros_like(member)
        for at, (_, closes) in enumerate(spans):
            is_open[at] = member[at] & (window.starts + window.step_s < closes)
        totals_kwh = had_kwh[:, None] + (member * kw * window.hours).cumsum(axis=1)
        return np.asarray((is_open * totals_kwh).sum(axis=0))

    carries = (member[:, 1:] & member[:, :-1]).any(axis=0)
    is_first, is_last = member & np.append(True, ~carries), member & np.append(~carries, True)
    # A step in no window is given a need that costs nothing, so that what is owed stays off its bounds.
    wanted = wanted_kwh @ is_first / frame.unit_kwh + ~member.any(axis=0)
    may_go_unmet = (wanted_kwh - least_kwh) @ is_last / frame.unit_kwh
    take = room_kwh.sum(axis=0) / frame.unit_kwh
    facts: Numbers = {
        "carry": carries * 1.0,
        "wanted": wanted,
        "owed_max": np.where(is_last.any(axis=0), may_go_unmet, wanted.max() + 1),
        "owed_weight": 0.0,
        "deferred_max": 0.0,
        "deferred_price": 0.0,
        "take_max": take,
        "take_energy": take,
        "take_price": 0.0,
        "preferred": preferred_kwh / frame.unit_kwh,
    }
    move_price = device.move_cost + device.delay_cost * waited_h
    costs = {
        "owed_price": device.value_per_kwh * is_last.any(axis=0),
        "move_price": np.maximum(move_price, 1e-6 * move_price.max(initial=device.delay_cost)),
    }
    shape = Shape("deferrable", ("firm",) + ("moving",) * bool(device.move_cost or device.delay_cost))
    return Piece(shape, facts, costs, preferred_kwh / window.hours, device.kvar_per_kw, states)


@piece.register
def _thermostatic(device: Thermostatic, frame: Frame) -> Piece:
    """Its state is the temperature, which by default starts at comfort."""
    window, width_c = frame.window, device.max_c - device.min_c
    kept = math.exp(-window.step_s / device.time_constant)
    c_per_kw = device.c_per_kwh * (1 - kept) * device.time_constant / 3600
    drift_c = (1 - kept) * (device.ambient_c.over(window, frame.zone, "ambient_c") - device.comfort_c)
    drift_c[0] += 0 if frame.before is None else kept * (frame.before - device.comfort_c)

    def course(choose: Callable[[int, float], float]) -> tuple[Floats, Floats]:
        kw, off_c = np.zeros(window.steps), np.zeros(window.steps + 1)
        for step in range(window.steps):
            idle_c = kept * off_c[step] + drift_c[step]
            kw[step] = choose(step, idle_c)
            off_c[step + 1] = idle_c + c_per_kw * kw[step]
        return kw, off_c[1:]

    thermostat_kw, off_c = course(lambda _, idle_c: min(max(-idle_c / c_per_kw, 0), device.rated_kw))
    slack_c = 1e-3 * width_c
    facts: Numbers = {
        "kept": kept,
        "gain": c_per_kw * device.rated_kw / width_c,
        "drift": drift_c / width_c,
        "take_max": device.rated_kw / frame.unit_kw,
        "take_price": 0.0,
        "low": np.minimum(device.min_c - device.comfort_c, off_c - slack_c) / width_c,
        "high": np.maximum(device.max_c - device.comfort_c, off_c + slack_c) / width_c,
    }
    costs = {"off_weight": device.discomfort_cost * width_c**2 / frame.unit_kw}

    def states(kw: Floats) -> Floats:
        return device.comfort_c + course(lambda step, _: kw[step])[1]

    return Piece(Shape("thermostatic", ("firm",)), facts, costs, thermostat_kw, device.kvar_per_kw, states)
