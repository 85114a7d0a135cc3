"""The gateway above the firmware: it learns from its readings, sends it forecasts, and renews its lease."""

import math
from dataclasses import replace

from edge.control import Controller, Decision
from edge.control.follower import Aim
from edge.control.view import View
from edge.devices import Reading, Setpoint, Snapshot
from edge.errors import EdgewattError, describe
from edge.firmware.link import FirmwareLink
from edge.firmware.registers import CAUSES, LIMITS, MODES, Planning, Status
from edge.policies import Plan, Situation
from edge.series.series import Series
from edge.site.schema import Site

RENEWALS = 3  # in the time of one lease


class _Relay:
    """A planner whose work is done between cycles."""

    def __init__(self) -> None:
        self.asked: Situation | None = None
        self.answer: Plan | str | None = None

    def submit(self, situation: Situation) -> None:
        self.asked, self.answer = situation, None

    def poll(self) -> Plan | str | None:
        answer, self.answer = self.answer, None
        return answer


class _Onlooker(Controller):
    """The usual controller, but for the setpoints, which are the firmware's."""

    orders: dict[str, Setpoint]

    def _decide(self, view: View, aim: Aim, now: float) -> dict[str, Setpoint]:
        return self.orders


class FirmwareGateway:
    """Call `cycle` once in each of the site's cycles. `controller` holds the forecasts and the plan."""

    def __init__(self, site: Site, link: FirmwareLink, prices: Series | None = None) -> None:
        self._site = site
        self._link = link
        self._relay = _Relay()
        self.controller = _Onlooker(site, self._relay, prices)

    async def cycle(self, time: float, now: float) -> Decision:
        """`now` is on a clock that never jumps. The decision tells what the firmware does."""
        status, controller, lease_s = await self._link.status(), self.controller, self._site.control.lease
        if status.planning == Planning.NONE and controller.schedule.plan:  # it has restarted
            controller.schedule.forget_plan()
        controller.orders = self._orders(status)
        decision = controller.step(Snapshot(time, self._readings(status), now))
        if decision.mode == "safe_state":
            if status.lease_left_s:
                await self._link.lease(0)
        elif status.lease_left_s <= lease_s * (1 - 1 / RENEWALS):
            await self._link.lease(lease_s)
        if situation := self._relay.asked:
            self._relay.asked = None
            try:
                self._relay.answer = await self._link.plan(situation)
            except EdgewattError as error:
                self._relay.answer = describe(error)
        mode, cause = MODES[status.mode], CAUSES[status.cause]
        return replace(decision, setpoints=controller.orders, mode=mode, cause=cause)

    def _readings(self, status: Status) -> dict[str, Reading]:
        if math.isnan(status.grid_kw):
            return {}
        site = self._site
        battery = Reading(status.battery_kw, status.soc, status.max_charge_kw, status.max_discharge_kw)
        shares = {} if math.isnan(status.pv_kw) else site.pv_shares
        return {
            site.meter[0]: Reading(status.grid_kw),
            **dict.fromkeys(site.batteries, battery),
            **{name: Reading(share * status.pv_kw) for name, share in shares.items()},
        }

    def _orders(self, status: Status) -> dict[str, Setpoint]:
        site, reason = self._site, f"the firmware's {MODES[status.mode]}"
        if math.isnan(status.battery_order_kw):
            return dict.fromkeys(site.safe_kw, Setpoint(None, reason))
        caps = {n: Setpoint(-site.pv_shares[n] * status.pv_cap_kw, reason) for n in site.safe_pv_caps_kw}
        battery = Setpoint(status.battery_order_kw, reason, LIMITS[status.limit])
        return caps | dict.fromkeys(site.batteries, battery)
