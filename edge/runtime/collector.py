"""The runtime at the connection, for a site with agents. Its rounds run in the planner's process."""

import asyncio
import logging
import math
import statistics
from collections import deque
from typing import Any

from edge.control import Decision
from edge.devices import Snapshot
from edge.exchange.ceilings import Ceilings, Flow, spare_kw
from edge.exchange.protocol import (
    FOR_GUARDING,
    MAX_AGENTS,
    MAX_KW,
    MAX_NAME,
    PULSE,
    Pulse,
    Status,
    within_range,
)
from edge.fields import shown
from edge.messages.mqtt import MqttTransport
from edge.runtime.runtime import Runtime

MARGIN = 0.005  # of a limit
LOAD_CYCLES = 5
RETRY_PATIENCES = 5  # between plans for an agent that has none, or for a breach


class CollectorRuntime(Runtime):
    """It keeps agents' power out of the load forecast, plans when one comes or goes, and guards them."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        assert self.site.admm.broker
        self._transport = MqttTransport(self.site.admm.broker, FOR_GUARDING)
        self._agents: dict[str, tuple[float, Status]] = {}
        self._lost: dict[str, tuple[float, Status]] = {}  # whose leases still run
        self._known: set[str] = set()
        self._taken, self._given = Ceilings(), Ceilings()
        self._planned_at = -math.inf
        self._was_breached = False
        self._loads_kw = deque[float](maxlen=LOAD_CYCLES)

    async def stop(self, *, release: bool = True) -> None:
        self._transport.send(PULSE, Pulse(guarding=False, most_taken_kw={}, most_given_kw={}))
        await super().stop(release=release)
        await asyncio.to_thread(self._transport.close)

    def _decide(self, snapshot: Snapshot) -> Decision:
        now = self.clock.steady()
        self._listen(now)
        self.controller.outlook.agents_kw = self._agents_kw(snapshot)
        self.controller.schedule.off_plan_kw = sum(
            each.kw - each.planned_kw for _, each in self._agents.values() if each.planned_kw is not None
        )
        self._plan_if_needed(now)
        decision = super()._decide(snapshot)
        if guarding := decision.mode != "safe_state":
            self._guard(snapshot, decision)
        taken_kw, given_kw = (
            {n: within_range(kw) for n, kw in c.kw.items()} for c in (self._taken, self._given)
        )
        self._transport.send(PULSE, Pulse(guarding=guarding, most_taken_kw=taken_kw, most_given_kw=given_kw))
        self.journal.outage("the agents' broker", self._transport.fault)
        return decision

    def _listen(self, now: float) -> None:
        """A flood of messages must not hold up the cycle."""
        earlier = self._lost | self._agents
        for _ in range(4 * MAX_AGENTS):
            if (received := self._transport.receive()) is None:
                break
            name = received.address[1]
            if not isinstance(received.message, Status):
                self._agents.pop(name, None)
            elif name in self._agents or (len(self._agents) < MAX_AGENTS and len(name) <= MAX_NAME):
                self._agents[name] = earlier[name] = (now, received.message)
        oldest = now - max(self.site.control.max_age, 1.5 * self.site.control.cycle)
        self._agents = {name: each for name, each in self._agents.items() if each[0] >= oldest}
        self._lost = {
            name: (heard_at, status)
            for name, (heard_at, status) in earlier.items()
            if name not in self._agents and now < heard_at + status.lease_s + self.site.control.cycle
        }

    def _agents_kw(self, snapshot: Snapshot) -> float:
        """The meter and the reports see a move at different moments. A median keeps that out of the load."""
        powers_kw = {name: each.kw or 0.0 for name, each in snapshot.readings.items()}
        others_kw = powers_kw.pop(self.site.meter[0], math.nan) - sum(powers_kw.values())
        reported_kw = sum(status.kw for _, status in self._agents.values())
        if self._known != self._agents.keys():
            self._loads_kw.clear()
        if not self._agents or not math.isfinite(others_kw):
            return reported_kw
        self._loads_kw.append(others_kw - reported_kw)
        return others_kw - statistics.median(self._loads_kw)

    def _plan_if_needed(self, now: float) -> None:
        changed, self._known = self._known ^ self._agents.keys(), set(self._agents)
        for name in sorted(changed):
            level, what = (logging.INFO, "joined") if name in self._agents else (logging.WARNING, "left")
            self.journal.tell(level, f"the agent {shown(name)} has {what}")
        unplanned = any(status.planned_kw is None for _, status in self._agents.values())
        breached = max(self._taken.breached_cycles, self._given.breached_cycles) if self._agents else 0
        self._was_breached |= breached > 0
        # After a breach it waits until the load that caused it has passed the median.
        troubled = unplanned or (self._was_breached and not 0 < breached <= LOAD_CYCLES // 2)
        if changed or (troubled and now - self._planned_at >= RETRY_PATIENCES * self.site.admm.patience):
            self._planned_at, self._was_breached = now, False
            self.controller.schedule.ask_again()

    def _guard(self, snapshot: Snapshot, decision: Decision) -> None:
        site, time, meter = self.site, snapshot.time, snapshot.readings[self.site.meter[0]]
        obeying = {name: each for name, each in snapshot.readings.items() if name not in decision.problems}
        down_kw, up_kw = spare_kw(site, obeying)
        lowest_kw, highest_kw = self.controller.director.grid.range_during_kw(time, time + site.control.cycle)
        if meter.import_limit_kw is not None and meter.import_limit_kw >= 0:
            highest_kw = min(highest_kw, meter.import_limit_kw)
        sides = ((self._taken, 1, highest_kw, down_kw), (self._given, -1, -lowest_kw, up_kw))
        for ceilings, sign, limit_kw, own_kw in sides:
            margin_kw = MARGIN * (limit_kw if 0 < limit_kw < math.inf else site.scale_kw)
            flows = {
                name: Flow(
                    sign * each.kw, sign * (each.planned_kw or 0.0), each.down_kw if sign > 0 else each.up_kw
                )
                for name, (_, each) in self._agents.items()
            }
            # The others take over from a lost agent before its lease ends, as far as the other limit allows.
            ending_kw = sum(max(-sign * status.kw, 0.0) for _, status in self._lost.values())
            reserve_kw = min(ending_kw, (highest_kw - lowest_kw) / 2)
            room_kw = min(limit_kw - reserve_kw - sign * (meter.kw or 0.0), MAX_KW)
            ceilings.update(flows, room_kw, margin_kw, own_kw)
        for ceilings, opposite in ((self._taken, self._given), (self._given, self._taken)):
            if ceilings.breached_cycles:
                opposite.lift(self._agents)
