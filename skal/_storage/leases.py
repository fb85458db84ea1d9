"""Leases: file locks that distinguish a running `fit` from one that was killed.

A fit locks an empty file beside the campaign's for as long as it runs. The system drops the lock
when the process dies, however it dies, so no time-outs or process ids are needed. The locking is
SQLite's, which works wherever the campaign file itself does.
"""

import glob
import secrets
import sqlite3
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from skal._storage.format import sqlite_uri

_NAME_BYTES = 8


def acquire(campaign: Path, stack: ExitStack) -> str:
    """Take a lease until `stack` closes, and delete those of dead processes.

    The caller holds the campaign's write lock. Otherwise another process could delete this lease's
    file after it is created and before it is locked.
    """
    pattern = glob.escape(_file(campaign, "").name) + "[0-9a-f]" * 2 * _NAME_BYTES
    for path in campaign.parent.glob(pattern):
        if not _is_locked(path):
            _remove(path)

    owner = secrets.token_hex(_NAME_BYTES)
    stack.callback(_remove, _file(campaign, owner))
    lock = stack.enter_context(closing(sqlite3.connect(_file(campaign, owner))))
    lock.execute("PRAGMA journal_mode = OFF")
    lock.execute("BEGIN EXCLUSIVE")
    return owner


def is_held(campaign: Path, owner: str) -> bool:
    """Whether the process that took the lease `owner` still has it."""
    return owner.isalnum() and _is_locked(_file(campaign, owner))


def _file(campaign: Path, owner: str) -> Path:
    return campaign.with_name(f"{campaign.name}-fit-{owner}")


def _is_locked(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(sqlite_uri(path, "ro"), uri=True, timeout=0)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def _remove(path: Path) -> None:
    # A file that stays is harmless: only the lock has a meaning.
    with suppress(OSError):
        path.unlink()
