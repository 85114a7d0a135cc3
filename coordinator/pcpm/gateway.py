"""A local controller's link to the site that carries out its schedule, as a feeder's coordinator has."""

from dataclasses import replace

import numpy as np

from coordinator.networked.devices import Battery, DeferrableLoad, Device, Generator, Renewable
from coordinator.pcpm.memory import Agreed
from edge.messages import Subscriptions, Transport
from edge.messages.feeder import ORDERS, REPORTS, OrderMessage, Report
from edge.policies.order import Column, Order, Scheme

REPORT_LASTS_S = 900.0
CLOCKS_DIFFER_S = 300.0
MOST_A_TICK = 100


def subscriptions(site: str) -> Subscriptions:
    return {(REPORTS, site): Report}


class Gateway:
    def __init__(self, site: str, transport: Transport) -> None:
        self.report: Report | None = None
        self._site, self._transport = site, transport
        self._order: OrderMessage | None = None

    def listen(self, time: float) -> None:
        """A report is also the receipt for an order, which is sent again until one comes."""
        for _ in range(MOST_A_TICK):
            if (received := self._transport.receive()) is None:
                return
            report, earlier = received.message, self.report
            if not isinstance(report, Report) or report.time > time + CLOCKS_DIFFER_S:
                continue
            if not (earlier and report.time < earlier.time <= time):
                self.report = report
                if self._order and report.sequence < self._order.sequence and time < self._order.expires:
                    self._transport.send((ORDERS, self._site), self._order)

    def fault(self, device: Device, time: float) -> str | None:
        """Why nothing can be promised for the site."""
        if self.report is None or time - self.report.time > REPORT_LASTS_S:
            return f"the gateway {self._site} does not report"
        if not self.report.obeying:
            return f"the gateway {self._site} takes no orders"
        if isinstance(device, Battery) and self.report.storage is None:
            return f"the gateway {self._site} has no battery that it can use"
        return None

    def battery(self, written: Battery, start: float, last: Agreed | None) -> Battery:
        """As reported, with its usable energy as its capacity, and its SoC carried to `start`."""
        assert self.report and self.report.storage
        storage, span = self.report.storage, written.soc_max - written.soc_min
        stored_kwh = storage.stored_kwh + (last.kwh(self.report.time, start) if last else 0)
        final = written.soc_initial if written.soc_final is None else written.soc_final
        keys = storage.model_dump(exclude={"stored_kwh"}) | {
            "max_charge_kw": min(storage.max_charge_kw, written.max_charge_kw),
            "max_discharge_kw": min(storage.max_discharge_kw, written.max_discharge_kw),
            "soc_min": 0.0,
            "soc_max": 1.0,
            "soc_initial": min(max(stored_kwh / storage.capacity_kwh, 0), 1),
            "soc_final": max(final - written.soc_min, 0) / span,
        }
        deep_soc = min(max(written.stress.deep_soc - written.soc_min, 0) / span, 1)
        return written.model_copy(
            update=keys | {"stress": written.stress.model_copy(update={"deep_soc": deep_soc})}
        )

    def next_sequence(self, last: int, time: float) -> int:
        """The time keeps it rising even if the state is lost."""
        return 1 + max(last, int(time), self.report.sequence if self.report else 0)

    def order(self, device: Device, agreed: Agreed, sequence: int) -> None:
        schedule, (scheme, column) = agreed.schedule, _terms(device)
        order = Order(scheme, schedule.start, schedule.step_s, {column: np.array(schedule.kw)})
        self._order = OrderMessage.of(replace(order, expires=agreed.until, sequence=sequence))
        self._transport.send((ORDERS, self._site), self._order)


def _terms(device: Device) -> tuple[Scheme, Column]:
    """What is forecast is only capped: a site is never told to make up for a forecast's error."""
    if isinstance(device, Battery):
        return "direct", "battery_kw"
    if isinstance(device, Generator | DeferrableLoad):
        return "following", "target_kw"
    return "shared", "lowest_kw" if isinstance(device, Renewable) else "highest_kw"
