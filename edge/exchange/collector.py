"""The collector's end of the rounds, over a transport. To the mathematics, all agents are one party."""

import secrets
from collections import Counter
from contextlib import suppress
from time import monotonic

import numpy as np

from edge.arrays import Floats
from edge.errors import DeviceError
from edge.exchange.protocol import CALL, FOR_ROUNDS, MAX_AGENTS, MAX_NAME, VERDICT, Call, Offer, Verdict
from edge.exchange.rounds import Signal, Sums
from edge.messages import Received, Transport
from edge.messages.mqtt import MqttTransport
from edge.policies import Situation
from edge.site.schema import Site

CALLS = 4  # in a round, for a message may be lost


class Collector:
    """An agent may join in any round. One that leaves, dies or is silent is out until the next agreement."""

    def __init__(self, transport: Transport, patience_s: float) -> None:
        self.schedules_kw: dict[str, Floats] = {}
        self.ignored = Counter[str]()  # offers, by reason: late, repeated, misfit
        self._transport = transport
        self._patience_s = patience_s
        self._members: set[str] = set()
        self._out: set[str] = set()

    def gather(self, situation: Situation, signal: Signal) -> float:
        drained_by = monotonic() + self._patience_s
        while monotonic() < drained_by and self._transport.receive():
            pass  # what came between agreements is stale
        self.schedules_kw, self._members, self._out = {}, set(), set()
        self._call = Call(
            agreement=secrets.token_hex(8),
            round=0,
            start=float(situation.start),
            step_s=float(situation.step_s),
            elapsed_s=float(situation.elapsed_s),
            import_price=situation.import_price.tolist(),
            export_price=situation.export_price.tolist(),
            price=signal.price.tolist(),
            penalty=signal.penalty.tolist(),
            age=0,
            closings=0,
        )
        return float(self._round(gathering=True).weight.mean())

    def answer(self, signal: Signal) -> Sums:
        told = {"price": signal.price.tolist(), "penalty": signal.penalty.tolist()}
        counts = {"round": self._call.round + 1, "age": signal.age, "closings": signal.closings}
        self._call = self._call.model_copy(update=told | counts)
        return self._round(gathering=False)

    def conclude(self) -> None:
        call = self._call
        verdict = Verdict(agreement=call.agreement, round=call.round, agents=sorted(self.schedules_kw))
        self._transport.send(VERDICT, verdict)

    def _round(self, *, gathering: bool) -> Sums:
        offers: dict[str, Offer] = {}
        for _ in range(CALLS):
            self._transport.send(CALL, self._call)
            until = monotonic() + self._patience_s / CALLS
            while (left_s := until - monotonic()) > 0:
                waiting = gathering or not self._members <= offers.keys()
                if received := self._transport.receive(left_s * waiting):
                    self._take(received, offers)
                elif not waiting:
                    return self._sums(offers)
        self._out |= self._members - offers.keys()
        self._members -= self._out
        return self._sums(offers)

    def _take(self, received: Received, offers: dict[str, Offer]) -> None:
        name, offer, call = received.address[1], received.message, self._call
        if not isinstance(offer, Offer):
            if name in self._members:
                self._members.remove(name)
                self._out.add(name)
                offers.pop(name, None)
        elif offer.agreement != call.agreement or name in self._out:
            self.ignored["late"] += 1
        elif (
            not len(offer.kw) == len(offer.move_kw) == len(call.price)
            or len(name) > MAX_NAME
            or (name not in self._members and len(self._members) + len(self._out) >= MAX_AGENTS)
        ):
            self.ignored["misfit"] += 1
        elif offer.round != call.round:
            self._members.add(name)  # a newcomer is waited for from now on
            self.ignored["late"] += 1
        elif name in offers:
            self.ignored["repeated"] += 1
        else:
            self._members.add(name)
            offers[name] = offer

    def _sums(self, offers: dict[str, Offer]) -> Sums:
        """In the order of names, so that the order of arrival changes no bit."""
        steps = len(self._call.price)
        parts = {
            name: Sums.of(
                np.array(each.kw), np.full(steps, each.weight_kw), np.array(each.move_kw), not each.physical
            )
            for name, each in sorted(offers.items())
        }
        self.schedules_kw = {name: part.kw for name, part in parts.items()}
        return Sums.total(list(parts.values()), steps)


def collector_on_broker(site: Site) -> Collector:
    """With the broker away no agent answers, and the site's own devices are planned alone."""
    assert site.admm.broker
    transport = MqttTransport(site.admm.broker, FOR_ROUNDS)
    with suppress(DeviceError):
        transport.wait_until_open()
    return Collector(transport, site.admm.patience)
