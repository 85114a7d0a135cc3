"""An agent's end of the rounds, over a transport."""

import math
import time
from collections import deque
from dataclasses import replace

import numpy as np

from edge.errors import describe
from edge.exchange.member import Member
from edge.exchange.participant import ProximalSolver
from edge.exchange.protocol import OFFER, Call, Offer, Pulse, Verdict
from edge.exchange.rounds import Signal
from edge.fields import format_duration
from edge.messages import Transport
from edge.policies import Plan, Situation
from edge.site.schema import Site

REMEMBERED = 64  # agreements, whose late calls are known for what they are


class Responder:
    """One thread calls `serve`. Another may set `situation`, and read `agreed`, `pulse` and `problem`."""

    def __init__(self, name: str, site: Site, solver: ProximalSolver, transport: Transport) -> None:
        self.situation: Situation | None = None  # its prices are not used
        self.agreed: Plan | None = None
        self.pulse: tuple[float, Pulse | None] = (-math.inf, None)  # the last, after its monotonic time
        self.problem: str | None = None
        self._name = name
        self._site = site
        self._solver = solver
        self._transport = transport
        self._agreements = deque[str](maxlen=REMEMBERED)
        self._is_open = False  # the last of them
        self._member: Member | None = None
        self._offer: Offer | None = None
        # A power of two tells the collector no more than a schedule would.
        self._weight_kw = 2.0 ** math.floor(math.log2(site.scale_kw))

    def serve(self, timeout_s: float) -> None:
        """Deals with the next message."""
        received = self._transport.receive(timeout_s)
        try:
            match received and received.message:
                case Call() as call:
                    self._answer(call)
                case Verdict() as verdict:
                    self._accept(verdict)
                case Pulse() as pulse:
                    self.pulse = (time.monotonic(), pulse)
        except Exception as error:  # it falls silent, and the others agree without it
            self.problem, self._member, self._offer = describe(error), None, None

    def _answer(self, call: Call) -> None:
        if call.agreement not in self._agreements and not self._join(call):
            return
        if self._member is None or not self._is_open or call.agreement != self._agreements[-1]:
            return
        if self._offer is None or call.round > self._offer.round:
            signal = Signal(np.array(call.price), np.array(call.penalty), call.age, call.closings)
            sums = self._member.answer(signal)
            self._offer = Offer(
                agreement=call.agreement,
                round=call.round,
                kw=sums.kw.tolist(),
                move_kw=sums.move.tolist(),
                weight_kw=self._weight_kw,
                physical=not sums.conflicts,
            )
        if call.round == self._offer.round:
            self._transport.send(("agents", self._name, OFFER), self._offer)

    def _join(self, call: Call) -> bool:
        if (own := self.situation) is None:
            return False
        if (call.step_s, len(call.price)) != (own.step_s, len(own.load_kw)):
            self.problem = (
                f"the collector plans {len(call.price)} steps of {format_duration(call.step_s)}. "
                "Give this agent the same horizon"
            )
            return False
        if call.start != own.start:
            if abs(call.start + call.elapsed_s - own.start - own.elapsed_s) > own.step_s / 2:
                self.problem = "the collector plans for another time. Check both clocks and time zones"
            return False
        prices = np.array(call.import_price), np.array(call.export_price)
        situation = replace(own, import_price=prices[0], export_price=prices[1], elapsed_s=call.elapsed_s)
        self._member = Member(self._site, situation, self._solver, self._member, self._weight_kw)
        self._agreements.append(call.agreement)
        self._offer, self.problem, self._is_open = None, None, True
        return True

    def _accept(self, verdict: Verdict) -> None:
        """The others no longer count on an agent that was left out, so it drops its earlier plan."""
        offer = self._offer
        if verdict.agreement not in self._agreements:
            self._agreements.append(verdict.agreement)
            self.agreed = None
        elif verdict.agreement != self._agreements[-1] or not self._is_open:
            return
        elif self._member and offer and offer.round == verdict.round and self._name in verdict.agents:
            self.agreed = self._member.plan()
        else:
            self.agreed = None
        self._is_open = False
