"""Campaign storage: an append-only log of records, in memory or in an SQLite file."""

from skal._storage.sqlite import FileStore, altered
from skal._storage.store import Event, MemoryStore, Outputs, Record, Session, Store

__all__ = ["Event", "FileStore", "MemoryStore", "Outputs", "Record", "Session", "Store", "altered"]
