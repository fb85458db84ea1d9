"""What every store does."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from skal._storage.record import Record
from skal._utils.types import Plain


class Session(Protocol):
    """One transaction. It changes nothing unless it commits."""

    def records(self, start: int) -> list[Record]:
        """Return the log without its first `start` records."""

    def values(self) -> Plain:
        """Return what is kept beside the log, by key."""

    def commit(self, records: Sequence[Record], values: Plain) -> None:
        """Append `records` and set `values`, all or nothing. This ends the transaction."""


class Store(Protocol):
    """A log, a few values, and the knowledge of which fits are running on them."""

    @property
    def path(self) -> Path | None:
        """The file, if there is one."""

    def session(self, *, write: bool) -> AbstractContextManager[Session]:
        """Begin a transaction. One that writes shuts out all other writers."""

    def lease(self) -> AbstractContextManager[str]:
        """Give a name that `is_live` until the block ends or the process dies."""

    def is_live(self, owner: str) -> bool:
        """Whether some process still holds the lease `owner`."""
