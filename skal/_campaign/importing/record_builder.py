"""Validating told results, and building the log records that store them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, time
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from skal._campaign.feasibility import removed_choices
from skal._campaign.importing.entry import RunEntry, Unmatched
from skal._campaign.importing.faults import Fault, FaultError
from skal._campaign.importing.matching import Matcher, fingerprint
from skal._campaign.ledger import Ledger
from skal._problem import Categorical, Problem, Space
from skal._problem.readings import UnreadableError, is_measured
from skal._storage import Outputs, Record
from skal._utils.types import Plain, Point
from skal._utils.values import by_name, shown


class RecordBuilder:
    """Works out the `records` of one transaction, and changes nothing itself.

    `owner` identifies the running `fit` that tells the results; it is None if the user does.
    """

    def __init__(self, ledger: Ledger, problem: Problem, owner: str | None = None) -> None:
        self.records: list[Record] = []
        self._runs = Matcher(ledger, problem)
        self.warnings = self._runs.warnings
        self._ledger = ledger
        self._owner = owner
        self._last_id = ledger.last_id

    @property
    def problem(self) -> Problem:
        """The problem, with the outputs that the first result showed if it named none."""
        return self._runs.problem

    def tell(self, entries: Sequence[RunEntry], reserved: Iterable[int] = ()) -> list[int]:
        """Record each entry on its run or as a new one, and return the runs' ids.

        The runs in `reserved` are other rows' of the same table.
        """
        self._runs.reserve(reserved)
        return self._stage_entries(self._check_all(entries))

    def tell_table(self, entries: Sequence[RunEntry]) -> None:
        """Do as `tell`, and warn if the table seems to have been told before."""
        entries = self._check_all(entries)
        told = zip(entries, self._stage_entries(entries), strict=True)
        added = [r for r, run in told if r.asked is None and run > self._ledger.last_id]
        repeated = list(filter(None, self._runs.match_told_runs(added)))
        # One row among several may well repeat a result by chance.
        if repeated and len(repeated) >= min(2, len(entries)):
            self.warnings.append(
                f"{len(repeated)} of these {len(entries)} rows have the very settings and results "
                f"of the runs {shown(repeated)}, and were added as replicates. If the table was "
                "told twice, set the copies aside with exclude: the new runs have the ids "
                f"{self._ledger.last_id + 1} to {self._last_id}."
            )

    def tell_once(self, entries: Sequence[RunEntry]) -> None:
        """Take earlier data: a run for each entry, unless it is on record already."""
        entries = self._check_all(entries)
        for entry, known in zip(entries, self._runs.match_told_runs(entries), strict=True):
            if not known:
                self._stage_entry(entry, self._runs.pending_at(entry.x))

    def correct(self, run: object, entry: RunEntry) -> None:
        """Replace the result of a told run, and its setting if the entry has one."""
        old = self.told_run(run, "to correct. Give it one with tell")
        entry = self._check(entry._replace(asked=run))
        kept: Plain = {
            "setting": entry.x or old.setting,
            "note": entry.note or old.note,
            "extras": old.extras | entry.extras,
        }
        is_same = all(getattr(old, name) == value for name, value in kept.items())
        if not is_same or fingerprint(entry.y) != fingerprint(old.outputs):
            self._stage(old.then("corrected", outputs=entry.y, **kept))

    def exclude(self, runs: Sequence[object], note: str) -> None:
        """Exclude told runs from the models and from the result."""
        _check_note(note)
        for run in runs:
            old = self.told_run(run, "to exclude. Drop it with withdraw")
            if old.exclusion is None or note not in ("", old.exclusion):
                self._stage(old.then("excluded", exclusion=note))

    def include(self, runs: Sequence[object]) -> None:
        """Let excluded runs count again."""
        for run in runs:
            old = self.told_run(run, "to include")
            if old.exclusion is not None:
                self._stage(old.then("included", exclusion=None))

    def withdraw(self, x_or_id: Point | int) -> None:
        """Drop a pending run."""
        if _is_id(x_or_id):
            record: Record | None = self._runs.run(x_or_id)
        else:
            setting = self._setting(x_or_id)
            record = self._runs.pending_at(setting) or self._runs.pending_near(setting)
        if record is None:
            pending = self._runs.describe_pending()
            raise ValueError(f"No pending run is clearly at {x_or_id!r}. {pending}")
        if record.told:
            raise ValueError(
                f"Run {record.id} has a result, so it cannot be withdrawn. Change it with correct, "
                "or set it aside with exclude."
            )
        if record.event == "asked":
            self._stage(record.then("withdrawn"))

    def told_run(self, run: object, purpose: str) -> Record:
        """Return the run with this id, or say that it has no result for the `purpose`."""
        if not _is_id(run):
            raise TypeError(f"id must be the integer id of a run, got {run!r}.")
        record = self._runs.run(run)
        if not record.told:
            raise ValueError(f"Run {record.id} has no result {purpose}.")
        return record

    def _check_all(self, entries: Sequence[RunEntry]) -> list[RunEntry]:
        checked = []
        for i, entry in enumerate(entries):
            with _naming_row(entry, i, len(entries)):
                checked.append(self._check(entry))
        self._runs.reserve(r.x if r.asked is None else r.asked for r in checked)
        return checked

    def _check(self, entry: RunEntry) -> RunEntry:
        x, y, asked, note, extras, excluded, row = entry
        _check_note(note)
        if x is None and asked is None:
            raise TypeError("x must be a point, unless asked says which run is meant; got None.")
        setting = None if x is None else self._setting(x)
        if not isinstance(asked, Unmatched | None):
            asked = int(asked) if _is_id(asked) else self._setting(asked)
        outputs: Outputs = self.problem.read(y)
        if not any(map(is_measured, (outputs or {}).values())) and self.problem.is_failure(y):
            outputs = None
        elif self.problem.output_names is None:
            self._runs.problem = self.problem.with_outputs(outputs or ())
        extras = _read_extras(self._block_among(y)) | _read_extras(extras)
        return RunEntry(setting, outputs, asked, note, extras, excluded, row)

    def _block_among(self, y: Any) -> Plain:
        """Take the experimental block from the outputs, since a blackbox returns nothing else."""
        name = self.problem.blocks
        return {name: (by_name(y) or {}).get(name)} if name else {}

    def _setting(self, x: Point) -> Plain:
        try:
            return self.problem.space.setting(x)
        except ValueError:
            return self._with_removed_choices.setting(x)

    @cached_property
    def _with_removed_choices(self) -> Space:
        """The space, plus the choices since removed, which a pending run may still have."""
        space = self.problem.space
        variables = dict(space.variables)
        for name, removed in removed_choices(self._ledger, space).items():
            choices = [*getattr(variables[name], "choices", ()), *removed]
            variables[name] = Categorical(choices, when=variables[name].when)
        return Space(variables if space.named else list(variables.values()))

    def _stage_entries(self, entries: Sequence[RunEntry]) -> list[int]:
        ids = []
        for i, entry in enumerate(entries):
            with _naming_row(entry, i, len(entries)):
                ids.append(self._stage_entry(entry, self._runs.match(entry)))
        return ids

    def _stage_entry(self, entry: RunEntry, old: Record | None) -> int:
        """Stage what an entry adds to the run `old`, or a new run, and return the run's id."""
        setting, outputs, _, note, extras, excluded, _ = entry
        told: Plain = {"owner": self._owner, "outputs": outputs, "note": note, "extras": extras}
        told["exclusion"] = "" if excluded else None
        if old is not None and not old.told:
            self._stage(old.then("told", setting=setting or old.setting, **told))
        elif old is not None and self._runs.agrees(entry, old):
            self._add_to(old, entry)
        elif setting is not None and (old is None or self._owner is not None):
            # A fit also gets here when someone has meanwhile told its run: both results are kept.
            self._last_id += 1
            self._stage(Record(self._last_id, "told", setting, **told))
            return self._last_id
        else:
            assert old is not None
            raise ValueError(
                f"Run {old.id} is on record at {old.setting} with {old.outputs or 'a failure'}, "
                f"but now came {outputs or 'a failure'} at {setting or old.setting}. "
                f"To replace the result, call correct({old.id}, y)."
            )
        return old.id

    def _add_to(self, old: Record, entry: RunEntry) -> None:
        outputs, extras = old.outputs, old.extras | entry.extras | old.extras
        if outputs is not None:
            failure: Outputs = dict.fromkeys(self.problem.output_names or (), math.nan)
            outputs = outputs | (entry.y or failure or {}) | outputs
        if len(outputs or ()) > len(old.outputs or ()) or extras != old.extras:
            note = "; ".join(dict.fromkeys(filter(None, [old.note, entry.note])))
            more = {"outputs": outputs, "note": note, "extras": extras}
            self._stage(old.then("told", owner=self._owner, **more))

    def _stage(self, record: Record) -> None:
        self.records.append(record)
        self._runs.stage(record)


