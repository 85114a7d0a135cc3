"""The live controller. Its owner gives it the time, so that it also runs on a simulated clock."""

import logging
import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from coordinator.feeder.service import CLOCKS_DIFFER_S, MOST_A_TICK
from coordinator.feeder.voltage import TOLERANCE_PU
from coordinator.network.model import Complexes
from coordinator.networked.microgrid import PRICE, Conditions, Microgrid
from coordinator.networked.profiles import Profile, Window
from coordinator.online.controller import Controller
from coordinator.online.gateways import Allowance, Gateways
from coordinator.online.queues import Queues, QueueState
from coordinator.online.roster import Moment, shed_share
from edge.control.orders import LEASED
from edge.devices import Setpoint
from edge.errors import InputError, describe
from edge.messages import Message, Received, Subscriptions, Transport
from edge.messages.feeder import ORDERS, REPORTS, OrderMessage, Present, Report
from edge.policies.order import Order
from edge.store import Store

SUBSCRIPTIONS: Subscriptions = {(REPORTS, None): Report}
KEY = "online"
LEASE_STEPS = 2  # so that one lost order or failed solve releases nothing
BACKDATED_S = 60.0  # a gateway whose clock is behind must still find that its order has begun
RETRY_S = 10.0
STORING_S = 5.0
NO_PRICE = "no price, so the median of the last ones stands in"

log = logging.getLogger("edgewatt.online")


class OnlineStatus(Message):
    """The last orders, by the AC power flow."""

    version: int = 1
    time: float
    sequence: int
    holds: bool
    v_min_pu: float
    v_max_pu: float | None  # none where the power flow has no solution
    silent: list[str]  # gateways
    unseen: list[str]  # devices that a gateway which is not silent does not offer
    price_is_known: bool
    mean_shed: dict[str, float]  # by load, since the queues began


class Memory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: Literal[1] = 1
    queues: QueueState = QueueState()
    sequence: int = 0
    ordered_at: float = 0.0
    expires: float = 0.0
    shares: dict[str, float] = {}  # shed by those orders, and not yet in the queues
    allowed: dict[str, list[Allowance]] = {}  # by gateway, of the orders that it may still hold


