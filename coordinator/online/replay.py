"""Runs a controller over series, showing it one step at a time. The AC power flow judges and bills it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from coordinator.network.model import Complexes
from coordinator.networked.check import Check, check
from coordinator.networked.microgrid import Conditions
from coordinator.networked.profiles import Window
from coordinator.online.controller import Controller, Rule
from coordinator.online.queues import Queues
from coordinator.online.roster import Moment, Roster, battery_range_kw, generator_range_kw, shed_share
from coordinator.online.settings import Online
from coordinator.pcpm.local import unscheduled_kva
from edge.arrays import Floats
from edge.errors import SolverError

_BY_STEP = [each.name for each in fields(Conditions) if each.name != "window"]


@dataclass(frozen=True)
class Period:
    """Ranges by step and device. Those of batteries and generators depend on the run, and are zero."""

    roster: Roster
    conditions: Conditions
    lowest_kw: Floats
    highest_kw: Floats

    @classmethod
    def of(cls, roster: Roster, window: Window) -> "Period":
        microgrid = roster.microgrid
        lowest_kw, highest_kw = np.zeros((2, window.steps, len(roster.names)))
        for at, (name, load) in zip(roster.at_loads, roster.loads.items(), strict=True):
            highest_kw[:, at] = microgrid.power_kw(name, window)
            lowest_kw[:, at] = load.min_share * highest_kw[:, at]
        for at, (name, source) in zip(roster.at_renewables, roster.renewables.items(), strict=True):
            lowest_kw[:, at] = -microgrid.power_kw(name, window)
            highest_kw[:, at] = 0.0 if source.curtailable else lowest_kw[:, at]
        conditions = microgrid.conditions(window)
        for name in roster.uncontrolled:
            kva = unscheduled_kva(microgrid.file.devices[name], window, microgrid.file.zone)
            conditions.fixed_kva[:, microgrid.nodes[roster.names.index(name)]] += kva
        return cls(roster, conditions, lowest_kw, highest_kw)

    @property
    def window(self) -> Window:
        return self.conditions.window

    def moment(self, step: int, soc: Floats, last_kw: Floats | None) -> Moment:
        roster, (start, step_s, _) = self.roster, self.window
        lowest_kw, highest_kw = self.lowest_kw[step].copy(), self.highest_kw[step].copy()
        for at, battery, floor, now in zip(
            roster.at_batteries, roster.batteries.values(), roster.soc_floor, soc, strict=True
        ):
            lowest_kw[at], highest_kw[at] = battery_range_kw(battery, (floor, now, battery.soc_max), step_s)
        for at, each in zip(roster.at_generators, roster.generators.values(), strict=True):
            first_kw = None if each.initial_kw is None else -each.initial_kw
            kw = first_kw if last_kw is None else last_kw[at]
            lowest_kw[at], highest_kw[at] = generator_range_kw(each, kw, step_s)
        now = {name: getattr(self.conditions, name)[step : step + 1] for name in _BY_STEP}
        conditions = replace(self.conditions, window=Window(start + step * step_s, step_s, 1), **now)
        return Moment(conditions, lowest_kw, highest_kw, soc, roster.max_kva)


@dataclass(frozen=True)
class Outcome:
    """The first axis is the step."""

    period: Period
    device_kva: Complexes
    soc: Floats  # at each step's end
    unsolved: int = 0  # steps in which every device rested, for want of an answer

    @cached_property
    def check(self) -> Check:
        return check(self.period.roster.microgrid, self.period.conditions, self.device_kva)

    @cached_property
    def costs(self) -> Floats:
        """Fuel, wear, shedding, the grid and losses. NaN where the power flow has no solution."""
        period, roster, grid_kw = self.period, self.period.roster, self.check.grid_kva.real
        conditions = period.conditions
        hourly = roster.device_cost(self.device_kva.real, period.highest_kw[:, roster.at_loads])
        hourly += grid_kw * np.where(grid_kw > 0, conditions.import_price, conditions.export_price)
        hourly += roster.microgrid.file.loss_cost * self.check.losses_kw
        return hourly * period.window.hours

    @cached_property
    def shares(self) -> Floats:
        """Of what may be shed, by load."""
        tables = (self.device_kva.real, self.period.lowest_kw, self.period.highest_kw)
        return shed_share(*(each[:, self.period.roster.at_loads] for each in tables))

    @property
    def steps_outside(self) -> int:
        """Of the voltage limits."""
        found, limits = self.check, self.period.conditions
        inside = (found.lowest_pu >= limits.min_pu - 1e-6) & (found.highest_pu <= limits.max_pu + 1e-6)
        return int((~inside).sum())

    @property
    def stored_kwh(self) -> float:
        """At the end."""
        return float(self.soc[-1] @ [each.capacity_kwh for each in self.period.roster.batteries.values()])


def steps(
    controller: Controller, period: Period, queues: Queues, rule: Rule = "online"
) -> Iterator[tuple[Moment, Complexes | None, Floats]]:
    """Each step's moment, its answer if there is one, and the SoC after it."""
    roster, window = period.roster, period.window
    soc, kw = np.array([each.soc_initial for each in roster.batteries.values()]), None
    for step in range(window.steps):
        moment = period.moment(step, soc, kw)
        queues.see_prices(float(moment.conditions.import_price[0]), float(moment.conditions.export_price[0]))
        try:
            kva = controller.decide(moment, queues, rule)
        except SolverError:
            kva = None
        kw = controller.problem.rest_kw(moment) if kva is None else kva.real
        ends = (kw, moment.lowest_kw, moment.highest_kw)
        queues.advance(shed_share(*(each[roster.at_loads] for each in ends)), window.hours)
        charges = zip(roster.batteries.values(), soc, kw[roster.at_batteries], strict=True)
        soc = np.array(
            [battery.soc_after(now, taken_kw, window.step_s) for battery, now, taken_kw in charges]
        )
        yield moment, kva, soc


def replay(controller: Controller, period: Period, settings: Online, rule: Rule = "online") -> Outcome:
    powers, socs, unsolved = [], [], 0
    for moment, kva, soc in steps(controller, period, Queues(period.roster, settings), rule):
        unsolved += kva is None
        powers.append(controller.problem.device_kva(moment, None) if kva is None else kva)
        socs.append(soc)
    return Outcome(period, np.array(powers), np.array(socs), unsolved)
