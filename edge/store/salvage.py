"""Sets a corrupt file aside, and reads what is left of it without changing it."""

import itertools
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from edge.store import schema
from edge.store.encoding import unpack
from edge.store.schema import FILE_NAME, connect_read_only, size_of, wal_of
from edge.store.tables import insert

# A corrupt file waits here until it has been carried over, so that a kill in between loses nothing.
UNREAD = "corrupt-unread"

_DAMAGE = (sqlite3.Error, ValueError, MemoryError)  # a garbled length can ask for any amount of memory
_PAGE_BYTES = 4096
_PAGE_COUNT = slice(28, 32)  # in SQLite's header; zero makes it go by the file's size
_ROWS_AT_ONCE = 1000


def set_aside(folder: Path) -> None:
    unread = folder / UNREAD
    if (unread / FILE_NAME).exists() and (folder / FILE_NAME).exists():
        file_away(folder)
    unread.mkdir(exist_ok=True)
    for suffix in ("", "-wal", "-shm", "-journal"):
        source, target = folder / f"{FILE_NAME}{suffix}", unread / f"{FILE_NAME}{suffix}"
        if source.exists():
            source.rename(_unused(target) if target.exists() else target)


def file_away(folder: Path) -> Path:
    """Give the folder of a file that has been carried over its lasting name."""
    return (folder / UNREAD).rename(_unused(folder / "corrupt"))


def read_learnt(path: Path) -> dict[str, str]:
    """Each learnt value that is whole, as JSON."""
    learnt = {}
    with suppress(OSError, *_DAMAGE), _opened(path) as source:
        for order in ("ASC", "DESC"):
            with suppress(*_DAMAGE):
                # Keys first, so that one broken value does not hide those after it.
                for (key,) in source.execute(f"SELECT key FROM learnt ORDER BY key {order}"):
                    with suppress(*_DAMAGE):
                        if key not in learnt:
                            row = source.execute("SELECT value FROM learnt WHERE key = ?", (key,)).fetchone()
                            learnt[key] = unpack(row and row[0])
    return learnt


def carry_over_records(path: Path, target: sqlite3.Connection) -> None:
    """Copy the readable rows of all tables but `learnt`, unless that could fill the disk."""
    if shutil.disk_usage(path.parent).free < 3 * (size_of(path) + size_of(wal_of(path))):
        return
    with ExitStack() as stack:
        try:
            source = stack.enter_context(_opened(path))
        except (OSError, *_DAMAGE):
            return
        tables = target.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'learnt'")
        for (table,) in tables.fetchall():
            columns = target.execute("SELECT name, pk FROM pragma_table_info(?)", (table,)).fetchall()
            rows = _readable_rows(source, table, columns)
            while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
                insert(target, f"INSERT OR IGNORE INTO {table}", chunk)
    # Their numbers will be given out again, so readings that lost their interval or device must go.
    target.execute(
        "DELETE FROM readings WHERE device NOT IN (SELECT id FROM devices) OR NOT EXISTS "
        "(SELECT 1 FROM intervals WHERE step_s = readings.step_s AND serial = readings.serial)"
    )


def _readable_rows(
    source: sqlite3.Connection, table: str, columns: list[tuple[str, int]]
) -> Iterator[tuple[Any, ...]]:
    """From the first row up to the damage, then from the last row back to it."""
    names = ", ".join(name for name, _ in columns)
    for order in ("ASC", "DESC"):
        keys = ", ".join(f"{name} {order}" for name, in_key in columns if in_key)
        with suppress(*_DAMAGE):
            for row in source.execute(f"SELECT {names} FROM {table} ORDER BY {keys}"):
                if not isinstance(row[0], int):
                    raise schema.CorruptError("a key is garbled")
                yield row
            return


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    """The file itself; or, if its first page is lost, a copy with the first page of a new store."""
    with ExitStack() as stack:
        try:
            source = stack.enter_context(closing(_tolerant(path)))
            source.execute("SELECT count(*) FROM sqlite_master").fetchone()
            source.execute("SELECT key FROM learnt LIMIT 0")
        except _DAMAGE:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edgewatt-")))
            source = stack.enter_context(closing(_tolerant(_copy_with_first_page(path, scratch))))
        yield source


def _tolerant(path: Path) -> sqlite3.Connection:
    connection = connect_read_only(path)
    connection.execute("PRAGMA writable_schema = ON")  # lets SQLite read a file that was cut short
    return connection


def _copy_with_first_page(path: Path, scratch: Path) -> Path:
    """That page says where each table starts, which is the same in all stores made by one version."""
    copy = scratch / FILE_NAME
    with closing(sqlite3.connect(copy, isolation_level=None)) as blank:
        blank.executescript(f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA journal_mode = WAL")
        schema.migrate(blank)
    first_page = bytearray(copy.read_bytes()[:_PAGE_BYTES])
    first_page[_PAGE_COUNT] = bytes(4)
    for original, duplicate in ((path, copy), (wal_of(path), wal_of(copy))):
        if original.exists():
            shutil.copyfile(original, duplicate)
    with copy.open("r+b") as file:
        file.write(first_page)
    return copy


def _unused(path: Path) -> Path:
    numbered = (path.with_name(f"{path.name}-{number}") for number in itertools.count(1))
    return next(each for each in numbered if not each.exists())
