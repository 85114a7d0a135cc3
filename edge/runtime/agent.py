"""The runtime of an agent: its devices follow what was agreed, and are safe whenever nothing is."""

import asyncio
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from edge.adapters.base import Adapter, Context, Order, Status
from edge.adapters.registry import create_adapter
from edge.control import Controller, Decision
from edge.control.pace import Pace
from edge.devices import Device, Meter, Reading, Snapshot
from edge.errors import DeviceError, InputError, SolverError
from edge.exchange import protocol
from edge.exchange.ceilings import spare_kw
from edge.exchange.member import member_structure
from edge.exchange.responder import Responder
from edge.messages.mqtt import MqttTransport
from edge.planning import proximal_solver
from edge.policies import Plan, Situation
from edge.policies.directed import DirectedSituation
from edge.runtime.runtime import Runtime
from edge.series.series import Series
from edge.site.admm import AGENT_METER
from edge.site.schema import Site
from edge.solvers.agents import needed_structures
from edge.solvers.cache import ensure_solver, find_solver

CURTAILED = 1e-3  # of the agent's scale: less is rounding
_WAKE_S = 0.2


def prepare_agent(site: Site, site_path: Path, *, dry_run: bool) -> None:
    if dry_run:
        raise InputError("--dry-run: the others would count on this agent. Use `edgewatt probe` instead.")
    for structure in needed_structures(site):
        ensure_solver(structure, site_path)


class AgentRuntime(Runtime):
    """Rounds are answered on a thread. Should its solver crash, the process dies and the leases run out."""

    def __init__(self, site: Site, *arguments: Any, **options: Any) -> None:
        assert site.admm.broker and site.admm.agent
        self._name = site.admm.agent
        farewell = (("agents", self._name, protocol.FAREWELL), protocol.Farewell())
        self._transport = MqttTransport(site.admm.broker, protocol.FOR_AGENTS, farewell)
        super().__init__(site, *arguments, **options, adapters=self._adapter)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="rounds", daemon=True)
        self._thread.start()

    async def stop(self, *, release: bool = True) -> None:
        self._stopping.set()
        await super().stop(release=release)
        if release:  # no lease is left for the collector to make room for
            released = protocol.Status(kw=0.0, planned_kw=None, down_kw=0.0, up_kw=0.0)
            self._transport.send(("agents", self._name, protocol.STATUS), released)
        await asyncio.to_thread(self._transport.close)
        await asyncio.to_thread(self._thread.join)

    def _serve(self) -> None:
        while not self._stopping.is_set():
            self._responder.serve(_WAKE_S)

    def _adapter(self, name: str, device: Device, context: Context) -> Adapter:
        if isinstance(device, Meter):
            return _Total(name, device, context, self)
        return create_adapter(name, device, context)

    def _new_controller(self, prices: Series | None) -> Controller:
        """The file's grid limits are the agent's share for the safe state, and bind nothing else."""
        site = self.site.replace(grid=self.site.grid.replace(import_limit_kw=None, export_limit_kw=None))
        folders = {each: folder for each in needed_structures(site) if (folder := find_solver(each))}
        if len(folders) < len(needed_structures(site)):
            raise SolverError("The agent's solver is missing. Build it with `edgewatt codegen`.")
        solver = proximal_solver(folders, member_structure(site))
        self._responder = Responder(self._name, site, solver, self._transport)
        return Controller(site, _AgreedPlans(self._responder), prices, pace=Pace.live(site, self._cycle_s))

    def _decide(self, snapshot: Snapshot) -> Decision:
        devices = {name: each for name, each in snapshot.readings.items() if name != AGENT_METER}
        total_kw = sum(each.kw for each in devices.values() if each.kw and abs(each.kw) < protocol.MAX_KW)
        self.snapshot = replace(snapshot, readings=devices | {AGENT_METER: Reading(kw=total_kw)})
        plan, controller = self._responder.agreed, self.controller
        step = plan.step_at(snapshot.time) if plan else None
        planned_kw = float(plan.grid_kw[step]) if plan and step is not None else None
        cause = self._why_alone() or ("there is no agreed plan" if planned_kw is None else None)
        controller.schedule.ask_again(even_if_waiting=True)  # so that a call finds the present state
        if cause:
            decision = self._held_safe(cause)
        else:
            assert plan and step is not None
            self._keep_within_ceilings(plan, step)
            decision = super()._decide(self.snapshot)
        obeying = {} if cause else {n: each for n, each in devices.items() if n not in decision.problems}
        kw, down_kw, up_kw = map(protocol.within_range, (total_kw, *spare_kw(self.site, obeying)))
        lease_s = 0.0 if cause else self.site.control.lease
        status = protocol.Status(kw=kw, planned_kw=planned_kw, down_kw=down_kw, up_kw=up_kw, lease_s=lease_s)
        self._transport.send(("agents", self._name, protocol.STATUS), status)
        self.journal.outage("the exchange", self._transport.fault or self._responder.problem)
        return decision

    def _why_alone(self) -> str | None:
        heard_at, pulse = self._responder.pulse
        if pulse is None or time.monotonic() - heard_at > self.site.control.max_age:
            return "the collector is silent"
        return None if pulse.guarding else "the collector does not guard the connection"

    def _held_safe(self, cause: str) -> Decision:
        """The controller goes on learning, and on telling the rounds its state."""
        given = self.controller.director.directions
        self.controller.director.directions = replace(given, safe=True)
        decision = super()._decide(self.snapshot)
        self.controller.director.directions = given
        return replace(decision, cause=cause, setpoints=self.controller.safe_setpoints(cause))

    def _keep_within_ceilings(self, plan: Plan, step: int) -> None:
        """They become the limits that its own guard keeps. So does curtailment that was agreed."""
        _, pulse = self._responder.pulse
        assert pulse
        given_kw = pulse.most_given_kw.get(self._name, 0.0)
        curtailed_kw = sum(kw[step] + plan.device_kw[name][step] for name, kw in plan.situation.pv_kw.items())
        if curtailed_kw > CURTAILED * self.site.scale_kw:
            given_kw = min(given_kw, max(-float(plan.grid_kw[step]), 0.0))
        director = self.controller.director
        taken_kw = pulse.most_taken_kw.get(self._name, 0.0)
        director.grid = director.grid.replace(
            import_limit_kw=taken_kw, export_limit_kw=max(given_kw, -taken_kw)
        )


