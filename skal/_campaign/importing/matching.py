"""Matching a row to its run: a told run that it duplicates, or one that awaits its results."""

import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skal._campaign.feasibility import status_of
from skal._campaign.importing.entry import Result, RunEntry, Unmatched, joined, replicates_of
from skal._campaign.importing.index import RunIndex
from skal._campaign.ledger import Ledger, key_of
from skal._problem import Problem
from skal._problem.readings import is_measured
from skal._storage import Outputs, Record
from skal._utils.types import Floats, Plain
from skal._utils.values import shown

#: A setting is near a pending one if no variable differs by more than this share of its range.
NEAR = 0.02
#: The nearest pending setting is clearly the one meant if the next is this many times as far.
MIN_DISTANCE_RATIO = 3.0


def match_told_runs(
    entries: Sequence[RunEntry],
    runs: Sequence[Sequence[Record]],
    variables: Collection[str],
    *,
    from_sheet: bool,
) -> list[int | None]:
    """Give for each entry the id of the told run that it duplicates, or None.

    `runs` has the versions of each run, of which the last is its present state. A run pairs with
    one entry at most, so that equal rows of one table are kept as replicates. A row `from_sheet`
    may have been rounded, and may have gained results and replicates since it was told.
    """
    ids: list[int | None] = [None] * len(entries)
    taken: set[int] = set()

    def index(records: Iterable[Record]) -> RunIndex:
        return RunIndex(variables, records, lambda r: r.id not in taken, rounded=from_sheet)

    def with_fewer_replicates(setting: Plain, outputs: Any) -> Iterator[Record]:
        return (r for earlier in _truncated(outputs) for r in current.agreeing(setting, earlier))

    current = index(versions[-1] for versions in runs)
    former = index(record for versions in runs for record in versions[:-1])
    lookups = (
        [current.equal, current.agreeing, former.agreeing, with_fewer_replicates]
        if from_sheet
        else [current.equal, former.equal]
    )
    for lookup in lookups if runs else ():
        for i, entry in enumerate(entries):
            if ids[i] is None and (record := next(lookup(entry.x, entry.y), None)):
                ids[i] = record.id
                taken.add(record.id)
    return ids


def _truncated(results: dict[str, Result]) -> Iterator[dict[str, Result]]:
    """Give the results as they stood before each later replicate was written."""
    replicates = {name: replicates_of(result) for name, result in results.items()}
    for count in reversed(range(1, max(map(len, replicates.values())))):
        yield {name: joined(parts[:count]) for name, parts in replicates.items()}


