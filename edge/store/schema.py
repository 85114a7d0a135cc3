"""The store's file format: its tables, its version, and the steps from each version to the next."""

import sqlite3
from contextlib import closing
from pathlib import Path

from edge.errors import EdgewattError

FILE_NAME = "store.sqlite3"
APPLICATION_ID = int.from_bytes(b"EdgW")

# Entry N takes a file from version N to N + 1. A released entry is never changed: append another.
MIGRATIONS = [
    """
    CREATE TABLE learnt (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
    CREATE TABLE devices (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
    CREATE TABLE intervals (
        step_s INTEGER, serial INTEGER, time INTEGER NOT NULL,
        PRIMARY KEY (step_s, serial), UNIQUE (step_s, time)
    ) WITHOUT ROWID;
    CREATE TABLE readings (
        step_s INTEGER, serial INTEGER, device INTEGER,
        kw_count INTEGER NOT NULL, kw_sum REAL NOT NULL, kw_min REAL, kw_max REAL,
        available_count INTEGER NOT NULL, available_sum REAL NOT NULL, soc REAL,
        PRIMARY KEY (step_s, serial, device)
    ) WITHOUT ROWID;
    CREATE TABLE commands (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, device TEXT NOT NULL,
        kw REAL, reason TEXT NOT NULL, limit_name TEXT
    );
    CREATE TABLE plans (id INTEGER PRIMARY KEY, time REAL NOT NULL, plan BLOB NOT NULL);
    CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL NOT NULL, level TEXT NOT NULL, text TEXT NOT NULL);
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, caller TEXT NOT NULL, via TEXT NOT NULL,
        action TEXT NOT NULL, target TEXT, request TEXT, refusal TEXT
    );
    """,
]


class CorruptError(sqlite3.DatabaseError):
    """The file is damaged in a way that SQLite does not notice, or is not a store."""


class NewerFormatError(EdgewattError):
    """A later release wrote the file."""


def is_corruption(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return (
        isinstance(error, CorruptError | UnicodeDecodeError)
        or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        or "unsupported file format" in str(error)
    )


def wal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def connect_read_only(path: Path, *, live: bool = False) -> sqlite3.Connection:
    """Changes neither the file nor its WAL. `live` says that a runtime may be writing."""
    if not size_of(path):
        raise CorruptError("the file is empty or absent")  # SQLite would delete its WAL
    uri = path.absolute().as_uri()
    if size_of(wal_of(path)) or (live and wal_of(path).exists()):
        connection = sqlite3.connect(f"{uri}?mode=ro", uri=True, isolation_level=None)
        try:
            connection.execute("PRAGMA user_version")
        except sqlite3.Error as error:
            connection.close()
            # A full or read-only disk has no room for the WAL's index; the file alone can still be read.
            if live and not isinstance(error, sqlite3.OperationalError):
                raise
        else:
            return connection
    return sqlite3.connect(f"{uri}?immutable=1", uri=True, isolation_level=None)


def version_of(connection: sqlite3.Connection) -> int:
    """Zero for a new file. Raises if this release must not write to it."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if application == APPLICATION_ID and version > len(MIGRATIONS):
        raise NewerFormatError(
            f"it has format version {version}, and this release knows up to {len(MIGRATIONS)}"
        )
    with closing(sqlite3.connect(":memory:")) as expected:
        expected.executescript("".join(MIGRATIONS[:version]))
        tables, found = _definitions(expected), _definitions(connection)
    if not (application == APPLICATION_ID and tables <= found if version > 0 else not found):
        raise CorruptError("its tables are not those of a store")
    return version


def migrate(connection: sqlite3.Connection) -> None:
    """One transaction: a failure or a kill leaves the old version whole."""
    steps = "".join(MIGRATIONS[version_of(connection) :])
    connection.executescript(
        f"BEGIN IMMEDIATE; {steps} PRAGMA application_id = {APPLICATION_ID}; "
        f"PRAGMA user_version = {len(MIGRATIONS)}; COMMIT;"
    )


def _definitions(connection: sqlite3.Connection) -> set[tuple[bytes]]:
    return set(connection.execute("SELECT CAST(sql AS BLOB) FROM sqlite_master"))
