"""A live local controller. Its owner gives it the time."""

import logging
from pathlib import Path

from coordinator.networked.devices import Battery
from coordinator.networked.profiles import Window
from coordinator.networked.settings import MicrogridFile
from coordinator.pcpm.gateway import CLOCKS_DIFFER_S, Gateway
from coordinator.pcpm.local import Answer, LocalProblem, reply, solver
from coordinator.pcpm.memory import Agreed, Memory, window_of
from edge.errors import EdgewattError, describe
from edge.messages import Received, Transport
from edge.messages.pcpm import SCHEDULES, Prices
from edge.series.series import iso

log = logging.getLogger("edgewatt.schedule")


class LocalController:
    """It is silent while it cannot stand by an answer, and the central controller then plans without it."""

    def __init__(
        self,
        file: MicrogridFile,
        name: str,
        transport: Transport,
        state_path: Path,
        time: float,
        gateway: Gateway | None = None,
    ) -> None:
        self._file, self._name, self._device = file, name, file.devices[name]
        self._transport, self._gateway, self._path = transport, gateway, state_path
        self._memory = Memory.open(state_path)
        step_s = file.horizon.step
        # Bad series and a missing compiler are told now, and no round waits for a build.
        now = Window(time // step_s * step_s, step_s, file.horizon.steps)
        self._problem = LocalProblem(self._device, now, file.zone)
        solver(self._problem.structure)
        self._before: dict[str, float] = {}
        self._last: tuple[Prices, Answer] | None = None
        self._trouble: str | None = None

    def tick(self, time: float, received: Received | None = None) -> None:
        if self._gateway:
            self._gateway.listen(time)
        if received is None or not isinstance(prices := received.message, Prices):
            return
        try:
            if answer := self._agree(prices, time) if prices.agreed_until else self._answer(prices, time):
                self._transport.send((SCHEDULES, self._name), reply(prices, answer))
            self._trouble = None
        except Exception as error:  # its gateway has its lease and its defaults
            if (trouble := describe(error)) != self._trouble:
                log.warning("%s gives no schedule: %s", self._name, trouble)
            self._trouble = trouble

    def _answer(self, prices: Prices, time: float) -> Answer | None:
        last = self._last[0] if self._last else None
        if last is None or (last.run, window_of(last)) != (prices.run, window_of(prices)):
            self._last = None
            self._begin(window_of(prices), time)
        elif prices.round < last.round:
            return None
        self._last = prices, self._problem.answer(prices)
        return self._last[1]

    def _begin(self, window: Window, time: float) -> None:
        horizon, device, agreed = self._file.horizon, self._device, self._memory.agreed.get(self._name)
        if (window.step_s, window.steps) != (horizon.step, horizon.steps):
            raise EdgewattError("the prices are for another horizon. Give both files the same one.")
        if not -CLOCKS_DIFFER_S <= time - window.start <= self._file.horizon.length:
            raise EdgewattError(f"the prices are from {iso(window.start)}. Set both clocks.")
        self._before = agreed.states_at(window.start) if agreed else {}
        if self._gateway:
            if fault := self._gateway.fault(device, time):
                raise EdgewattError(f"{fault}.")
            if isinstance(device, Battery):
                device, self._before = self._gateway.battery(device, window.start, agreed), {}
        self._problem = LocalProblem(device, window, self._file.zone, self._before)

    def _agree(self, prices: Prices, time: float) -> Answer | None:
        """Only to its own last answer, and for no longer than its own file allows."""
        if self._last is None or prices.agreed_until <= time:
            return None
        last, answer = self._last
        if (last.run, last.round, window_of(last)) != (prices.run, prices.round, window_of(prices)):
            return None
        memory, schedule = self._memory, reply(prices, answer)
        if (held := memory.agreed.get(self._name)) and held.schedule == schedule:
            return answer
        until = min(prices.agreed_until, prices.start + self._file.orders_last_s)
        states = {name: each.tolist() for name, each in self._problem.states(answer).items()}
        agreed = Agreed(schedule=schedule, until=until, before=self._before, states=states)
        sequence = self._gateway.next_sequence(memory.sequence, time) if self._gateway else memory.sequence
        memory = Memory(sequence=sequence, agreed={self._name: agreed})
        memory.write(self._path)
        self._memory = memory
        if self._gateway:
            self._gateway.order(self._device, agreed, sequence)
        log.info(
            "%s agrees to %.4g kW first, until %s", self._name, schedule.kw[0], iso(until, self._file.zone)
        )
        return answer
