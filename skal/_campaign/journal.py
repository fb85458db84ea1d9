"""Keeping this process's copy of a campaign's log in sync with the shared store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from skal._campaign.ledger import Ledger
from skal._campaign.setting_view import SettingView
from skal._storage import FileStore, MemoryStore, Record, Session, Store
from skal._utils.errors import StorageError
from skal._utils.interrupts import uninterrupted
from skal._utils.types import Plain


class Journal:
    """Keeps `ledger` and `values` in sync with `store`, to which other processes may write too."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.ledger = Ledger()
        self.values: Plain = {}
        self._buffer: MemoryStore | None = None

    @classmethod
    def resumed(cls, path: Path | None, log: Sequence[Record], values: Plain) -> "Journal":
        """Return a journal that has read this far in its store."""
        journal = cls(MemoryStore(log, values) if path is None else FileStore(path))
        journal.index(log, None)
        journal.values = values
        return journal

    def index(self, log: Sequence[Record], view: SettingView | None) -> None:
        """Index `log` anew. `view` restates its settings for the present variables."""
        ledger = Ledger(view)
        ledger.extend(log)
        ledger.order_by_ask()
        self.ledger = ledger

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make the sessions in a ``with`` body one transaction, which locks out other writers."""
        with self.session(write=True) as session:
            n_records, values, outer = len(self.ledger.log), self.values, self._buffer
            buffer = self._buffer = MemoryStore()
            try:
                yield
                if buffer.records(0) or buffer.values():
                    with uninterrupted():
                        session.commit(buffer.records(0), buffer.values())
            except BaseException:
                self.index(self.ledger.log[:n_records], self.ledger.view)
                self.values = values
                raise
            finally:
                self._buffer = outer

    @contextmanager
    def session(self, *, write: bool) -> Iterator[Session]:
        """Begin a transaction, and take in what others have written."""
        if self._buffer is not None:
            yield self._buffer
            return
        with self.store.session(write=write) as session:
            records, self.values = self._new_records(session), session.values()
            if records:
                with uninterrupted():
                    self.ledger.extend(records)
                    self.ledger.order_by_ask()
            yield session

    def commit(self, session: Session, records: Sequence[Record], values: Plain) -> None:
        """Write to the store, and then to the copy."""
        records = [self.ledger.to_store(record) for record in records]
        if records or values:
            with uninterrupted():
                session.commit(records, values)
                self.values = self.values | values
                self.ledger.extend(records)

    def moved_to(self, path: Path | None) -> "Journal":
        """Return a journal on another store. An empty one is given all that this one holds."""
        with suppress(StorageError), self.session(write=False):
            pass  # A file that has gone or is damaged may be the very reason for the move.
        log = self.ledger.log
        other = Journal(MemoryStore() if path is None else FileStore(path))
        if not log:
            return other
        with other.session(write=False):
            is_empty = not other.ledger.log
        with other.session(write=is_empty) as session:
            if not other.ledger.log:
                other.commit(session, log, self.values)
        is_kept = any(log[-1].is_same_event(record) for record in other.ledger.log)
        if self.store.path is None and self.ledger.told and not is_kept:
            raise ValueError(
                f"storage names {path}, which holds another campaign, so the "
                f"{len(self.ledger.told)} results in this optimizer would be lost. Choose a new "
                "file for them, or open that campaign with AugLagOptimizer.load."
            )
        return other

    def _new_records(self, session: Session) -> list[Record]:
        log = self.ledger.log
        if not log:
            return session.records(0)
        records = session.records(len(log) - 1)
        if not records or not records[0].is_same_event(log[-1]):
            raise StorageError(
                f"The storage file {self.store.path} was removed or replaced while in use. To "
                "save the runs that this optimizer has seen, call set_params(storage=another_path)"
                "; to go on without them, make a new optimizer."
            )
        return records[1:]
