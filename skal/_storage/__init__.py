"""Campaign storage: an append-only log of records, in memory or in an SQLite file."""

from skal._storage.sqlite import FileStore, inconsistency_error
from skal._storage.store import Event, MemoryStore, Outputs, Record, Session, Store

__all__ = [
    "Event",
    "FileStore",
    "MemoryStore",
    "Outputs",
    "Record",
    "Session",
    "Store",
    "inconsistency_error",
]
