"""The log's records, the interface of a store, and the store of a campaign that has no file."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Protocol, Self, TypeAlias

from skal._utils.types import Plain

Event: TypeAlias = Literal["asked", "told", "corrected", "withdrawn", "excluded", "included"]

#: Measured values by name, as numbers or as texts like "<0.01"; None if the run failed outright.
Outputs: TypeAlias = dict[str, float | str] | None


def _now() -> str:
    return datetime.now(UTC).isoformat()


@dataclass(frozen=True, slots=True)
class Record:
    """The state of one run after one event. A run's latest record is its present state.

    Status and validity are not stored: they depend on the limits, which may change.
    """

    id: int
    event: Event
    setting: Plain
    asked: Plain | None = None
    outputs: Outputs = None
    #: The search's notes on how the point was chosen.
    step: Plain = field(default_factory=dict)
    note: str = ""
    #: The id of the running `fit` that wrote the record; None if the user called `ask` or `tell`.
    owner: str | None = None
    time: str = field(default_factory=_now)
    #: The user's own columns, which the search ignores.
    extras: Plain = field(default_factory=dict)
    #: Why the run is excluded, which may be an empty text; None while it counts.
    exclusion: str | None = None

    @property
    def told(self) -> bool:
        """Whether the run has a result."""
        return self.event not in ("asked", "withdrawn")

    def then(self, event: Event, *, owner: str | None = None, **changes: Any) -> Self:
        """Return the record that follows this one."""
        return replace(self, event=event, owner=owner, time=_now(), **changes)

    def is_same_event(self, other: Self) -> bool:
        """Whether two records are of the same event, even if their outputs hold NaN."""
        return (self.id, self.event, self.time) == (other.id, other.event, other.time)


class Session(Protocol):
    """One transaction. It changes nothing unless it commits."""

    def records(self, start: int) -> list[Record]:
        """Return the log without its first `start` records."""

    def values(self) -> Plain:
        """Return the key-value pairs that are stored with the log."""

    def commit(self, records: Sequence[Record], values: Plain) -> None:
        """Append `records` and set `values`, all or nothing. This ends the transaction."""


class Store(Protocol):
    """A log, a key-value table, and leases: locks that show which fits are still running."""

    @property
    def path(self) -> Path | None:
        """The file, if there is one."""

    def session(self, *, write: bool) -> AbstractContextManager[Session]:
        """Begin a transaction. One that writes excludes all other writers."""

    def lease(self) -> AbstractContextManager[str]:
        """Yield an owner id that `is_live` until the block ends or the process dies."""

    def is_live(self, owner: str) -> bool:
        """Whether some process still holds the lease `owner`."""


class MemoryStore:
    """A `Store` in a list and a dict. It is its own `Session`."""

    path = None

    def __init__(self, records: Sequence[Record] = (), values: Plain | None = None) -> None:
        self._records = list(records)
        self._values = dict(values or {})
        self._leases: set[str] = set()

    def session(self, *, write: bool) -> AbstractContextManager[Self]:
        return nullcontext(self)

    def records(self, start: int) -> list[Record]:
        return self._records[start:]

    def values(self) -> Plain:
        return dict(self._values)

    def commit(self, records: Sequence[Record], values: Plain) -> None:
        self._records += records
        self._values |= values

    @contextmanager
    def lease(self) -> Iterator[str]:
        owner = secrets.token_hex(8)
        self._leases.add(owner)
        try:
            yield owner
        finally:
            self._leases.remove(owner)

    def is_live(self, owner: str) -> bool:
        return owner in self._leases
