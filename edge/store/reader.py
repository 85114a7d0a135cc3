"""Reads a store, also from another process while its runtime writes. Periods include `start`, not `end`."""

import json
import math
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from edge.errors import InputError
from edge.store import schema
from edge.store.encoding import unpack
from edge.store.tables import KEPT_INTERVALS


class Sample(NamedTuple):
    """One device over one interval. What it never reported is None."""

    time: float  # the interval's start
    device: str
    kw: float | None  # the mean
    kw_min: float | None
    kw_max: float | None
    available_kw: float | None  # the mean
    soc: float | None  # the last
    readings: int  # how many gave a power


class Means(NamedTuple):
    """One device over the intervals that start at `time`."""

    device: str
    time: list[int]
    kw: list[float | None]
    soc: list[float | None]


class StoredCommand(NamedTuple):
    time: float
    device: str
    kw: float | None
    reason: str
    limit: str | None


class StoredPlan(NamedTuple):
    time: float
    plan: dict[str, Any]


class Event(NamedTuple):
    time: float
    level: str
    text: str


class AuditRecord(NamedTuple):
    time: float
    caller: str
    via: str
    action: str
    target: str | None
    request: str | None  # as JSON
    refusal: str | None  # None if it was carried out


def read_history(
    folder: Path,
    start: float = -math.inf,
    end: float = math.inf,
    *,
    step_s: int = 900,
    device: str | None = None,
) -> list[Sample]:
    """In order of time, then of device."""
    if step_s not in KEPT_INTERVALS:
        raise InputError(f"History is not kept at a step of {step_s} s. Use one of {list(KEPT_INTERVALS)}.")
    query = """
        SELECT time, name, kw_sum / kw_count, iif(kw_count, kw_min, NULL), iif(kw_count, kw_max, NULL),
            available_sum / available_count, soc, kw_count
        FROM intervals CROSS JOIN readings USING (step_s, serial) JOIN devices ON devices.id = device
        WHERE step_s = ? AND time >= ? AND time < ? AND name = coalesce(?, name) ORDER BY time, name
    """
    return [Sample(*row) for row in _select(folder, query, step_s, start, end, device)]


def read_means(
    folder: Path, start: float, end: float, step_s: int, devices: Sequence[str], origin: int = 0
) -> list[Means]:
    """Over intervals of `step_s`, counted from `origin`.

    SQLite does the sums and gives whole columns: an object for each row would hold the GIL, and wake the
    garbage collector.
    """
    if not (fitting := [kept_s for kept_s in KEPT_INTERVALS if step_s % kept_s == 0]):
        raise InputError(f"History has no step of {step_s} s. Use a multiple of {min(KEPT_INTERVALS)}.")
    query = """
        SELECT name, json_group_array(first), json_group_array(kw), json_group_array(soc) FROM (
            SELECT name, time - (time - ?1) % ?2 AS first,
                round(sum(kw_sum) / sum(kw_count), 3) AS kw, round(avg(soc), 4) AS soc
            FROM intervals CROSS JOIN readings USING (step_s, serial) JOIN devices ON devices.id = device
            WHERE step_s = ?3 AND time >= ?4 AND time < ?5 AND name IN (SELECT value FROM json_each(?6))
            GROUP BY name, first
        ) GROUP BY name
    """
    found = _select(folder, query, origin, step_s, max(fitting), start, end, json.dumps(list(devices)))
    return [Means(name, *map(json.loads, columns)) for name, *columns in found]


def read_commands(
    folder: Path,
    start: float = -math.inf,
    end: float = math.inf,
    *,
    device: str | None = None,
    last: int | None = None,
) -> list[StoredCommand]:
    """In the order of recording, as are plans and events. `last` keeps only that many, the latest."""
    source = "(SELECT * FROM commands WHERE device = coalesce(?, device))"
    rows = _records(folder, f"time, device, kw, reason, limit_name FROM {source}", start, end, last, device)
    return [StoredCommand(*row) for row in rows]


def read_plans(
    folder: Path, start: float = -math.inf, end: float = math.inf, *, last: int | None = None
) -> list[StoredPlan]:
    plans = []
    for time, blob in _records(folder, "time, plan FROM plans", start, end, last):
        try:
            plans.append(StoredPlan(time, json.loads(unpack(blob))))
        except schema.CorruptError:
            continue  # one damaged plan does not hide the others
    return plans


def read_events(
    folder: Path, start: float = -math.inf, end: float = math.inf, *, last: int | None = None
) -> list[Event]:
    return [Event(*row) for row in _records(folder, "time, level, text FROM events", start, end, last)]


def read_audit(
    folder: Path, start: float = -math.inf, end: float = math.inf, *, last: int | None = None
) -> list[AuditRecord]:
    rows = _records(folder, f"{', '.join(AuditRecord._fields)} FROM audit", start, end, last)
    return [AuditRecord(*row) for row in rows]


def _records(
    folder: Path, selection: str, start: float, end: float, last: int | None, *parameters: object
) -> list[Any]:
    query = f"SELECT {selection} WHERE time >= ? AND time < ? ORDER BY id DESC LIMIT ?"
    return _select(folder, query, *parameters, start, end, -1 if last is None else last)[::-1]


def _select(folder: Path, query: str, *parameters: object) -> list[Any]:
    path = Path(folder) / schema.FILE_NAME
    try:
        if not path.is_file():
            raise InputError(f"{folder}: holds no store. Give the folder that `edgewatt run` uses.")
        if not schema.size_of(path):
            return []
        with closing(schema.connect_read_only(path, live=True)) as connection:
            connection.execute("BEGIN")
            return connection.execute(query, parameters).fetchall() if schema.version_of(connection) else []
    except schema.NewerFormatError as error:
        raise InputError(f"{path}: {error}. Upgrade edgewatt.") from None
    except (OSError, sqlite3.Error, UnicodeDecodeError) as error:
        raise InputError(
            f"{path}: cannot be read: {error}. Check its permissions; `edgewatt run` mends a corrupt one."
        ) from None
