"""The store of a campaign that has no file."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Self

from skal._storage.record import Record
from skal._utils.types import Plain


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
