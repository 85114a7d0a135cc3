"""The live central controller. Its owner gives it the time."""

import logging
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic

import numpy as np

from coordinator.network.model import Complexes
from coordinator.networked.microgrid import Microgrid
from coordinator.networked.profiles import Window
from coordinator.pcpm.central import Agreement, gather, negotiate
from coordinator.pcpm.local import unscheduled_kva
from coordinator.pcpm.memory import Agreed, Memory
from coordinator.pcpm.network import NetworkProblem
from coordinator.pcpm.rounds import Point
from edge.errors import EdgewattError, describe
from edge.messages import Transport
from edge.messages.pcpm import Prices, Schedule

FIRST_RETRY_S = 60.0  # after a failure or a silence; it doubles
MOST_OVER_RATING = 10.0  # a schedule beyond this is a fault

log = logging.getLogger("edgewatt.schedule")


class CentralController:
    def __init__(
        self,
        microgrid: Microgrid,
        transport: Transport,
        state_path: Path,
        is_stopping: Callable[[], bool] = lambda: False,
    ) -> None:
        self._transport, self._path, self._is_stopping = transport, state_path, is_stopping
        self._memory = Memory.open(state_path)
        self._network = NetworkProblem(microgrid)
        self._file_stamp = _stamp(microgrid.path)
        self._last: Agreement | None = None
        self._occasion: float | None = None
        self._retry_at, self._retry_s = math.inf, FIRST_RETRY_S

    @property
    def microgrid(self) -> Microgrid:
        return self._network.microgrid

    def tick(self, time: float) -> None:
        """Schedules when it is due, when its file has changed, and again after a failure or a silence."""
        is_new = self._reload()
        occasion = time // self.microgrid.file.every_s
        if not is_new and occasion == self._occasion and time < self._retry_at:
            return
        self._retry_s = 2 * self._retry_s if occasion == self._occasion and not is_new else FIRST_RETRY_S
        self._occasion, self._retry_at = occasion, time + self._retry_s
        try:
            if not self.schedule(time)[1]:
                self._retry_at = math.inf
        except Exception as error:  # the devices have their leases, and it tries again
            log.error("no new schedule: %s", describe(error))

    def schedule(self, time: float) -> tuple[Agreement, list[str]]:
        """Also returns the devices that have not confirmed it."""
        file, step_s = self.microgrid.file, self.microgrid.file.horizon.step
        window = Window(time // step_s * step_s, step_s, file.horizon.steps)
        deadline = monotonic() + file.every_s / 2

        def silent_kva(name: str) -> Complexes:
            alone = unscheduled_kva(file.devices[name], window, file.zone)
            return agreed.kva(window, alone) if (agreed := self._memory.agreed.get(name)) else alone

        found = negotiate(
            self._network,
            self.microgrid.conditions(window),
            self._ask,
            silent_kva,
            start=self._start(window),
            must_end=lambda: self._is_stopping() or monotonic() > deadline,
        )
        self._last = found if found.converged and found.check.holds else None
        self._judge(found)
        until = window.start + file.orders_last_s
        final = {
            name: each.model_copy(update={"agreed_until": until}) for name, each in found.last_prices.items()
        }
        receipts = self._ask(final)
        self._memory.agreed = {name: each for name, each in self._memory.agreed.items() if each.until > time}
        self._memory.agreed |= {name: Agreed(schedule=each, until=until) for name, each in receipts.items()}
        self._memory.write(self._path)
        missing = [name for name in file.devices if name not in receipts]
        self._tell(found, missing)
        return found, missing

    def _judge(self, found: Agreement) -> None:
        """A schedule goes out if it is safe, or if it is the best there is."""
        if self._is_stopping():
            raise EdgewattError("it was told to stop.")
        if not found.last_prices:
            raise EdgewattError(
                self._transport.fault or "no local controller answers. Start them with --local."
            )
        if not found.check.holds and (not found.converged or np.isnan(found.check.lowest_pu).any()):
            breach = found.check.breaches[0][1]
            raise EdgewattError(f"after {len(found.residuals)} rounds {breach}. Raise max_rounds or `every`.")

    def _ask(self, prices: Mapping[str, Prices]) -> dict[str, Schedule]:
        file = self.microgrid.file

        def believes(name: str, schedule: Schedule) -> bool:
            device = file.devices[name]
            size_kva = max(device.rated_kw, getattr(device, "max_kva", None) or 0, 1e-3)
            if (most := max(map(abs, schedule.kw + schedule.kvar))) > MOST_OVER_RATING * size_kva:
                log.warning("%s offers %.4g kW, far above its rating, and is passed over", name, most)
            return most <= MOST_OVER_RATING * size_kva

        return gather(self._transport, prices, file.scheduling.silent_after, believes)

    def _start(self, window: Window) -> Point | None:
        if self._last is None:
            return None
        steps = round((window.start - self._last.conditions.window.start) / window.step_s)
        return self._last.point.later(steps) if 0 <= steps < window.steps else None

    def _reload(self) -> bool:
        path = self.microgrid.path
        if (stamp := _stamp(path)) == self._file_stamp:
            return False
        self._file_stamp = stamp
        try:
            self._network, self._last = NetworkProblem(Microgrid.load(path)), None
        except EdgewattError as error:
            log.error("the changed file is not used: %s", error)
            return False
        log.info("read %s again", path)
        return True

    def _tell(self, found: Agreement, missing: list[str]) -> None:
        check = found.check
        span = f"{np.nanmin(check.lowest_pu):.4f} to {np.nanmax(check.highest_pu):.4f} pu"
        log.info(
            "agreed in %d rounds%s: %s", len(found.residuals), ", cut short" * (not found.converged), span
        )
        if missing:
            log.warning("not confirmed by %s", ", ".join(missing))
        for _, breach in check.breaches:
            log.warning("a limit is not kept: %s", breach)
        for rebound in found.rebounds:
            log.warning("%s", rebound.warning(self.microgrid.file.zone))


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