class Matcher:
    """The runs as one transaction leaves them, and which of them awaits a row's results."""

    def __init__(self, ledger: Ledger, problem: Problem) -> None:
        self.problem = problem
        self.warnings: list[str] = []
        self._ledger = ledger
        self._staged: dict[int, Record] = {}
        # Ids and settings that some row names outright, so that no other row may guess at them.
        self._reserved: set[Hashable] = set()
        # Runs that still lack results, indexed lazily by setting. A *claimed* one is already
        # matched to a row.
        self._pending, self._unclaimed, self._claimed = (
            RunIndex(problem.space.names, is_unmatched=self._is_current) for _ in range(3)
        )
        self._indexed: set[Hashable] = set()

    def reserve(self, runs: Iterable[int | Plain]) -> None:
        """Note the runs that rows name, by id or by setting, before any row is matched."""
        self._reserved.update(key_of(run) if isinstance(run, dict) else run for run in runs)

    def stage(self, record: Record) -> None:
        """Take `record` as the present state of its run."""
        self._staged[record.id] = record
        for setting in _settings_of(record):
            self._enter(record, setting)

    def run(self, run: Any) -> Record:
        """Return the present state of the run with this id."""
        if record := self._staged.get(run) or self._ledger.get(run):
            return record
        raise ValueError(f"No run has the id {run}. {self.describe_pending()}")

    def match(self, entry: RunEntry) -> Record | None:
        """Find the run that an entry is for, or None if it is a new one."""
        if entry.asked is Unmatched.NEW_RUN:
            return None
        if isinstance(entry.asked, int):
            return self.run(entry.asked)
        meant = entry.asked or entry.x
        if found := self._awaiting(entry, meant):
            return found
        if entry.asked is None:
            return self.pending_near(meant)
        latest_first = map(self.run, reversed(self._ledger.ids_at(meant)))
        closed = next((record for record in latest_first if record.asked == meant), None)
        if found := closed or self.pending_near(meant):
            return found
        raise ValueError(
            f"asked must be a point that ask gave, got {meant}. {self.describe_pending()}"
        )

    def match_told_runs(self, entries: Sequence[RunEntry]) -> list[int | None]:
        """Give for each entry the run told before this transaction that it duplicates."""
        settings = {key_of(entry.x): entry.x for entry in entries}.values()
        ids = sorted({run for setting in settings for run in self._ledger.ids_at(setting)})
        versions = ([record for record in self._ledger.versions[run] if record.told] for run in ids)
        runs = list(filter(None, versions))
        return match_told_runs(entries, runs, self.problem.space.names, from_sheet=False)

    def agrees(self, entry: RunEntry, old: Record) -> bool:
        """Whether an entry contradicts nothing that is on record for a told run."""
        if entry.x is not None and entry.x not in (old.setting, old.asked):
            return False
        if entry.y is None:
            return status_of(old, self.problem) != "complete"
        if old.outputs is None:
            return not any(map(is_measured, entry.y.values())) and bool(entry.y)
        shared = entry.y.keys() & old.outputs.keys()
        return all(_comparable(entry.y[n]) == _comparable(old.outputs[n]) for n in shared)

    def pending_at(self, setting: Plain) -> Record | None:
        """Find a pending run at exactly `setting`, unless a row names it."""
        if (key := key_of(setting)) not in self._indexed:
            self._indexed.add(key)
            for record in map(self.run, self._ledger.ids_at(setting)):
                if setting in (record.setting, record.asked) and record.id not in self._staged:
                    self._enter(record, setting)
        return next(self._pending.agreeing(setting), None)

    def pending_near(self, setting: Plain) -> Record | None:
        """Find the pending run from `ask`, not `fit`, that is clearly the nearest to `setting`."""
        runs, U = self._unreserved
        if not runs:
            return None
        distances = np.abs(U - self.problem.space.encode([setting])).max(axis=1)
        close = np.flatnonzero(distances <= MIN_DISTANCE_RATIO * NEAR)
        distances[[i for i in close if runs[i].id in self._staged]] = np.inf
        nearest = int(distances.argmin())
        if distances[nearest] > NEAR:
            return None
        is_as_near = (distances < MIN_DISTANCE_RATIO * distances[nearest]) & np.any(
            U[nearest] != U, axis=1
        )
        if not is_as_near.any():
            return runs[nearest]
        ids = sorted(runs[i].id for i in [nearest, *np.flatnonzero(is_as_near)])
        self.warnings.append(
            f"{setting} is about as near to each of the pending runs {ids}. It was recorded as a "
            "new run: withdraw the one that it stands for, and next time give its id, as asked= or "
            "in a sheet."
        )
        return None

    def describe_pending(self) -> str:
        """Say which runs are pending."""
        pending = list(self._ledger.pending)
        return (
            f"The pending runs have the ids {shown(pending)}." if pending else "No run is pending."
        )

    def _awaiting(self, entry: RunEntry, setting: Plain) -> Record | None:
        """Find a run at exactly `setting` that this entry completes, or else a pending one."""
        pending, new = self.pending_at(setting), set(entry.y or ())
        unclaimed, claimed = self._unclaimed, self._claimed
        groups = [
            (unclaimed, names)
            for names in unclaimed.groups
            if not pending or new.difference(names or ())
        ]
        # Two rows of one table are two runs, unless they measure different things.
        groups += [
            (claimed, names) for names in claimed.groups if new and new.isdisjoint(names or ())
        ]
        found = (
            next(
                (r for r in index.with_outputs(names, setting, entry.y) if self.agrees(entry, r)),
                None,
            )
            for index, names in groups
        )
        return min(filter(None, found), key=lambda record: record.id, default=pending)

    def _is_current(self, record: Record) -> bool:
        return self._staged.get(record.id, record) is record

    def _enter(self, record: Record, setting: Plain) -> None:
        """Index a run under one of its settings, if it still lacks results."""
        is_claimed = record.id in self._staged or record.id in self._reserved
        if record.event == "asked" and not is_claimed:
            self._pending.add(record, setting)
        elif self._lacks_outputs(record):
            (self._claimed if is_claimed else self._unclaimed).add(record, setting)

    def _lacks_outputs(self, record: Record) -> bool:
        names = self.problem.output_names
        if names is not None and set(record.outputs or ()).issuperset(names):
            return False
        status = status_of(record, self.problem)
        return record.exclusion is None and status in ("partial", "complete")

    @cached_property
    def _unreserved(self) -> tuple[list[Record], Floats]:
        """The runs pending from `ask`, not `fit`, that no row names, and their points."""
        runs = [
            record
            for record in self._ledger.pending.values()
            if record.owner is None
            and self._reserved.isdisjoint([record.id, key_of(record.setting)])
        ]
        settings = [record.setting for record in runs]
        return runs, self.problem.space.encode(settings) if runs else np.empty(0)


def fingerprint(outputs: Outputs) -> Hashable:
    """Return a value that is equal for equal outputs, though they may hold NaN."""
    return None if outputs is None else frozenset((k, _comparable(v)) for k, v in outputs.items())


def _comparable(told: float | str) -> float | str:
    return "nan" if isinstance(told, float) and math.isnan(told) else told


def _settings_of(record: Record) -> Iterator[Plain]:
    yield record.setting
    if record.asked is not None and record.asked != record.setting:
        yield record.asked
