"""Format 1 of the campaign file, as doc/storage.md describes it."""

import json
import math
from typing import Any, get_args

from skal._storage.record import Event, Record
from skal._utils.types import Plain

APPLICATION_ID = int.from_bytes(b"skal")
VERSION = 1

SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
    "CREATE TABLE campaign (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE log (
    position INTEGER PRIMARY KEY,
    id INTEGER NOT NULL,
    event TEXT NOT NULL,
    setting TEXT NOT NULL,
    asked TEXT,
    outputs TEXT,
    step TEXT NOT NULL,
    note TEXT NOT NULL,
    owner TEXT,
    time TEXT NOT NULL
)""",
)
COLUMNS = "id, event, setting, asked, outputs, step, note, owner, time"


def to_row(record: Record) -> tuple[Any, ...]:
    """Lay out a record in the order of `COLUMNS`."""
    outputs = (
        None
        if record.outputs is None
        else {
            # JSON has no word for these, and SQLite's own JSON functions would refuse the row.
            name: value if math.isfinite(value) else str(value)
            for name, value in record.outputs.items()
        }
    )
    objects = (record.setting, record.asked, outputs, record.step)
    texts = (None if value is None else json.dumps(value) for value in objects)
    # What a program prints may hold lone surrogates, which SQLite cannot take.
    note = record.note.encode(errors="backslashreplace").decode()
    return record.id, record.event, *texts, note, record.owner, record.time


def from_row(row: tuple[Any, ...]) -> Record:
    """Undo `to_row`; raise ValueError or TypeError for a row that it cannot have made."""
    run, event, setting, asked, outputs, step, note, owner, time = row
    if not (isinstance(run, int) and run > 0 and event in get_args(Event)):
        raise ValueError(f"unknown event {event!r} of run {run!r}")
    return Record(
        id=run,
        event=event,
        setting=json_object(setting),
        asked=None if asked is None else json_object(asked),
        outputs=None if outputs is None else {k: float(v) for k, v in json_object(outputs).items()},
        step=json_object(step),
        note=str(note),
        owner=None if owner is None else str(owner),
        time=str(time),
    )


def json_object(text: str) -> Plain:
    """Parse a column that must hold a JSON object."""
    value = json.loads(text)
    if not isinstance(value, dict):
        raise TypeError(f"expected a JSON object, got {text[:40]!r}")
    return value
