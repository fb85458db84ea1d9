"""From what the user tells to the records that say so."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, time
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from skal._campaign.judging import retired_choices
from skal._campaign.ledger import Ledger
from skal._campaign.matching import Matcher, Result, fingerprint
from skal._problem import Categorical, Problem, Space
from skal._problem.readings import UnreadableError, is_measured
from skal._storage import Outputs, Record
from skal._utils.types import Plain, Point
from skal._utils.values import shown


class Report(NamedTuple):
    """The arguments of one `tell`, not yet checked."""

    x: Point | None
    y: Any
    asked: Point | int | None = None
    note: str = ""
    extras: Mapping[str, Any] | None = None
    excluded: bool = False


class Intake:
    """Works out the `records` of one transaction, and changes nothing itself.

    `owner` is the lease of the fit that is telling, or None for results told by hand.
    """

    def __init__(self, ledger: Ledger, problem: Problem, owner: str | None = None) -> None:
        self.records: list[Record] = []
        self._runs = Matcher(ledger, problem)
        self.doubts = self._runs.doubts
        self._ledger = ledger
        self._owner = owner
        self._last_id = ledger.last_id

    @property
    def problem(self) -> Problem:
        """The problem, with the outputs that the first result showed if it named none."""
        return self._runs.problem

    def tell(self, reports: Sequence[Report], *, is_table: bool = False) -> None:
        """Match each report to its run, or make it a new one. A table told before is doubted."""
        results, repeated = self._read_all(reports), []
        for row, result in enumerate(results):
            with _naming_row(row, len(results)):
                old = self._runs.match(result)
                if is_table and old is None and (twin := self._runs.recognise(result)):
                    repeated.append(twin)
                self._take(result, old)
        # One row among several may well repeat a result by chance.
        if repeated and len(repeated) >= min(2, len(results)):
            self.doubts.append(
                f"{len(repeated)} of these {len(results)} rows have the very settings and results "
                f"of the runs {shown(repeated)}, and were added as replicates. If the table was "
                "told twice, set the copies aside with exclude: the new runs have the ids "
                f"{self._ledger.last_id + 1} to {self._last_id}."
            )

    def tell_once(self, reports: Sequence[Report]) -> None:
        """Take earlier data: a run for each report, unless it is on record already."""
        for result in self._read_all(reports):
            if not self._runs.recognise(result):
                self._take(result, self._runs.pending_at(result.setting or {}))

    def correct(self, run: object, report: Report) -> None:
        """Replace the result of a told run, and its setting if the report has one."""
        old = self.told_run(run, "to correct. Give it one with tell")
        result = self._read(report._replace(asked=run))
        kept: Plain = {
            "setting": result.setting or old.setting,
            "note": result.note or old.note,
            "extras": old.extras | result.extras,
        }
        is_same = all(getattr(old, name) == value for name, value in kept.items())
        if not is_same or fingerprint(result.outputs) != fingerprint(old.outputs):
            self._stage(old.then("corrected", outputs=result.outputs, **kept))

    def exclude(self, runs: Sequence[object], note: str) -> None:
        """Set told runs aside."""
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
            raise ValueError(f"No pending run is clearly at {x_or_id!r}. {self._runs.choices()}")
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

    def _read_all(self, reports: Sequence[Report]) -> list[Result]:
        results = []
        for row, report in enumerate(reports):
            with _naming_row(row, len(reports)):
                results.append(self._read(report))
        self._runs.expect(results)
        return results

    def _read(self, report: Report) -> Result:
        x, y, asked, note, extras, excluded = report
        _check_note(note)
        if x is None and asked is None:
            raise TypeError("x must be a point, unless asked says which run is meant; got None.")
        setting = None if x is None else self._setting(x)
        if asked is not None:
            asked = int(asked) if _is_id(asked) else self._setting(asked)
        outputs: Outputs = self.problem.read(y)
        if not any(map(is_measured, (outputs or {}).values())) and self.problem.is_failure(y):
            outputs = None
        elif self.problem.output_names is None:
            self._runs.problem = self.problem.with_outputs(outputs or ())
        return Result(setting, outputs, asked, note, _read_extras(extras), excluded)

    def _setting(self, x: Point) -> Plain:
        try:
            return self.problem.space.setting(x)
        except ValueError:
            return self._with_retired_choices.setting(x)

    @cached_property
    def _with_retired_choices(self) -> Space:
        """The variables as they can be told: a run may come in after its choice was retired."""
        space = self.problem.space
        variables = dict(space.variables)
        for name, retired in retired_choices(self._ledger, space).items():
            variables[name] = Categorical([*getattr(variables[name], "choices", ()), *retired])
        return Space(variables if space.named else list(variables.values()))

    def _take(self, result: Result, old: Record | None) -> None:
        setting, outputs, _, note, extras, excluded = result
        told: Plain = {"owner": self._owner, "outputs": outputs, "note": note, "extras": extras}
        told["exclusion"] = "" if excluded else None
        if old is not None and not old.told:
            self._stage(old.then("told", setting=setting or old.setting, **told))
        elif old is not None and self._runs.agrees(result, old):
            self._add_to(old, result)
        elif setting is not None and (old is None or self._owner is not None):
            # A fit also gets here when someone has meanwhile told its run: both results are kept.
            self._last_id += 1
            self._stage(Record(self._last_id, "told", setting, **told))
        else:
            assert old is not None
            raise ValueError(
                f"Run {old.id} is on record at {old.setting} with {old.outputs or 'a failure'}, "
                f"but now came {outputs or 'a failure'} at {setting or old.setting}. "
                f"To replace the result, call correct({old.id}, y)."
            )

    def _add_to(self, old: Record, result: Result) -> None:
        outputs, extras = old.outputs, old.extras | result.extras | old.extras
        if outputs is not None:
            failure: Outputs = dict.fromkeys(self.problem.output_names or (), math.nan)
            outputs = outputs | (result.outputs or failure or {}) | outputs
        if len(outputs or ()) > len(old.outputs or ()) or extras != old.extras:
            note = "; ".join(dict.fromkeys(filter(None, [old.note, result.note])))
            more = {"outputs": outputs, "note": note, "extras": extras}
            self._stage(old.then("told", owner=self._owner, **more))

    def _stage(self, record: Record) -> None:
        self.records.append(record)
        self._runs.stage(record)


@contextmanager
def _naming_row(row: int, n_rows: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        if n_rows == 1:
            raise
        kind = next(k for k in (UnreadableError, TypeError, ValueError) if isinstance(error, k))
        raise kind(f"Nothing was told, because of row {row} (from 0): {error}") from error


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
