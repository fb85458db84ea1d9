"""The campaign file: its schema, migrations and row encoding (doc/storage.md), and its URI."""

import hashlib
import json
import math
from pathlib import PurePath
from typing import Any, get_args

from skal._storage.store import Event, Record
from skal._utils.types import Plain

APPLICATION_ID = int.from_bytes(b"skal")
_EVENTS = get_args(Event)

#: Entry i migrates format i to i + 1, where format 0 is an empty file. Never change an entry.
MIGRATIONS = (
    (
        f"PRAGMA application_id = {APPLICATION_ID}",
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
    ),
    (
        "ALTER TABLE log ADD COLUMN extras TEXT",
        "ALTER TABLE log ADD COLUMN exclusion TEXT",
        "CREATE TABLE digests (key TEXT PRIMARY KEY, digest TEXT NOT NULL)",
    ),
)
VERSION = len(MIGRATIONS)

_FIRST_COLUMNS = "id, event, setting, asked, outputs, step, note, owner, time"
#: By format, what to select for a row of the log, and for each key with the digest of its value.
COLUMNS = {1: f"{_FIRST_COLUMNS}, NULL, NULL", 2: f"{_FIRST_COLUMNS}, extras, exclusion"}
KEYS = {1: "key, NULL FROM campaign", 2: "key, digest FROM campaign LEFT JOIN digests USING (key)"}


def sqlite_uri(path: PurePath, mode: str) -> str:
    """Return the URI of an absolute path, to be opened in the `mode` "ro", "rw" or "rwc"."""
    uri = path.as_uri()
    if not uri.startswith("file:///"):
        # SQLite refuses a host, so the server of a Windows share must be part of the path.
        uri = "file:////" + uri.removeprefix("file://")
    return f"{uri}?mode={mode}"


def to_row(record: Record) -> tuple[Any, ...]:
    """Encode a record in the order of `COLUMNS`."""
    outputs = record.outputs and {
        # JSON has no literal for NaN or infinity, and SQLite's JSON functions would refuse them.
        name: value if isinstance(value, str) or math.isfinite(value) else str(value)
        for name, value in record.outputs.items()
    }
    objects = (record.setting, record.asked, outputs, record.step, record.extras or None)
    *texts, extras = (None if value is None else json.dumps(value) for value in objects)
    # What a program prints may hold lone surrogates, which SQLite cannot take.
    note, exclusion = (
        text and text.encode(errors="backslashreplace").decode()
        for text in (record.note, record.exclusion)
    )
    return record.id, record.event, *texts, note, record.owner, record.time, extras, exclusion


def from_row(row: tuple[Any, ...]) -> Record:
    """Decode a row; raise ValueError or TypeError if `to_row` cannot have made it."""
    run, event, setting, asked, outputs, step, note, owner, time, extras, exclusion = row
    if not (isinstance(run, int) and run > 0 and event in _EVENTS):
        raise ValueError(f"unknown event {event!r} of run {run!r}")
    return Record(
        id=run,
        event=event,
        setting=json_object(setting),
        asked=None if asked is None else json_object(asked),
        outputs=None
        if outputs is None
        else {k: _decode_output(v) for k, v in json_object(outputs).items()},
        step=json_object(step),
        note=str(note),
        owner=None if owner is None else str(owner),
        time=str(time),
        extras={} if extras is None else json_object(extras),
        exclusion=None if exclusion is None else str(exclusion),
    )


def digest(text: str) -> str:
    """Return a short hash of `text`."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _decode_output(value: Any) -> float | str:
    return value if isinstance(value, str) and value not in ("nan", "inf", "-inf") else float(value)


def json_object(text: str) -> Plain:
    """Parse a column that must hold a JSON object."""
    value = json.loads(text)
    if not isinstance(value, dict):
        raise TypeError(f"expected a JSON object, got {text[:40]!r}")
    return value
