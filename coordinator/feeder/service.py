"""The live coordinator. Its owner gives it the time, so the bench can run it on a simulated clock."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.feeder.memory import Memory
from coordinator.feeder.prospect import HOUR_S, Delayed, Member, Prospect
from coordinator.feeder.schemes import SCHEMES, Outcome
from coordinator.feeder.settings import Setting
from coordinator.services.desk import SIGNALS, Desk, Signal
from edge.errors import describe
from edge.messages import Message, Received, Subscriptions, Transport
from edge.messages.feeder import ORDERS, REPORTS, OrderMessage, Report
from edge.policies.order import Order

SUBSCRIPTIONS: Subscriptions = {(REPORTS, None): Report, (SIGNALS,): Signal}
STATE_FILE = "coordinator.json"
GATHER_S = 360.0  # after a start, for every site to report
SOONEST_S = 300.0  # between plans, and before another try
LEAST_KNOWN_HOURS = 24
CLOCKS_DIFFER_S = 300.0
MOST_A_TICK = 1000

log = logging.getLogger("edgewatt.coordinator")


class Status(Message):
    """What the last orders allow, by the AC power flow, for as long as they last."""

    version: int = 1
    time: float
    sequence: int
    holds: bool
    v_min_pu: float
    v_max_pu: float | None  # none where the power flow has no solution
    cone_gap_kva: float
    silent: list[str]


class Coordinator:
    def __init__(self, setting: Setting, transport: Transport, state_folder: Path) -> None:
        self.status: Status | None = None
        self._setting, self._file, self._transport = setting, setting.file, transport
        self._path = state_folder / STATE_FILE
        self._memory = Memory.read(self._path)
        self._memory.write(self._path)
        self._desk = Desk(setting.file.services, transport)
        self._reports: dict[str, Report] = {}
        self._sent: dict[str, OrderMessage] = {}
        self._forecasters: dict[str, tuple[Delayed, Delayed]] = {}
        self._started: float | None = None
        self._tried_at = -math.inf
        self._planned_for: object = None

    def tick(self, time: float, received: Received | None = None) -> None:
        """Takes `received` and what else has come, and gives orders if they are due."""
        self._started = time if self._started is None else self._started
        for _ in range(MOST_A_TICK):
            if (received := received or self._transport.receive()) is None:
                break
            if isinstance(received.message, Report):
                self._take(received.address[1], received.message, time)
            elif isinstance(received.message, Signal):
                self._desk.follow(received.message, time)
            received = None
        present = [name for name in self._file.sites if self._is_present(name, time)]
        occasion = (time // self._file.every, self._desk.ramps_ended(time), *present)
        has_gathered = len(present) == len(self._file.sites) or abs(time - self._started) >= GATHER_S
        if (
            present
            and has_gathered
            and occasion != self._planned_for
            and abs(time - self._tried_at) >= SOONEST_S
        ):
            self._tried_at = time
            try:
                self._give_orders(present, time)
                self._planned_for = occasion
            except Exception as error:  # the sites have their orders and defaults, and it tries again
                log.error("no new orders: %s", describe(error))

    def _take(self, name: str, report: Report, time: float) -> None:
        earlier = self._reports.get(name)
        if name not in self._file.sites or (earlier and report.time < earlier.time <= time):
            return
        if report.time > time + CLOCKS_DIFFER_S:
            log.warning("%s reports from the future, and is passed over. Set its clock.", name)
            return
        self._reports[name] = report
        self._memory.forget(name, report.sequence, time)
        self._desk.correct(name, report)
        if (sent := self._sent.get(name)) and report.sequence < sent.sequence and time < sent.expires:
            self._transport.send((ORDERS, name), sent)

    def _is_present(self, name: str, time: float) -> bool:
        report = self._reports.get(name)
        if report is None or not report.obeying or time - report.time > self._file.silent_after:
            return False
        return all(len(kw) - kw.count(None) >= LEAST_KNOWN_HOURS for kw in (report.load_kw, report.pv_kw))

    def _give_orders(self, present: list[str], time: float) -> None:
        file, memory = self._file, self._memory
        start, lasts = time // HOUR_S * HOUR_S, round(file.orders_last / HOUR_S)
        prospect = self._prospect(present, start, round((file.every + file.look_ahead) / HOUR_S))
        if file.scheme == "services":
            outcome = self._desk.schedule(prospect, lasts)
        else:
            outcome = SCHEMES[file.scheme](prospect, round(file.every / HOUR_S))
        # The time keeps the sequence rising even if the state is lost.
        held = (self._reports[name].sequence for name in present)
        memory.sequence = 1 + max(memory.sequence, int(time), *held)

        def stamped(order: Order) -> OrderMessage:
            return OrderMessage.of(replace(order, expires=start + file.orders_last, sequence=memory.sequence))

        for at, name in enumerate(present):
            low_kw, high_kw = outcome.lowest_kw[:lasts, at], outcome.highest_kw[:lasts, at]
            allowed = Order("shared", start, HOUR_S, {"lowest_kw": low_kw, "highest_kw": high_kw})
            memory.allowed.setdefault(name, []).append(stamped(allowed))
        for name in list(memory.allowed):
            memory.forget(name, 0, time)
        memory.write(self._path)
        self._sent = {name: stamped(order) for name, order in outcome.orders.items()}
        for name, message in self._sent.items():
            self._transport.send((ORDERS, name), message)
        self._desk.announce()
        self._tell(outcome, lasts, time)

    def _prospect(self, present: list[str], start: float, steps: int) -> Prospect:
        setting, file = self._setting, self._file
        cases = setting.others_kva(steps)
        members, scenarios_kw, curtailable_kw = [], [], []
        for name, site in file.sites.items():
            default_kw = (-site.default_export_kw, site.default_import_kw)
            if name not in present:
                setting.add_site(cases, name, *self._memory.range_kw(name, default_kw, start, steps))
                continue
            report = self._reports[name]
            if name not in self._forecasters or self._forecasters[name][1].rated_kw != report.pv_rated_kw:
                self._forecasters[name] = (
                    Delayed("load", file.zone),
                    Delayed("pv", file.zone, report.pv_rated_kw),
                )
            load_kw, pv_kw = (
                each.draw(np.array(kw, float), report.time // HOUR_S * HOUR_S, start, steps, file.scenarios)
                for each, kw in zip(self._forecasters[name], (report.load_kw, report.pv_kw), strict=True)
            )
            members.append(Member(name, setting.node(name), report.storage, report.flexible_kw, default_kw))
            scenarios_kw.append(load_kw - pv_kw)
            curtailable_kw.append(
                pv_kw.mean(axis=0) * min(report.curtailable_kw / (report.pv_rated_kw or 1), 1)
            )
            for case, kw in zip(cases, (load_kw.min(axis=0), load_kw.max(axis=0)), strict=True):
                case[:, setting.node(name)] += 1j * site.kvar_per_kw * kw
        by_member = np.stack(scenarios_kw, axis=-1), np.stack(curtailable_kw, axis=-1)
        return Prospect(setting.feeder, start, setting.price(start, steps), members, *by_member, *cases)

    def _tell(self, outcome: Outcome, hours: int, time: float) -> None:
        check = outcome.check.first(hours)
        lowest, highest = float(check.lowest_pu.min()), float(check.highest_pu.max())
        self.status = status = Status(
            time=time,
            sequence=self._memory.sequence,
            holds=check.holds,
            v_min_pu=lowest,
            v_max_pu=highest if math.isfinite(highest) else None,
            cone_gap_kva=outcome.gap_kva,
            silent=[name for name in self._file.sites if name not in outcome.orders],
        )
        self._transport.send(("status",), status)
        text = f"order {status.sequence} to {len(outcome.orders)} sites: {lowest:.4f} to {highest:.4f} pu"
        text += f", cone gap {status.cone_gap_kva:.2g} kVA" + f"; silent: {', '.join(status.silent)}" * bool(
            status.silent
        )
        if status.holds:
            log.info("%s", text)
        else:
            log.warning("%s; it cannot hold the voltage in every case", text)
