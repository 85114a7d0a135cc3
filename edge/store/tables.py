"""Writes a batch into the tables, and trims them.

Retention counts what was recorded and never compares times, so no clock can make it wipe the history.
"""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from edge.store.batch import FINEST_STEP_S, Batch, Summaries, merge
from edge.store.encoding import pack, pack_plan

DAY_S = 86400
KEPT_INTERVALS = {step_s: days * DAY_S // step_s for step_s, days in ((60, 3), (900, 100), (3600, 1100))}
KEPT_ROWS = {"commands": 500_000, "plans": 2_000, "events": 20_000, "audit": 50_000}

_ROWS_AT_ONCE = 1000
_MERGE_SUMMARY = """
    ON CONFLICT (step_s, serial, device) DO UPDATE SET
        kw_count = kw_count + excluded.kw_count,
        kw_sum = kw_sum + excluded.kw_sum,
        kw_min = min(kw_min, excluded.kw_min),
        kw_max = max(kw_max, excluded.kw_max),
        available_count = available_count + excluded.available_count,
        available_sum = available_sum + excluded.available_sum,
        soc = coalesce(excluded.soc, soc)
"""


def write_batch(connection: sqlite3.Connection, batch: Batch) -> None:
    """All or nothing. After a failure the transaction may be open: close the connection."""
    connection.execute("BEGIN IMMEDIATE")
    insert(connection, "REPLACE INTO learnt", [(key, pack(text)) for key, text in batch.learnt.items()])
    if batch.summaries:
        _write_history(connection, batch.summaries)
    for table, pending in batch.rows.items():
        if pending:
            rows = [(time, pack_plan(plan)) for time, plan in pending] if table == "plans" else pending
            insert(connection, f"INSERT INTO {table}", [(None, *row) for row in rows])
            connection.execute(
                f"DELETE FROM {table} WHERE id <= (SELECT max(id) FROM {table}) - ?", (KEPT_ROWS[table],)
            )
    connection.execute("COMMIT")


def insert(connection: sqlite3.Connection, verb: str, rows: Sequence[Sequence[Any]], tail: str = "") -> None:
    """Many rows a statement: `executemany` would wait for a busy main thread's GIL after each one."""
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        chunk = rows[first : first + _ROWS_AT_ONCE]
        places = ",".join([f"({','.join('?' * len(chunk[0]))})"] * len(chunk))
        connection.execute(f"{verb} VALUES {places} {tail}", list(chain.from_iterable(chunk)))


def storable(text: object, max_length: int = 2000) -> str:
    """SQLite refuses the lone surrogates that stand for a device's undecodable bytes."""
    return str(text)[:max_length].encode(errors="backslashreplace").decode()


def _write_history(connection: sqlite3.Connection, summaries: Summaries) -> None:
    """Every tier gets every batch, so a kill loses no more of a coarse interval than of a fine one."""
    devices = _device_ids(connection, {name for each in summaries.values() for name in each})
    for step_s, kept in KEPT_INTERVALS.items():
        if step_s != FINEST_STEP_S:
            summaries = merge({}, summaries, step_s)
        serials = _serials(connection, step_s, list(summaries))
        rows = [
            (
                *(step_s, serials[time], devices[name]),
                *(each.kw_count, each.kw_sum, each.kw_min, each.kw_max),
                *(each.available_count, each.available_sum, each.soc),
            )
            for time, by_device in summaries.items()
            for name, each in by_device.items()
        ]
        insert(connection, "INSERT INTO readings", rows, _MERGE_SUMMARY)
        if (expired := max(serials.values()) - kept) > 0:
            for table in ("readings", "intervals"):
                connection.execute(f"DELETE FROM {table} WHERE step_s = ? AND serial <= ?", (step_s, expired))


def _device_ids(connection: sqlite3.Connection, names: Iterable[str]) -> dict[str, int]:
    stored = {name: storable(name) for name in sorted(names)}
    insert(connection, "INSERT OR IGNORE INTO devices", [(None, name) for name in stored.values()])
    ids = _pairs(connection, "SELECT json_group_object(hex(name), id) FROM devices")
    return {name: ids[text.encode().hex().upper()] for name, text in stored.items()}


def _serials(connection: sqlite3.Connection, step_s: int, times: list[int]) -> dict[int, int]:
    """Each interval's place in the order of recording. One that comes round again keeps its place."""
    known = _pairs(
        connection,
        "SELECT json_group_object(CAST(time AS TEXT), serial) FROM intervals "
        "WHERE step_s = ? AND time IN (SELECT value FROM json_each(?))",
        step_s,
        json.dumps(times),
    )
    (last,) = connection.execute("SELECT max(serial) FROM intervals WHERE step_s = ?", (step_s,)).fetchone()
    fresh = [time for time in times if str(time) not in known]
    serials = {time: serial for serial, time in enumerate(fresh, (last or 0) + 1)}
    insert(connection, "INSERT INTO intervals", [(step_s, serial, time) for time, serial in serials.items()])
    return serials | {int(time): serial for time, serial in known.items()}


def _pairs(connection: sqlite3.Connection, query: str, *parameters: object) -> dict[str, int]:
    """As one JSON object, for the reason given at `insert`."""
    return dict(json.loads(connection.execute(query, parameters).fetchone()[0]))
