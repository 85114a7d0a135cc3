"""Takes records from the control loop without ever making it wait, and commits them from a thread."""

import json
import logging
import sqlite3
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Any

from edge.devices import Reading, Setpoint
from edge.errors import EdgewattError, describe
from edge.store.batch import Batch
from edge.store.database import Database
from edge.store.reader import AuditRecord
from edge.store.tables import storable

if TYPE_CHECKING:
    from edge.policies import Plan

BATCH_S = 60.0
CLOSE_WAIT_S = 10.0  # a disk that hangs must not keep the process from ending

_MAX_TIME = 1e11


class Store:
    """Raises `InputError` if another runtime holds the folder. After that, nothing here raises.

    `on_problem` is called from any thread with a cause and a remedy, and with None once storing works again.
    """

    def __init__(
        self, folder: Path, on_problem: Callable[[str | None], None], *, batch_s: float = BATCH_S
    ) -> None:
        self.folder = Path(folder)
        self._on_problem = on_problem
        self._batch_s = batch_s
        self._changed = threading.Condition()  # guards what follows, and is never held over I/O
        self._pending = Batch()
        self._time = 0.0
        self._problem: str | None = None
        self._flushes_asked = self._flushes_done = 0
        self._closing = False
        self._database = Database(Path(folder), hurried=lambda: self._closing)
        self._learnt = self._database.claim()
        self._unwritten = Batch()  # the writer's own
        self._writer = threading.Thread(target=self._write_until_closed, name="store", daemon=True)
        self._writer.start()

    def add_readings(self, time: float, readings: Mapping[str, Reading]) -> None:
        with self._changed:
            self._pending.add_readings(self._usable(time), readings)
        self._make_way_if_crowded()

    def add_command(self, time: float, device: str, setpoint: Setpoint) -> None:
        kw = None if setpoint.kw is None else float(setpoint.kw)
        limit = None if setpoint.limit is None else storable(setpoint.limit)
        self._add_row("commands", time, storable(device), kw, storable(setpoint.reason), limit)

    def add_plan(self, time: float, plan: "Plan") -> None:
        self._add_row("plans", time, plan)

    def add_event(self, time: float, level: str, text: str) -> None:
        self._add_row("events", time, storable(level), storable(text))

    def add_audit(self, record: AuditRecord) -> None:
        self._add_row("audit", record.time, *(cell and storable(cell) for cell in record[1:]))

    def remember(self, key: str, value: Any) -> None:
        """Keep a JSON-able value as it is now. The latest wins."""
        key = storable(key)
        try:
            text = json.dumps(value, separators=(",", ":"), default=lambda array: array.tolist())
        except (AttributeError, TypeError, ValueError, RecursionError):
            self._report(f"The learnt value {key!r} is not JSON, so it is not stored. Report this as a bug.")
            return
        with self._changed:
            if self._learnt.get(key) != text:
                self._learnt[key] = self._pending.learnt[key] = text

    def recall(self, key: str) -> Any:
        """What was last remembered, in this run or an earlier one; else None."""
        return json.loads(self._learnt.get(storable(key), "null"))

    def flush(self, timeout_s: float | None = None) -> None:
        """Block until all that was added is written, or the attempt has failed. Zero only starts it."""
        with self._changed:
            self._flushes_asked += 1
            mine = self._flushes_asked
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._flushes_done >= mine or self._closing, timeout_s)

    def close(self) -> None:
        """Write the last batch and let go of the folder."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._writer.join(CLOSE_WAIT_S)

    def _add_row(self, table: str, time: float, *cells: "float | str | Plan | None") -> None:
        with self._changed:
            self._pending.add_row(table, self._usable(time), *cells)
        self._make_way_if_crowded()

    def _usable(self, time: float) -> float:
        """The last good time stands in for one that is no time at all."""
        if abs(time) < _MAX_TIME:
            self._time = float(time)
        return self._time

    def _make_way_if_crowded(self) -> None:
        if self._pending.crowded and not self._problem:
            with self._changed:
                self._changed.notify_all()
            sleep(0)  # a simulation that never waits would starve the writer of the GIL

    def _is_due(self) -> bool:
        crowded = self._pending.crowded and not self._problem  # a failing disk is tried once an interval
        return crowded or self._closing or self._flushes_asked > self._flushes_done

    def _write_until_closed(self) -> None:
        while True:
            with self._changed:
                batch, self._pending = self._pending, Batch()
                learnt, flushes, last = dict(self._learnt), self._flushes_asked, self._closing
            self._commit(batch, learnt)
            if last:
                self._database.close()
                return
            with self._changed:
                self._flushes_done = flushes
                self._changed.notify_all()
                self._changed.wait_for(self._is_due, self._batch_s)

    def _commit(self, batch: Batch, learnt: dict[str, str]) -> None:
        if self._unwritten:
            self._unwritten.absorb(batch)
            batch = self._unwritten
        events = batch.rows["events"]
        dropped = batch.dropped
        if dropped:
            text = f"The store could not write in time, and dropped its {dropped:,} oldest records."
            events.append((self._time, "warning", text))
        self._unwritten = Batch()
        try:
            self._database.write(batch, learnt, self._report)
        except (OSError, sqlite3.Error, EdgewattError) as error:
            if dropped:
                events.pop()
            self._unwritten = batch
            self._report(self._database.explain(error))
        except Exception as error:  # the batch itself is at fault, and would fail for ever
            self._unwritten.learnt = batch.learnt
            self._report(f"A batch could not be stored: {describe(error)}. Report this as a bug.")
        else:
            self._report(None)

    def _report(self, problem: str | None) -> None:
        with self._changed:
            known, self._problem = self._problem, problem
        if problem != known:
            try:
                self._on_problem(problem)
            except Exception:
                logging.getLogger(__name__).exception("Reporting a problem of the store failed")