class _AgreedPlans:
    """A planner that tells the rounds the present state, and returns what they agree on."""

    def __init__(self, responder: Responder) -> None:
        self._responder = responder
        self._returned: Plan | None = None

    def submit(self, situation: Situation) -> None:
        """A device that is not to be planned is the agent's load."""
        fixed_kw = situation.fixed_kw if isinstance(situation, DirectedSituation) else {}
        free = {
            field: {name: each for name, each in getattr(situation, field).items() if name not in fixed_kw}
            for field in ("batteries", "needs", "demand_kw", "rooms", "generating_kw")
        }
        load_kw = sum(fixed_kw.values(), 0 * situation.load_kw)
        self._responder.situation = replace(situation, load_kw=load_kw, **free)  # type: ignore[arg-type]

    def poll(self) -> Plan | None:
        agreed, returned = self._responder.agreed, self._returned
        self._returned = agreed
        return None if agreed is returned else agreed


class _Total(Adapter):
    """Stands for a meter: the sum of the agent's devices."""

    def __init__(self, name: str, device: Device, context: Context, runtime: AgentRuntime) -> None:
        super().__init__(name, device, context)
        self._runtime = runtime

    async def connect(self) -> None:
        """It has no link."""

    async def close(self) -> None:
        """It has no link."""

    def status(self) -> Status:
        return Status(connected=True, identity="the sum of the devices")

    async def read(self) -> Reading:
        return self._runtime.snapshot.readings.get(self.name) or Reading(kw=0.0)

    async def control(self, order: Order) -> None:
        raise DeviceError(f"{self.name} is a meter, and takes no orders.")

    async def release(self, safe_kw: float | None) -> None:
        """A meter has no safe state."""