@contextmanager
def _naming_row(entry: RunEntry, i: int, n_rows: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if entry.row:
            raise FaultError(Fault(f"cannot be told: {error}", row=entry.row)) from error
        if n_rows == 1:
            raise
        kind = next(k for k in (UnreadableError, TypeError, ValueError) if isinstance(error, k))
        raise kind(f"Nothing was told, because of row {i} (from 0): {error}") from error


def _is_id(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _check_note(note: object) -> None:
    if not isinstance(note, str):
        raise TypeError(f"note must be a string, got {note!r}.")


def _read_extras(extras: object) -> Plain:
    """Return the extras as JSON data, less those that are empty."""
    if extras is None:
        return {}
    if not isinstance(extras, Mapping) or not all(isinstance(name, str) for name in extras):
        raise TypeError(f"extras must be a dict like {{'operator': 'AB'}}, got {shown(extras)}.")
    plain = {name: _plain_extra(name, value) for name, value in extras.items()}
    return {name: value for name, value in plain.items() if value is not None}


def _plain_extra(name: str, value: Any) -> Any:
    if isinstance(value, np.generic):
        value = str(value) if isinstance(value, np.datetime64) else value.item()
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, str | int | float | None):
        return value
    raise TypeError(f"extras[{name!r}] must be a text, a number or a date, got {shown(value)}.")
