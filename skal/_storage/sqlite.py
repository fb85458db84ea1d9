"""The store of a campaign in one SQLite file.

Every transaction opens the file and closes it again, and the journal is of the kind that is
deleted on commit. So between calls the campaign is one whole file that may be copied, and a store
may be forked or shared among threads.
"""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from skal._storage import format, leases, local_locks
from skal._storage.format import sqlite_uri
from skal._storage.store import MemoryStore, Record, Session
from skal._utils.errors import StorageError
from skal._utils.types import Plain

#: Seconds to wait for other processes. One of them may be in the middle of a large ask.
LOCK_TIMEOUT = 600.0

_CAUSES = {
    sqlite3.SQLITE_BUSY: "is locked by another program; close that program and try again",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check that its folder exists and may be written",
    sqlite3.SQLITE_CORRUPT: "is damaged; restore it from a copy",
    sqlite3.SQLITE_FULL: "cannot grow, as the disk is full; free some space and try again",
    sqlite3.SQLITE_IOERR: "cannot be read or written; the disk may be full, over quota or gone",
    sqlite3.SQLITE_NOTADB: "is not a skal campaign, or is damaged; choose another path",
    sqlite3.SQLITE_READONLY: "is read-only, or its folder is; allow writing or work on a copy",
}


class FileStore:
    """A `Store` in the file `path`, which is made at the first commit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._checked = False
        # Each value with its digest, so that a large table of candidates is parsed only once.
        self._parsed: dict[str, tuple[str | None, Plain]] = {}

    @contextmanager
    def session(self, *, write: bool) -> Iterator[Session]:
        if not write and not self.path.exists():
            yield MemoryStore()
            return
        with self._translated_errors(), ExitStack() as stack:
            connection = self._connect(write, stack)
            session = _Transaction(connection, self.path, write, self._parsed)
            if not self._checked:
                session.check_integrity()
                self._checked = True
            yield session

    @contextmanager
    def lease(self) -> Iterator[str]:
        with ExitStack() as stack:
            with self.session(write=True):
                owner = leases.acquire(self._locked_file(), stack)
            yield owner

    def is_live(self, owner: str) -> bool:
        return leases.is_held(self._locked_file(), owner)

    def _locked_file(self) -> Path:
        return local_locks.proxy_lock_file(self.path) or self.path

    def _connect(self, write: bool, stack: ExitStack) -> sqlite3.Connection:
        if self.path.is_dir():
            raise _error(self.path, "is a folder; give the path of a file")
        # The system would let an administrator write to a file that its owner has protected.
        if write and self.path.exists() and not self.path.stat().st_mode & 0o222:
            raise _error(self.path, _CAUSES[sqlite3.SQLITE_READONLY])
        # A reader asks for "rw" too: it may have to roll back what a killed writer left half done.
        uri = sqlite_uri(self.path, "rwc" if write else "rw")
        connect = partial(sqlite3.connect, uri=True, timeout=0.2, isolation_level=None)
        if proxy := local_locks.proxy_lock_file(self.path):
            # Readers take turns too: unlocked, SQLite would roll back a live writer's journal.
            lock = stack.enter_context(closing(connect(sqlite_uri(proxy, "rwc"))))
            _execute(lock, proxy, "PRAGMA journal_mode = OFF")
            _execute(lock, proxy, "BEGIN EXCLUSIVE")
            uri += "&nolock=1"
        return stack.enter_context(closing(connect(uri)))

    @contextmanager
    def _translated_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if _code(error) == sqlite3.SQLITE_IOERR:
                local_locks.require_locks(self._locked_file())
            cause = _CAUSES.get(_code(error), "cannot be used, and is left as it was")
            raise _error(self.path, f"{cause} (SQLite: {error})") from error


class _Transaction:
    """A `Session` on an open connection. Closing the connection rolls it back."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path,
        write: bool,
        parsed: dict[str, tuple[str | None, Plain]],
    ) -> None:
        self._connection = connection
        self._parsed = parsed
        self._path = path
        # EXTRA also syncs the folder, without which a power cut could undo the last commit.
        self._run("PRAGMA synchronous = EXTRA")
        self._run("PRAGMA fullfsync = ON")  # On macOS a plain sync stops at the drive's cache.
        self._run("PRAGMA trusted_schema = OFF")
        self._run("BEGIN IMMEDIATE" if write else "BEGIN")
        self._version = self._check_header()

    def check_integrity(self) -> None:
        """Check the whole file for corruption, so that nothing is added to a corrupt one."""
        [(report,)] = self._run("PRAGMA quick_check(1)")
        if report != "ok":
            detail = report.splitlines()[-1]
            raise _error(self._path, f"{_CAUSES[sqlite3.SQLITE_CORRUPT]} (SQLite: {detail})")
        tables = {name for (name,) in self._run("SELECT name FROM sqlite_master")}
        if self._version and not tables >= {"campaign", "log"}:
            raise self._inconsistency_error("a table is missing")

    def records(self, start: int) -> list[Record]:
        if not self._version:
            return []
        columns = format.COLUMNS[self._version]
        query = f"SELECT position, {columns} FROM log WHERE position > ? ORDER BY position"
        rows = self._run(query, start)
        if rows and rows[-1][0] != start + len(rows):
            raise self._inconsistency_error("rows of the log are missing")
        try:
            return [format.from_row(row[1:]) for row in rows]
        except (TypeError, ValueError) as error:
            raise self._inconsistency_error(error) from error

    def values(self) -> Plain:
        keys = dict(self._run(f"SELECT {format.KEYS[self._version]}")) if self._version else {}
        for key, digest in keys.items():
            if digest is None or self._parsed.get(key, (None,))[0] != digest:
                [(text,)] = self._run("SELECT value FROM campaign WHERE key = ?", key)
                try:
                    self._parsed[key] = digest, format.json_object(text)
                except (TypeError, ValueError) as error:
                    raise self._inconsistency_error(error) from error
        return {key: self._parsed[key][1] for key in keys}

    def commit(self, records: Sequence[Record], values: Plain) -> None:
        # An older file migrates in the transaction of its first write, so a kill undoes both.
        for version in range(self._version, format.VERSION):
            for statement in format.MIGRATIONS[version]:
                self._run(statement)
            self._run(f"PRAGMA user_version = {version + 1}")
        columns = format.COLUMNS[format.VERSION]
        self._connection.executemany(
            f"INSERT INTO log ({columns}) VALUES (?{', ?' * columns.count(',')})",
            map(format.to_row, records),
        )
        for key, value in values.items():
            text = json.dumps(value)
            self._run("REPLACE INTO campaign VALUES (?, ?)", key, text)
            self._run("REPLACE INTO digests VALUES (?, ?)", key, format.digest(text))
        self._run("COMMIT")

    def _check_header(self) -> int:
        """Refuse a file that is not ours, and return its format: 0 while it is blank."""
        [(application,)] = self._run("PRAGMA application_id")
        [(version,)] = self._run("PRAGMA user_version")
        is_empty = application == version == 0 and not self._run("SELECT 1 FROM sqlite_master")
        if is_empty and self._path.stat().st_size != 1:  # SQLite treats a 1-byte file as empty.
            return 0
        if application != format.APPLICATION_ID or version < 1:
            raise _error(self._path, "is not a skal campaign; choose another path")
        if version > format.VERSION:
            raise _error(
                self._path,
                f"has format {version}, and this skal reads up to format {format.VERSION}; "
                "install a newer skal",
            )
        return int(version)

    def _run(self, statement: str, *parameters: Any) -> list[tuple[Any, ...]]:
        return _execute(self._connection, self._path, statement, *parameters)

    def _inconsistency_error(self, detail: object) -> StorageError:
        return inconsistency_error(self._path, detail)


def _execute(
    connection: sqlite3.Connection, path: Path, statement: str, *parameters: Any
) -> list[tuple[Any, ...]]:
    """Execute a statement on the file `path`, in short waits: SQLite ignores Ctrl-C during each."""
    deadline = time.monotonic() + LOCK_TIMEOUT
    is_first_wait = True
    while True:
        try:
            return connection.execute(statement, parameters).fetchall()
        except sqlite3.OperationalError as error:
            if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
        if is_first_wait:
            local_locks.require_locks(path)
        is_first_wait = False


def inconsistency_error(path: Path, detail: object) -> StorageError:
    """Return the error for a file that is valid SQLite, but that skal cannot have written."""
    return _error(
        path,
        f"was edited or damaged outside skal ({detail}). Do not overwrite it: any SQLite tool can "
        "still read its runs",
    )


def _code(error: sqlite3.Error) -> int:
    """Return SQLite's primary result code; 0 for an error that Python's wrapper raised."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _error(path: Path, cause: str) -> StorageError:
    return StorageError(f"The storage file {path} {cause}.")
