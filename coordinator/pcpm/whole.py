"""A whole microgrid in one process: by PCPM through a transport, and as one central problem."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from coordinator.network.model import Complexes
from coordinator.networked.check import Check, check
from coordinator.networked.devices import Remote
from coordinator.networked.microgrid import Conditions, Microgrid
from coordinator.networked.model import NetworkModel
from coordinator.networked.profiles import Window
from coordinator.pcpm.central import Agreement, negotiate
from coordinator.pcpm.local import Answer, LocalProblem, reply, unscheduled_kva
from coordinator.pcpm.network import NetworkProblem
from coordinator.pcpm.parts import local
from edge.errors import SolverError
from edge.messages import Hub
from edge.messages.pcpm import CENTRAL, PRICES, SCHEDULES, Prices, Schedule


@dataclass(frozen=True)
class Outcome:
    """Its costs are the devices' own, and the grid's and the losses' by the AC power flow."""

    microgrid: Microgrid
    conditions: Conditions
    problems: dict[str, LocalProblem]
    answers: dict[str, Answer]
    check: Check

    @property
    def purchase(self) -> float:
        kw, conditions = self.check.grid_kva.real, self.conditions
        return float(kw @ np.where(kw > 0, conditions.import_price, conditions.export_price)) * self._hours

    @property
    def loss_cost(self) -> float:
        return self.microgrid.file.loss_cost * float(self.check.losses_kw.sum()) * self._hours

    @property
    def cost(self) -> float:
        return self.purchase + self.loss_cost + sum(each.cost for each in self.answers.values())

    @property
    def _hours(self) -> float:
        return self.conditions.window.hours


def distributed(
    microgrid: Microgrid,
    window: Window,
    *,
    accelerated: bool = True,
    progress: Callable[[float], None] = lambda _: None,
) -> tuple[Outcome, Agreement]:
    """Every message is encoded and checked as on a wire. Remote devices are silent."""
    problems, conditions, hub = _problems(microgrid, window), microgrid.conditions(window), Hub()
    central, locals_end = hub.connect(CENTRAL), hub.connect({(PRICES, None): Prices})
    answers = {}

    def ask(sent: Mapping[str, Prices]) -> dict[str, Schedule]:
        for name, prices in sent.items():
            central.send((PRICES, name), prices)
        while received := locals_end.receive():
            name, heard = received.address[1], received.message
            if name in problems and isinstance(heard, Prices):
                try:
                    answers[name] = problems[name].answer(heard)
                except SolverError as error:
                    raise SolverError(f"The problem of {name} has no solution. {error}") from None
                locals_end.send((SCHEDULES, name), reply(heard, answers[name]))
        replies = iter(central.receive, None)
        return {each.address[1]: each.message for each in replies if isinstance(each.message, Schedule)}

    def silent_kva(name: str) -> Complexes:
        return unscheduled_kva(microgrid.file.devices[name], window, microgrid.file.zone)

    agreement = negotiate(
        NetworkProblem(microgrid), conditions, ask, silent_kva, accelerated=accelerated, progress=progress
    )
    return _outcome(microgrid, conditions, problems, answers), agreement


def centralised(microgrid: Microgrid, window: Window) -> Outcome:
    """The same models as one problem, which needs every device's costs. Clarabel solves it."""
    problems, conditions = _problems(microgrid, window), microgrid.conditions(window)
    unit, base_kva = microgrid.typical_price(conditions), microgrid.base_kva
    models = {name: local(each.structure) for name, each in problems.items()}
    rows_p, rows_q, costs, constraints = [], [], [], []
    for name, device in microgrid.file.devices.items():
        if name in models:
            p, q, cost, own = models[name]
            _assign(cp.Problem(cp.Minimize(cost), own), problems[name].parameters(unit))
            size = problems[name].unit_kw / base_kva
            costs.append(size * cost)
            constraints += own
        else:
            kva = unscheduled_kva(device, window, microgrid.file.zone)
            p, q, size = kva.real, kva.imag, 1 / base_kva
        rows_p.append(size * p)
        rows_q.append(size * q)
    network = NetworkModel(microgrid, *(microgrid.placement @ cp.vstack(rows) for rows in (rows_p, rows_q)))
    total = cp.sum(cp.hstack([network.cost, *costs]))
    whole = cp.Problem(cp.Minimize(total), network.constraints + constraints)
    _assign(whole, network.parameters(conditions, unit))
    try:
        with warnings.catch_warnings(action="ignore"):  # that it reached only its reduced accuracy
            whole.solve(solver="CLARABEL", ignore_dpp=True)
    except cp.SolverError as error:
        raise SolverError(f"Clarabel failed on the central problem: {error}") from error
    if whole.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"Clarabel found the central problem {whole.status}.")
    answers = {}
    for name, model in models.items():
        variables = cp.Problem(cp.Minimize(0), model.constraints).variables()
        values = {each.name(): np.asarray(each.value) for each in variables}
        answers[name] = problems[name].read(values, float(np.asarray(model.cost.value)) * unit)
    return _outcome(microgrid, conditions, problems, answers)


def unscheduled(microgrid: Microgrid, window: Window) -> Outcome:
    """With no controller. The devices' own costs are left at zero."""
    problems = _problems(microgrid, window)
    answers = {
        name: Answer(
            each.unscheduled_kva, 0.0, {part: one.unscheduled_kw for part, one in each.pieces.items()}
        )
        for name, each in problems.items()
    }
    return _outcome(microgrid, microgrid.conditions(window), problems, answers)


def _problems(microgrid: Microgrid, window: Window) -> dict[str, LocalProblem]:
    devices, zone = microgrid.file.devices.items(), microgrid.file.zone
    return {name: LocalProblem(each, window, zone) for name, each in devices if not isinstance(each, Remote)}


def _outcome(
    microgrid: Microgrid, conditions: Conditions, problems: dict[str, LocalProblem], known: dict[str, Answer]
) -> Outcome:
    window, zone = conditions.window, microgrid.file.zone
    answers = {
        name: known.get(name) or Answer(unscheduled_kva(device, window, zone), 0.0, {})
        for name, device in microgrid.file.devices.items()
    }
    found = check(microgrid, conditions, np.array([each.kva for each in answers.values()]).T)
    return Outcome(microgrid, conditions, problems, answers, found)


def _assign(problem: cp.Problem, values: Mapping[str, object]) -> None:
    for parameter in problem.parameters():
        if parameter.name() in values:
            parameter.value = np.broadcast_to(np.asarray(values[parameter.name()]), parameter.shape)
