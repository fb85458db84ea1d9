"""From what the user tells to the records that say so."""

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from skal._campaign.judging import status_of
from skal._campaign.ledger import Ledger, key_of
from skal._problem import Problem
from skal._storage import Outputs, Record
from skal._utils.types import Floats, Plain, Point

#: A setting is near a pending one if no variable differs by more than this share of its range.
NEAR = 0.02
#: The nearest pending setting is clearly the one meant if the next is this many times as far.
CLEARLY = 3.0


class Report(NamedTuple):
    """The arguments of one `tell`, not yet checked."""

    x: Point | None
    y: Any
    asked: Point | int | None = None
    note: str = ""


class _Reading(NamedTuple):
    setting: Plain | None
    outputs: Outputs
    asked: Plain | int | None
    note: str


class Intake:
    """Works out the `records` of one transaction, and changes nothing itself.

    `owner` is the lease of the fit that is telling, or None for results told by hand.
    """

    def __init__(self, ledger: Ledger, problem: Problem, owner: str | None = None) -> None:
        self.records: list[Record] = []
        self.doubts: list[str] = []
        self._ledger = ledger
        self.problem = problem
        self._owner = owner
        self._last_id = ledger.last_id
        self._staged: dict[int, Record] = {}
        self._staged_at: dict[Hashable, list[int]] = {}
        # Ids and settings that some row names outright, so that no other row may guess at them.
        self._named: set[Hashable] = set()

    def tell(self, reports: Sequence[Report], *, once: bool = False) -> None:
        """Match each report to its run.

        With `once` they are earlier data: a run each, skipped if it is on record already.
        """
        readings = {}
        for row, report in enumerate(reports):
            with _naming_row(row, len(reports)):
                readings[row] = self._read(report)
        for setting, _, asked, _ in readings.values():
            meant = setting if asked is None else asked
            self._named.add(key_of(meant) if isinstance(meant, dict) else meant)
        recognised: set[int] = set()
        for row, reading in readings.items():
            if not once:
                with _naming_row(row, len(reports)):
                    self._take(reading, self._match(reading))
            elif twin := self._twin(reading, recognised):
                recognised.add(twin)
            else:
                self._take(reading, self._pending_at(reading.setting or {}))

    def correct(self, run: object, report: Report) -> None:
        """Replace the result of a told run, and its setting if the report has one."""
        if not _is_id(run):
            raise TypeError(f"id must be the integer id of a run, got {run!r}.")
        setting, outputs, _, note = self._read(report._replace(asked=run))
        old = self._run(run)
        if not old.told:
            raise ValueError(f"Run {old.id} has no result to correct. Give it one with tell.")
        setting, note = setting or old.setting, note or old.note
        if (setting, note) != (old.setting, old.note) or not _same(outputs, old.outputs):
            self._stage(old.then("corrected", setting=setting, outputs=outputs, note=note))

    def withdraw(self, x_or_id: Point | int) -> None:
        """Drop a pending run."""
        if _is_id(x_or_id):
            record: Record | None = self._run(x_or_id)
        else:
            setting = self.problem.space.setting(x_or_id)
            record = self._pending_at(setting) or self._pending_near(setting)
        if record is None:
            raise ValueError(f"No pending run is clearly at {x_or_id!r}. {self._choices()}")
        if record.told:
            raise ValueError(
                f"Run {record.id} has a result, so it cannot be withdrawn. Change it with correct."
            )
        if record.event == "asked":
            self._stage(record.then("withdrawn"))

    def _read(self, report: Report) -> _Reading:
        x, y, asked, note = report
        space = self.problem.space
        if not isinstance(note, str):
            raise TypeError(f"note must be a string, got {note!r}.")
        if x is None and asked is None:
            raise TypeError("x must be a point, unless asked says which run is meant; got None.")
        setting = None if x is None else space.setting(x)
        if asked is not None:
            asked = int(asked) if _is_id(asked) else space.setting(asked)
        outputs: Outputs = self.problem.read(y)
        if not any(map(math.isfinite, (outputs or {}).values())) and self.problem.is_failure(y):
            outputs = None
        elif self.problem.output_names is None:
            self.problem = self.problem.with_outputs(outputs or ())
        return _Reading(setting, outputs, asked, note)

    def _take(self, reading: _Reading, old: Record | None) -> None:
        setting, outputs, _, note = reading
        if old is not None and not old.told:
            setting = setting or old.setting
            self._stage(
                old.then("told", owner=self._owner, setting=setting, outputs=outputs, note=note)
            )
        elif old is not None and self._agrees(reading, old):
            self._add_to(old, reading)
        elif setting is not None and (old is None or self._owner is not None):
            # A fit also gets here when someone has meanwhile told its run: both results are kept.
            self._last_id += 1
            self._stage(
                Record(self._last_id, "told", setting, None, outputs, {}, note, self._owner)
            )
        else:
            assert old is not None
            raise ValueError(
                f"Run {old.id} is on record at {old.setting} with {old.outputs or 'a failure'}, "
                f"but now came {outputs or 'a failure'} at {setting or old.setting}. "
                f"To replace the result, call correct({old.id}, y)."
            )

    def _add_to(self, old: Record, reading: _Reading) -> None:
        if old.outputs is None:
            return
        new = reading.outputs
        if new is None:
            new = dict.fromkeys(self.problem.output_names or (), math.nan)
        if new.keys() - old.outputs.keys():
            note = "; ".join(dict.fromkeys(filter(None, [old.note, reading.note])))
            outputs = old.outputs | new | old.outputs
            self._stage(old.then("told", owner=self._owner, outputs=outputs, note=note))

    def _agrees(self, reading: _Reading, old: Record) -> bool:
        """Whether a reading contradicts nothing that is on record for a told run."""
        if reading.setting is not None and reading.setting not in (old.setting, old.asked):
            return False
        if reading.outputs is None:
            return status_of(old, self.problem) != "complete"
        if old.outputs is None:
            return not any(map(math.isfinite, reading.outputs.values())) and bool(reading.outputs)
        shared = reading.outputs.keys() & old.outputs.keys()
        return all(_equal(reading.outputs[name], old.outputs[name]) for name in shared)

    def _match(self, reading: _Reading) -> Record | None:
        """Find the run that a reading belongs to, or None if it is a new one."""
        setting, _, asked, _ = reading
        if isinstance(asked, int):
            return self._run(asked)
        meant = asked or setting
        assert meant is not None
        if found := self._open_at(meant, reading):
            return found
        if asked is None:
            return self._pending_near(meant)
        closed = [record for record in self._at(meant) if record.asked == meant]
        if found := (closed[-1] if closed else self._pending_near(meant)):
            return found
        raise ValueError(f"asked must be a point that ask gave, got {asked}. {self._choices()}")

    def _open_at(self, setting: Plain, reading: _Reading) -> Record | None:
        """Find a run at exactly `setting` that is waiting for this reading."""
        pending = self._pending_at(setting)
        for record in self._at(setting):
            if status_of(record, self.problem) != "partial" or not self._agrees(reading, record):
                continue
            new = set(reading.outputs or ())
            adds = new.difference(record.outputs or ())
            if record.id in self._staged or record.id in self._named:
                # Two rows of one table are two runs, unless they measure different things.
                if adds and adds == new:
                    return record
            elif adds or pending is None:
                return record
        return pending

    def _pending_at(self, setting: Plain) -> Record | None:
        free = (r for r in self._at(setting) if r.event == "asked" and r.id not in self._named)
        return next(free, None)

    def _pending_near(self, setting: Plain) -> Record | None:
        runs, U = self._guessable
        if not runs:
            return None
        distances = np.abs(U - self.problem.space.encode([setting])).max(axis=1)
        distances[[run.id in self._staged for run in runs]] = np.inf
        nearest = int(distances.argmin())
        if distances[nearest] > NEAR:
            return None
        rivals = (distances < CLEARLY * distances[nearest]) & np.any(U[nearest] != U, axis=1)
        if not rivals.any():
            return runs[nearest]
        ids = sorted(runs[i].id for i in [nearest, *np.flatnonzero(rivals)])
        self.doubts.append(
            f"{setting} is about as near to each of the pending runs {ids}. It was recorded as a "
            "new run: withdraw the one that it stands for, and next time say which with asked=."
        )
        return None

    @cached_property
    def _guessable(self) -> tuple[list[Record], Floats]:
        """The runs that were asked by hand and that no row names, and their points."""
        runs = [
            record
            for record in self._ledger.pending.values()
            if record.owner is None and self._named.isdisjoint([record.id, key_of(record.setting)])
        ]
        settings = [record.setting for record in runs]
        return runs, self.problem.space.encode(settings) if runs else np.empty(0)

    def _twin(self, reading: _Reading, taken: set[int]) -> int | None:
        """Find a run that was once told just as `reading` is, though corrected since."""
        for run in self._ledger.ids_at(reading.setting or {}):
            told = (record for record in self._ledger.versions[run] if record.told)
            if run not in taken and any(_same(r.outputs, reading.outputs) for r in told):
                return run
        return None

    def _at(self, setting: Plain) -> list[Record]:
        runs = [*self._ledger.ids_at(setting), *self._staged_at.get(key_of(setting), [])]
        return [r for r in map(self._run, runs) if setting in (r.setting, r.asked)]

    def _run(self, run: Any) -> Record:
        if run in self._staged:
            return self._staged[run]
        if run not in self._ledger.versions:
            raise ValueError(f"No run has the id {run}. {self._choices()}")
        return self._ledger[run]

    def _choices(self) -> str:
        pending = list(self._ledger.pending)
        return f"The pending runs have the ids {pending}." if pending else "No run is pending."

    def _stage(self, record: Record) -> None:
        self.records.append(record)
        self._staged[record.id] = record
        self._staged_at.setdefault(key_of(record.setting), []).append(record.id)


@contextmanager
def _naming_row(row: int, n_rows: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if n_rows == 1:
            raise
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Nothing was told, because of row {row} (from 0): {error}") from error


def _is_id(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _equal(a: float, b: float) -> bool:
    return a == b or (math.isnan(a) and math.isnan(b))


def _same(a: Outputs, b: Outputs) -> bool:
    if a is None or b is None:
        return a is b
    return a.keys() == b.keys() and all(_equal(a[name], b[name]) for name in a)
