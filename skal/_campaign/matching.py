"""Finding the run that a result belongs to."""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skal._campaign.judging import status_of
from skal._campaign.ledger import Ledger, key_of
from skal._problem import Problem
from skal._problem.readings import is_measured
from skal._storage import Outputs, Record
from skal._utils.types import Floats, Plain
from skal._utils.values import shown

#: A setting is near a pending one if no variable differs by more than this share of its range.
NEAR = 0.02
#: The nearest pending setting is clearly the one meant if the next is this many times as far.
CLEARLY = 3.0


class Result(NamedTuple):
    """A `Report`, checked."""

    setting: Plain | None
    outputs: Outputs
    asked: Plain | int | None
    note: str
    extras: Plain
    excluded: bool


class _Need(NamedTuple):
    """What open runs wait for. `has` is None while pending; a row has `claimed` them already."""

    has: frozenset[str] | None
    claimed: bool


class _OpenRuns:
    """The runs at one setting that have the same outputs so far, indexed by their values."""

    def __init__(self) -> None:
        self.by_id: dict[int, Record] = {}
        self._by_values: dict[frozenset[str], dict[Hashable, deque[Record]]] = {}

    def add(self, record: Record) -> None:
        self.by_id[record.id] = record
        for names, index in self._by_values.items():
            index[_fingerprint_of(names, record.outputs)].append(record)

    def alike(self, outputs: Outputs) -> Iterator[Record]:
        """Give the runs whose values are those of `outputs`, as far as both have any."""
        if not self.by_id:
            return
        names = frozenset(outputs or ()).intersection(next(iter(self.by_id.values())).outputs or ())
        if names not in self._by_values:
            self._by_values[names] = defaultdict(deque)
            for record in self.by_id.values():
                self._by_values[names][_fingerprint_of(names, record.outputs)].append(record)
        found = self._by_values[names][_fingerprint_of(names, outputs)]
        while found and self.by_id.get(found[0].id) is not found[0]:
            found.popleft()
        yield from (record for record in found if self.by_id.get(record.id) is record)


