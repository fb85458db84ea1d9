"""Where a campaign is kept: an append-only log of records, in memory or in an SQLite file."""

from skal._storage.in_memory import MemoryStore
from skal._storage.record import Event, Outputs, Record
from skal._storage.sqlite import FileStore, altered
from skal._storage.store import Session, Store

__all__ = ["Event", "FileStore", "MemoryStore", "Outputs", "Record", "Session", "Store", "altered"]
