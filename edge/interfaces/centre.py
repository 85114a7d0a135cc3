"""The one place through which interfaces see and steer a running site. Call it on the runtime's loop."""

import asyncio

from edge.interfaces.alarms import Alarms
from edge.interfaces.commands import Commands, DeviceEditor
from edge.interfaces.devices import device_state, moment
from edge.interfaces.documents import DeviceState, Flows, PlanDocument, State
from edge.interfaces.outbox import Outbox
from edge.interfaces.plans import plan_document
from edge.interfaces.readings import limits_kw, load_kw, trusted_kw
from edge.interfaces.records import Records
from edge.interfaces.rights import Caller
from edge.interfaces.savings import Ledger
from edge.runtime.runtime import Runtime

_NAME = "the control centre"


class ControlCentre:
    """Make it before the first cycle: that puts the stored commands in force."""

    def __init__(self, runtime: Runtime, edit_device: DeviceEditor | None = None) -> None:
        self.runtime = runtime
        self.commands = Commands(runtime, edit_device)
        self.alarms = Alarms(runtime)
        self.outbox = Outbox(runtime, self.alarms)
        self.records = Records(runtime)
        self._ledger = Ledger(runtime)
        self._plans = 0
        self._cycled = asyncio.Event()
        self._state: tuple[object, State] | None = None
        self._priced: tuple[object, tuple[float, float] | None] = (None, None)
        runtime.after_cycle[_NAME] = self._after_cycle

    def state(self, caller: Caller) -> State:
        """It is built once for each cycle and command, however many ask."""
        version = (self.runtime.cycles, self.commands.revision, id(self.runtime.site))
        if self._state is None or self._state[0] != version:
            self._state = (version, self._whole_state())
        state = self._state[1]
        if caller.sees(None):
            return state
        return state.model_copy(
            update={
                "cause": None,
                "flows": None,
                "savings": None,
                "demand_response": [],
                "devices": [each for each in state.devices if caller.sees(each.name)],
                "alarms": [each for each in state.alarms if caller.sees(each.device)],
            }
        )

    def device(self, caller: Caller, name: str) -> DeviceState:
        caller.require_device("read", self.runtime.site, name)
        return device_state(self.runtime, self.commands.standing, name)

    def plan(self, caller: Caller) -> PlanDocument | None:
        """None while no plan covers the present. `State.plans` grows with each new one."""
        return plan_document(self.runtime, caller)

    @property
    def plan_version(self) -> tuple[int, bool]:
        """It changes with each new plan, and when the last one runs out."""
        plan = self.runtime.controller.schedule.plan
        return self._plans, plan is not None and plan.step_at(self.runtime.snapshot.time) is not None

    async def next_cycle(self) -> None:
        await self._cycled.wait()

    def close(self) -> None:
        del self.runtime.after_cycle[_NAME]
        self._ledger.save()
        self.outbox.save()
        self.records.close()

    def _after_cycle(self) -> None:
        cycled, self._cycled = self._cycled, asyncio.Event()
        cycled.set()
        if decision := self.runtime.decision:
            self._plans += decision.new_plan is not None
            self.alarms.after_cycle(decision)
        self.outbox.after_cycle()
        self.commands.after_cycle()
        self._ledger.after_cycle(self._prices())

    def _prices(self) -> tuple[float, float] | None:
        controller = self.runtime.controller
        start = controller.step_start(self.runtime.snapshot.time)
        version = (start, id(controller), id(controller.schedule.prices), self.commands.revision)
        if self._priced[0] != version:
            prices = controller.schedule.prices_from(start)
            self._priced = (
                version,
                prices and (round(float(prices[0][0]), 6), round(float(prices[1][0]), 6)),
            )
        return self._priced[1]

    def _whole_state(self) -> State:
        runtime, standing = self.runtime, self.commands.standing
        site, decision, time = runtime.site, runtime.decision, runtime.snapshot.time
        import_price, export_price = self._prices() or (None, None)
        import_limit_kw, export_limit_kw = limits_kw(runtime)
        grid_kw, rest_kw = trusted_kw(runtime, site.meter[0]), load_kw(runtime)
        return State(
            site=site.name,
            timezone=site.timezone,
            currency=site.currency,
            time=moment(runtime, time),
            mode=decision.mode if decision else "starting",
            cause=decision.cause if decision else None,
            held_safe=standing.safe,
            dry_run=runtime.dry_run,
            import_price=import_price,
            export_price=export_price,
            flows=Flows(
                grid_kw=grid_kw and round(grid_kw, 3),
                load_kw=rest_kw and round(rest_kw, 3),
                import_limit_kw=import_limit_kw,
                export_limit_kw=export_limit_kw,
                islanded=decision is not None and decision.islanded,
            ),
            savings=self._ledger.savings(),
            devices=[device_state(runtime, standing, name) for name in site.devices],
            policies=runtime.controller.director.policies,
            alarms=list(self.alarms.active.values()),
            demand_response=[each for each in standing.events if each.ends_at > time],
            plans=self._plans,
            events=runtime.journal.told,
        )
