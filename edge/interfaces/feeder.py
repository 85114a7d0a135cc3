"""The gateway's side of a feeder's coordination: it reports, and takes orders and dispatched signals."""

import asyncio
import logging
import math
from typing import Literal

from pydantic import BaseModel

from edge.interfaces.centre import ControlCentre
from edge.interfaces.memory import recall, remember
from edge.interfaces.present import present
from edge.messages import Subscriptions, Transport
from edge.messages.feeder import (
    DISPATCH,
    ORDERS,
    REPORTED_HOURS,
    REPORTS,
    Dispatch,
    OrderMessage,
    Report,
    Storage,
    listed,
)
from edge.messages.mqtt import MqttTransport
from edge.runtime.runtime import Runtime
from edge.site.coordination import Coordination

KEY = "orders"
CLOCKS_DIFFER_S = 10.0  # a signal's time may be off by this much
MOST_A_CYCLE = 20  # messages, so that a flood cannot delay control
UNHEARD_EVERY_S = 30.0  # between reports, while no order holds

_NAME = "the feeder's coordinator"


class _Stored(BaseModel):
    version: Literal[1] = 1
    order: str | None = None  # as it came


def subscriptions(site_name: str) -> Subscriptions:
    return {(ORDERS, site_name): OrderMessage, (DISPATCH, site_name): Dispatch}


async def serve(centre: ControlCentre, settings: Coordination) -> None:
    runtime, name = centre.runtime, centre.runtime.site.name
    transport = MqttTransport(settings.broker, subscriptions(name))
    member = FeederMember(runtime, transport, settings)
    runtime.before_cycle[_NAME] = member.listen
    try:
        while runtime.site.name == name:
            await centre.next_cycle()
            member.speak()
    finally:
        del runtime.before_cycle[_NAME]
        await asyncio.to_thread(transport.close)


class FeederMember:
    def __init__(self, runtime: Runtime, transport: Transport, settings: Coordination) -> None:
        self._runtime, self._transport, self._settings = runtime, transport, settings
        self._reported: tuple[float, object] = (-math.inf, None)
        self._latest_signal = -math.inf
        if stored := recall(runtime.journal, KEY, _Stored).order:
            try:
                order = OrderMessage.model_validate_json(stored).order()
                runtime.controller.director.orders.take(order, runtime.clock.utc())
            except ValueError:
                runtime.journal.tell(logging.WARNING, "the stored order cannot be read, and is not used")

    def listen(self) -> None:
        runtime = self._runtime
        orders, time = runtime.controller.director.orders, runtime.clock.utc()
        for _ in range(MOST_A_CYCLE):
            if (received := self._transport.receive()) is None:
                return
            message = received.message
            if isinstance(message, OrderMessage) and orders.take(message.order(), time):
                remember(runtime.journal, KEY, _Stored(order=message.model_dump_json()))
            elif (
                isinstance(message, Dispatch)
                and message.time > self._latest_signal
                and abs(time - message.time) <= CLOCKS_DIFFER_S
            ):
                self._latest_signal = message.time
                orders.follow_signal(message.battery_kw, runtime.clock.steady() + message.lasts_s)

    def speak(self) -> None:
        """A report is also the receipt for an order, so a new one is told at once."""
        runtime, now = self._runtime, self._runtime.clock.steady()
        order = runtime.controller.director.orders.in_force(runtime.clock.utc())
        runtime.journal.outage("the link to the coordinator", self._transport.fault, alarm=False)
        lack = None if order else "none holds, so the default limits do"
        runtime.journal.state("the coordinator's orders", lack, "hold again", alarm=False)
        decision = runtime.decision
        obeying = decision is not None and decision.mode != "safe_state" and not decision.islanded
        news = (order.sequence if order else 0, obeying)
        every_s = min(self._settings.report_every, math.inf if order else UNHEARD_EVERY_S)
        if not self._transport.fault and (news != self._reported[1] or now - self._reported[0] >= every_s):
            self._reported = (now, news)
            self._transport.send((REPORTS, runtime.site.name), self._report(*news))

    def _report(self, sequence: int, obeying: bool) -> Report:
        runtime, site = self._runtime, self._runtime.site
        time = runtime.clock.utc()
        load_kw, pv_kw = runtime.controller.outlook.hourly_kw(time // 3600 * 3600, REPORTED_HOURS)
        return Report(
            time=time,
            sequence=sequence,
            obeying=obeying,
            storage=self._storage(),
            pv_rated_kw=sum(pv.rated_kw for pv in site.pvs.values()),
            curtailable_kw=sum(pv.rated_kw for pv in site.pvs.values() if pv.curtailable),
            flexible_kw=sum(each.rated_kw for each in (site.chargers | site.loads).values()),
            load_kw=listed(load_kw),
            pv_kw=listed(pv_kw),
            present=present(runtime) if obeying else None,
        )

    def _storage(self) -> Storage | None:
        """Only batteries that are trusted, and that nobody holds by hand."""
        runtime = self._runtime
        director, rows = runtime.controller.director, []
        absent = {*director.manual_kw, *(runtime.decision.problems if runtime.decision else ())}
        for name, battery in runtime.site.batteries.items():
            reading = runtime.snapshot.readings.get(name)
            floor = max(battery.soc_min, director.backup_soc[name])
            if reading and reading.soc is not None and name not in absent and floor < battery.soc_max:
                kwh = (battery.soc_max - floor) * battery.capacity_kwh
                stored = min(max(reading.soc - floor, 0.0) * battery.capacity_kwh, kwh)
                efficiencies = (battery.charge_efficiency * kwh, battery.discharge_efficiency * kwh)
                rows.append((stored, kwh, *battery.power_limits_kw(reading), *efficiencies))
        if not rows:
            return None
        stored, kwh, charge_kw, discharge_kw, gained, given = map(sum, zip(*rows, strict=True))
        return Storage(
            stored_kwh=stored,
            capacity_kwh=kwh,
            max_charge_kw=charge_kw,
            max_discharge_kw=discharge_kw,
            charge_efficiency=min(max(gained / kwh, 0.3), 1.0),
            discharge_efficiency=min(max(given / kwh, 0.3), 1.0),
        )
