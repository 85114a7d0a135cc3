"""Reads a store, also from another process while its runtime writes. Periods include `start`, not `end`."""

import json
import math
import sqlite3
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