class Service:
    def __init__(
        self, controller: Controller, gateways: Gateways, transport: Transport, store: Store
    ) -> None:
        self.status: OnlineStatus | None = None
        self._controller, self._gateways, self._transport, self._store = (
            controller,
            gateways,
            transport,
            store,
        )
        self._roster, self._microgrid = controller.roster, controller.roster.microgrid
        self._settings = self._microgrid.file.online
        try:
            self._memory = Memory.model_validate(store.recall(KEY) or {})
        except ValidationError:
            raise InputError(
                f"{store.folder}: its queues are damaged, or of a later release. Choose another --state-dir."
            ) from None
        self._reports: dict[str, Report] = {}
        self._sent: dict[str, OrderMessage] = {}
        self._time = 0.0
        self._started: float | None = None
        self._failed_at = -math.inf
        self._decided_for: float | None = None
        self._told: dict[str, str | None] = {}

    def tick(self, time: float, received: Received | None = None) -> None:
        """Takes `received` and what else has come, and gives orders once in each step."""
        self._time = time
        self._started = time if self._started is None else self._started
        for _ in range(MOST_A_TICK):
            if (received := received or self._transport.receive()) is None:
                break
            if isinstance(received.message, Report):
                self._take(received.address[1], received.message, time)
            received = None
        step = time // self._settings.step
        if step == self._decided_for or abs(time - self._failed_at) < RETRY_S:
            return
        presents = {name: now for name in self._gateways.devices if (now := self._present(name, time))}
        silent = [name for name in self._gateways.devices if name not in presents]
        if silent and abs(time - self._started) < self._settings.silent_after:
            return
        self._tell("silent gateways", ", ".join(silent))
        if presents:
            try:
                self._give_orders(presents, time)
                self._decided_for, problem = step, None
            except Exception as error:  # the sites have their leases, and then their defaults
                self._failed_at, problem = time, describe(error)
            self._tell("no new orders", problem)

    def _take(self, name: str, report: Report, time: float) -> None:
        earlier = self._reports.get(name)
        if name not in self._gateways.devices or (earlier and report.time < earlier.time <= time):
            return
        is_early = report.time > time + CLOCKS_DIFFER_S
        self._tell(f"the clock of {name}", "it reports from the future. Set it" * is_early)
        if is_early:
            return
        self._reports[name] = report
        if (sent := self._sent.get(name)) and report.sequence < sent.sequence and time < sent.expires:
            self._transport.send((ORDERS, name), sent)

    def _present(self, name: str, time: float) -> Present | None:
        report = self._reports.get(name)
        is_fresh = report and report.obeying and abs(time - report.time) <= self._settings.silent_after
        return report.present if report and is_fresh else None

    def _give_orders(self, presents: dict[str, Present], time: float) -> None:
        """Nothing is kept of a step that fails."""
        last, roster, step_s = self._memory, self._roster, self._settings.step
        queues = Queues(roster, self._settings, last.queues)
        held_h = max(min(time, last.expires) - last.ordered_at, 0.0) / 3600
        queues.advance(np.array([last.shares.get(name, np.nan) for name in roster.loads]), held_h)
        window = Window(time // step_s * step_s, step_s, 1)
        conditions, is_priced = self._conditions(window, queues)
        if is_priced and last.ordered_at // step_s != time // step_s:
            queues.see_prices(float(conditions.import_price[0]), float(conditions.export_price[0]))
        allowed = {name: [each for each in own if each.expires > time] for name, own in last.allowed.items()}
        moment = self._gateways.moment(conditions, presents, allowed)
        kva = self._controller.decide(moment, queues)

        expires = window.start + LEASE_STEPS * step_s
        # The time keeps the sequence rising even if the store is lost.
        sequence = 1 + max(last.sequence, int(time), *(self._reports[name].sequence for name in presents))
        orders, start = {}, time - BACKDATED_S
        for name, allowance in self._gateways.allowances(presents, moment, kva, expires).items():
            allowed.setdefault(name, []).append(allowance)
            lowest_kw, highest_kw = np.array([allowance.lowest_kw]), np.array([allowance.highest_kw])
            devices = self._gateways.setpoints(name, presents[name], moment, kva)
            bounds = Order(
                "shared",
                start,
                expires - start,
                {"lowest_kw": lowest_kw, "highest_kw": highest_kw},
                expires,
                sequence,
                devices,
            )
            orders[name] = OrderMessage.of(bounds)
        ordered = {name: kw for order in orders.values() for name, (kw, _) in order.devices.items()}
        shares = shed_share(
            *(each[roster.at_loads] for each in (kva.real, moment.lowest_kw, moment.highest_kw))
        )
        self._memory = Memory(
            queues=queues.state(),
            sequence=sequence,
            ordered_at=time,
            expires=expires,
            shares={name: share for name, share in zip(roster.loads, shares, strict=True) if name in ordered},
            allowed={name: own for name, own in allowed.items() if own},
        )
        self._store.remember(KEY, self._memory.model_dump(mode="json"))
        for name, kw in ordered.items():
            self._store.add_command(time, name, Setpoint(kw, LEASED))
        self._store.flush(STORING_S)  # a restart must know what the sites were allowed
        self._sent = orders
        for name, message in orders.items():
            self._transport.send((ORDERS, name), message)
        self._announce(moment, kva, queues, is_priced)

    def _conditions(self, window: Window, queues: Queues) -> tuple[Conditions, bool]:
        """The voltage is worth holding even with no price: the usual one stands in."""
        try:
            conditions = self._microgrid.conditions(window)
        except InputError as error:
            self._tell(NO_PRICE, str(error))
            usual = queues.buying.quantile(0.5), queues.selling.quantile(0.5)
            return at_prices(self._microgrid, *usual).conditions(window), False
        self._tell(NO_PRICE, None)
        return conditions, True

    def _announce(self, moment: Moment, kva: Complexes, queues: Queues, is_priced: bool) -> None:
        lowest, highest = self._gateways.extremes_pu(moment, kva)
        limits, owned = moment.conditions, self._gateways.devices
        self.status = status = OnlineStatus(
            time=self._memory.ordered_at,
            sequence=self._memory.sequence,
            holds=bool(
                limits.min_pu[0] - TOLERANCE_PU <= lowest and highest <= limits.max_pu[0] + TOLERANCE_PU
            ),
            v_min_pu=lowest,
            v_max_pu=highest if math.isfinite(highest) else None,
            silent=[name for name in owned if name not in self._sent],
            unseen=[
                name for site, sent in self._sent.items() for name in owned[site] if name not in sent.devices
            ],
            price_is_known=is_priced,
            mean_shed=dict(zip(self._roster.loads, queues.mean_shares.tolist(), strict=True)),
        )
        self._transport.send(("status",), status)
        log.info("order %d to %d sites: %.4f to %.4f pu", status.sequence, len(self._sent), lowest, highest)
        self._tell("devices that their gateway does not offer", ", ".join(status.unseen))
        self._tell("the voltage", None if status.holds else "no order holds it; these break it least")

    def _tell(self, topic: str, problem: str | None) -> None:
        """Once for each change."""
        if (problem or None) != self._told.get(topic):
            self._told[topic] = problem or None
            level, text = (
                (logging.WARNING, f"{topic}: {problem}") if problem else (logging.INFO, f"over: {topic}")
            )
            log.log(level, "%s", text)
            self._store.add_event(self._time, logging.getLevelName(level).lower(), text)


def at_prices(microgrid: Microgrid, import_price: float, export_price: float) -> Microgrid:
    flat = {"import_price": Profile.of(import_price), "export_price": Profile.of(export_price)}
    given = {name: series for name, series in microgrid.given.items() if name != PRICE}
    return replace(microgrid.changed(grid=microgrid.file.grid.model_copy(update=flat)), given=given)
