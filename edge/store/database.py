"""The store's file, as the writer sees it: opened, checked, upgraded and replaced when corrupt."""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from edge.errors import InputError, describe
from edge.store import salvage, schema
from edge.store.batch import Batch
from edge.store.encoding import pack, unpack
from edge.store.lock import FolderLock
from edge.store.schema import FILE_NAME, CorruptError, NewerFormatError, size_of, wal_of
from edge.store.tables import insert, write_batch

_WAL_LIMIT_BYTES = 4 * 1024 * 1024
_STEPS_BETWEEN_LOOKS = 1_000_000


class Database:
    """`hurried` says that the runtime is stopping, and cuts the check of the whole file short."""

    def __init__(self, folder: Path, hurried: Callable[[], bool]) -> None:
        self.path = folder / FILE_NAME
        self._folder = folder
        self._hurried = hurried
        self._lock = FolderLock(folder)
        self._connection: sqlite3.Connection | None = None
        self._identity: os.stat_result | None = None
        self._checked = False

    def claim(self) -> dict[str, str]:
        """Lock the folder and read what was learnt. Other faults show at the first write."""
        learnt: dict[str, str] = {}
        with suppress(OSError):
            self._lock.hold()
            for path in (self._folder / salvage.UNREAD / FILE_NAME, self.path):
                if (size_of(path) or size_of(wal_of(path))) and not _is_newer(path):
                    learnt |= salvage.read_learnt(path)
        return learnt

    def write(self, batch: Batch, learnt: dict[str, str], warn: Callable[[str], None]) -> None:
        """`learnt` is all that is known, with which a new file starts."""
        try:
            try:
                self._write(batch, learnt, warn)
            except Exception as error:
                if not schema.is_corruption(error):
                    raise
                # Move it first: closing it in place would fold the WAL into it and delete the WAL.
                salvage.set_aside(self._folder)
                self._disconnect()
                self._write(batch, learnt, warn)
        except Exception:
            self._disconnect()
            raise

    def close(self) -> None:
        self._disconnect()
        self._lock.release()

    def explain(self, error: Exception) -> str:
        """The cause and the remedy of a failed write."""
        if isinstance(error, InputError):
            return f"{error} Nothing is stored until then."
        if isinstance(error, NewerFormatError):
            remedy = "It is left as it is. Upgrade edgewatt, or use another --state-dir"
            return f"{self.path}: {error}, so nothing is stored. {remedy}."
        cause = error.strerror if isinstance(error, OSError) else describe(error).partition(": ")[2]
        return (
            f"{self.path}: cannot be written: {cause}. Control goes on, and storing resumes by itself. "
            "Check that the disk has room and that this user may write to the folder."
        )

    def _write(self, batch: Batch, learnt: dict[str, str], warn: Callable[[str], None]) -> None:
        self._lock.hold()
        if self._identity and not (self.path.exists() and os.path.samestat(self._identity, self.path.stat())):
            self._disconnect()  # someone deleted or replaced the file
        connection = self._connection or self._connect(learnt, warn)
        if batch:
            write_batch(connection, batch)

    def _connect(self, learnt: dict[str, str], warn: Callable[[str], None]) -> sqlite3.Connection:
        if size_of(self.path) or size_of(wal_of(self.path)):
            self._check()
        # Statements differ with their number of rows, so a cache of them would only hold memory.
        self._connection = connection = sqlite3.connect(self.path, isolation_level=None, cached_statements=0)
        self._identity = self.path.stat()
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "
            f"PRAGMA journal_size_limit = {_WAL_LIMIT_BYTES}"
        )
        schema.migrate(connection)
        insert(connection, "INSERT OR IGNORE INTO learnt", [(key, pack(learnt[key])) for key in learnt])
        if (self._folder / salvage.UNREAD).exists():
            connection.execute("BEGIN IMMEDIATE")
            salvage.carry_over_records(self._folder / salvage.UNREAD / FILE_NAME, connection)
            connection.execute("COMMIT")
            warn(
                f"{self.path}: was corrupt. It is kept in {salvage.file_away(self._folder)}, and what could "
                "be read is carried over. If this happens again, replace the disk."
            )
        return connection

    def _check(self) -> None:
        with closing(schema.connect_read_only(self.path)) as connection:
            if not schema.version_of(connection) or self._checked:
                return
            for (value,) in connection.execute("SELECT value FROM learnt"):
                unpack(value)
            connection.set_progress_handler(self._hurried, _STEPS_BETWEEN_LOOKS)
            try:
                (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
            except sqlite3.OperationalError:
                if self._hurried():
                    return
                raise
        if verdict != "ok":
            raise CorruptError(verdict)
        self._checked = True

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = self._identity = None


def _is_newer(path: Path) -> bool:
    try:
        with closing(schema.connect_read_only(path)) as connection:
            schema.version_of(connection)
    except (NewerFormatError, sqlite3.Error, ValueError) as error:
        return isinstance(error, NewerFormatError)
    return False