class Matcher:
    """The runs as one transaction leaves them, indexed so that no row costs a loop over others."""

    def __init__(self, ledger: Ledger, problem: Problem) -> None:
        self.problem = problem
        self.doubts: list[str] = []
        self._ledger = ledger
        self._staged: dict[int, Record] = {}
        # Ids and settings that some row names outright, so that no other row may guess at them.
        self._named: set[Hashable] = set()
        self._open: dict[Hashable, dict[_Need, _OpenRuns]] = {}
        self._told_as: dict[Hashable, dict[Hashable, list[int]]] = {}
        self._recognised: set[int] = set()

    def expect(self, results: Iterable[Result]) -> None:
        """Note which runs these results name, before any is matched."""
        for result in results:
            meant = result.setting if result.asked is None else result.asked
            self._named.add(key_of(meant) if isinstance(meant, dict) else meant)

    def stage(self, record: Record) -> None:
        """Take `record` as the present state of its run."""
        old = self._staged.get(record.id) or self._ledger.get(record.id)
        for setting in _places(old) if old else ():
            for runs in self._open_at(setting).values():
                runs.by_id.pop(record.id, None)
        self._staged[record.id] = record
        if need := self._need(record):
            for setting in _places(record):
                self._open_at(setting)[need].add(record)

    def run(self, run: Any) -> Record:
        """Return the present state of the run with this id."""
        if record := self._staged.get(run) or self._ledger.get(run):
            return record
        raise ValueError(f"No run has the id {run}. {self.choices()}")

    def match(self, result: Result) -> Record | None:
        """Find the run that a result belongs to, or None if it is a new one."""
        if isinstance(result.asked, int):
            return self.run(result.asked)
        meant = result.asked or result.setting
        assert meant is not None
        if found := self._waiting_for(result, meant):
            return found
        if result.asked is None:
            return self.pending_near(meant)
        latest_first = map(self.run, reversed(self._ledger.ids_at(meant)))
        closed = next((record for record in latest_first if record.asked == meant), None)
        if found := closed or self.pending_near(meant):
            return found
        raise ValueError(f"asked must be a point that ask gave, got {meant}. {self.choices()}")

    def agrees(self, result: Result, old: Record) -> bool:
        """Whether a result contradicts nothing that is on record for a told run."""
        if result.setting is not None and result.setting not in (old.setting, old.asked):
            return False
        if result.outputs is None:
            return status_of(old, self.problem) != "complete"
        if old.outputs is None:
            return not any(map(is_measured, result.outputs.values())) and bool(result.outputs)
        shared = result.outputs.keys() & old.outputs.keys()
        return all(_comparable(result.outputs[n]) == _comparable(old.outputs[n]) for n in shared)

    def pending_at(self, setting: Plain) -> Record | None:
        """Find a pending run at exactly `setting`, unless a row names it."""
        runs = self._open_at(setting).get(_Need(None, False))
        return next(runs.alike(None), None) if runs else None

    def pending_near(self, setting: Plain) -> Record | None:
        """Find the run, asked by hand, that is clearly the nearest to `setting`."""
        runs, U = self._guessable
        if not runs:
            return None
        distances = np.abs(U - self.problem.space.encode([setting])).max(axis=1)
        close = np.flatnonzero(distances <= CLEARLY * NEAR)
        distances[[i for i in close if runs[i].id in self._staged]] = np.inf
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

    def recognise(self, result: Result) -> int | None:
        """Find a run that was once told just as `result` is. Each is found for one row only."""
        setting = result.setting or {}
        if not self._ledger.ids_at(setting):
            return None
        if (key := key_of(setting)) not in self._told_as:
            self._told_as[key] = defaultdict(list)
            for run in reversed(self._ledger.ids_at(setting)):
                for record in (record for record in self._ledger.versions[run] if record.told):
                    self._told_as[key][fingerprint(record.outputs)].append(run)
        alike = self._told_as[key][fingerprint(result.outputs)]
        while alike:
            if (run := alike.pop()) not in self._recognised:
                self._recognised.add(run)
                return run
        return None

    def choices(self) -> str:
        """Say which runs are pending."""
        pending = list(self._ledger.pending)
        return (
            f"The pending runs have the ids {shown(pending)}." if pending else "No run is pending."
        )

    def _waiting_for(self, result: Result, setting: Plain) -> Record | None:
        """Find a run at exactly `setting` that this result completes, or else a pending one."""
        pending, new = self.pending_at(setting), set(result.outputs or ())
        found = []
        for (has, claimed), runs in self._open_at(setting).items():
            if has is None:
                continue
            # Two rows of one table are two runs, unless they measure different things.
            fits = bool(new) and has.isdisjoint(new) if claimed else new - has or pending is None
            agreeing = (r for r in runs.alike(result.outputs) if self.agrees(result, r))
            if fits and (record := next(agreeing, None)):
                found.append(record)
        return min(found, key=lambda record: record.id, default=pending)

    def _open_at(self, setting: Plain) -> dict[_Need, _OpenRuns]:
        if (key := key_of(setting)) not in self._open:
            self._open[key] = defaultdict(_OpenRuns)
            for record in map(self.run, self._ledger.ids_at(setting)):
                if setting in (record.setting, record.asked) and (need := self._need(record)):
                    self._open[key][need].add(record)
        return self._open[key]

    def _need(self, record: Record) -> _Need | None:
        claimed = record.id in self._staged or record.id in self._named
        if record.event == "asked":
            return _Need(None, claimed)
        has, names = frozenset(record.outputs or ()), self.problem.output_names
        if (names is not None and has.issuperset(names)) or record.exclusion is not None:
            return None
        is_open = status_of(record, self.problem) in ("partial", "complete")
        return _Need(has, claimed) if is_open else None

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


def fingerprint(outputs: Outputs) -> Hashable:
    """Return a value that is equal for equal outputs, though they may hold NaN."""
    return None if outputs is None else frozenset((k, _comparable(v)) for k, v in outputs.items())


def _fingerprint_of(names: Iterable[str], outputs: Outputs) -> Hashable:
    return fingerprint({name: (outputs or {})[name] for name in names})


def _comparable(told: float | str) -> float | str:
    return "nan" if isinstance(told, float) and math.isnan(told) else told


def _places(record: Record) -> Iterator[Plain]:
    yield record.setting
    if record.asked is not None and record.asked != record.setting:
        yield record.asked
