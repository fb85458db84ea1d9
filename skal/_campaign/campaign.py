"""The operations on a campaign (a problem and its runs). Each is one atomic transaction.

A *fit* is a running call of `AugLagOptimizer.fit`, and the *owner* of the runs that it evaluates.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from skal._campaign import data_checks
from skal._campaign.asking import Ask, Snapshot
from skal._campaign.feasibility import FeasibilityCheck
from skal._campaign.history import History
from skal._campaign.importing.entry import RunEntry
from skal._campaign.importing.record_builder import RecordBuilder
from skal._campaign.journal import Journal
from skal._campaign.setting_view import SettingView
from skal._problem import Problem
from skal._storage import Record, Session
from skal._utils.types import Plain
from skal._utils.warnings import warn

_T = TypeVar("_T")
#: A message, or a check that may give one and is too slow to make while the file is locked.
_Warning = str | Callable[[], str | None]
_MOST_WARNINGS = 5
_EMPTY_STATE: Plain = {
    "path": None, "log": [], "values": {}, "definition": {}, "is_stored": False, "before_fit": None
}  # fmt: skip


class Campaign:
    """The runs of one problem. Threads may share a campaign, and processes may share its file.

    `parameters` are the optimizer's other settings as plain data, to be kept for `load`.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Plain,
        path: Path | None = None,
        state: Plain | None = None,
    ) -> None:
        state = state or _EMPTY_STATE
        self._lock = threading.RLock()
        log = [Record(**fields) for fields in state["log"]]
        self._journal = Journal.resumed(state["path"] and Path(state["path"]), log, state["values"])
        self._definition: Plain = state["definition"]
        self._is_stored: bool = state["is_stored"]
        # The length of the log and the values when the first fit began; not kept in a file.
        self._before_fit: tuple[int, Plain] | None = state["before_fit"]
        self._has_seen_noise = self._has_seen_no_block = self._is_stale = False
        self._warnings: list[_Warning] | None = None
        self.restate(problem, parameters, path)

    def to_plain(self) -> Plain:
        """Return the campaign's whole state, as JSON data that the constructor takes as `state`."""
        with self._lock:
            return {
                "path": None if self.path is None else str(self.path),
                "log": [asdict(record) for record in self._journal.ledger.log],
                "values": self._journal.values,
                "definition": self._definition,
                "is_stored": self._is_stored,
                "before_fit": self._before_fit,
            }

    def restate(self, problem: Problem, parameters: Plain, path: Path | None) -> None:
        """Change the problem, the settings or the file. The runs are kept and assessed anew."""
        problem.check_noise(parameters["noisy"])
        outputs = problem.output_names
        definition = {
            "problem": problem.describe(),
            "outputs": None if outputs is None else list(outputs),
            "parameters": parameters,
        }
        with self._lock:
            moved = path != self.path
            if moved:
                self._journal, self._before_fit = self._journal.moved_to(path), None
            if moved or definition != self._definition:
                # A definition is stored once. A process that goes on with an old one must not
                # undo the change that another has made since.
                self._definition, self._is_stored = definition, False
            if (view := SettingView.of(problem)) != self._journal.ledger.view:
                self._journal.index(self._journal.ledger.log, view)
            self._feasibility = FeasibilityCheck(self._journal.ledger, problem)
            self.parameters = parameters
            self._history: tuple[int, History] | None = None

    @property
    def problem(self) -> Problem:
        """The problem, with the outputs that the first result showed if it named none."""
        return self._feasibility.problem

    @property
    def path(self) -> Path | None:
        """The storage file, if there is one."""
        return self._journal.store.path

    @property
    def has_outputs(self) -> bool:
        """Whether any run has so far given an output."""
        return self._first_outputs() is not None

    @property
    def n_told(self) -> int:
        """The number of runs with results, as of the last transaction."""
        return len(self._journal.ledger.told)

    def history(self) -> History:
        """Return the runs. The same object comes back until something changes."""
        with self._session(write=False):
            n_records = len(self._journal.ledger.log)
            if self._history is None or self._history[0] != n_records:
                self._history = n_records, self._feasibility.history(self.parameters["noisy"])
            return self._history[1]

    def view(self) -> tuple[History, Snapshot]:
        """Return the history, and the search's view of the same runs."""
        with self._lock:
            return self.history(), self._snapshot()

    def best_values(self) -> list[float]:
        """Return the best valid value of each objective, as of the last transaction."""
        with self._lock:
            return self._feasibility.best_values()

    def settings(self) -> list[Plain]:
        """Return the settings of the told runs, as of the last transaction."""
        with self._lock:
            ledger = self._journal.ledger
            return [ledger[run].setting for run in ledger.told]

    def recall(self, key: str) -> Plain | None:
        """Return what `remember` has kept under `key`."""
        with self._session(write=False):
            return self._journal.values.get(key)

    def remember(self, key: str, value: Plain) -> None:
        """Keep JSON data with the campaign."""
        with self._session(write=True) as session:
            self._commit(session, [], **{key: value})

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all of a ``with`` body or none of it, with no other writer in between."""
        with self._lock:
            before = self.problem, self._is_stored, self._has_seen_noise
            outer, held = self._warnings, list[_Warning]()
            self._warnings = held
            try:
                with self._journal.transaction():
                    yield
            except BaseException:
                problem, self._is_stored, self._has_seen_noise = before
                self._feasibility, self._history = (
                    FeasibilityCheck(self._journal.ledger, problem),
                    None,
                )
                raise
            finally:
                self._warnings = outer
        self._warn(held)

    @contextmanager
    def asking(self, owner: str | None = None) -> Iterator[Ask]:
        """Lock out other writers while runs are chosen, for the user or the fit `owner`."""
        with self._session(write=True) as session:
            commit = partial(self._commit, session)
            yield Ask(self._snapshot_to_ask, commit, self._journal, self.problem, owner)

    def setting_to_repeat(self, run: object) -> Plain:
        """Return the setting of a told run, if it may still be suggested."""
        with self._session(write=False):
            record = RecordBuilder(self._journal.ledger, self.problem).told_run(
                run, "to confirm yet"
            )
        if not self.problem.admits(record.setting):
            raise ValueError(
                f"Run {run} is outside the bounds or the known constraints, so it is not suggested."
            )
        return self.problem.space.setting(record.setting)

    def tell(
        self, entries: Sequence[RunEntry], *, owner: str | None = None, is_table: bool = False
    ) -> None:
        """Record results. Within a `transaction`, the caller can see for itself what is new."""

        def work(builder: RecordBuilder) -> None:
            (builder.tell_table if is_table and self._warnings is None else builder.tell)(entries)

        self.amend(work, owner)

    def dry_run(self, work: Callable[[RecordBuilder], _T]) -> _T:
        """Return what `work` does, and drop the records that it makes."""
        with self._session(write=False):
            return work(RecordBuilder(self._journal.ledger, self.problem))

    def amend(self, work: Callable[[RecordBuilder], object], owner: str | None = None) -> None:
        """Commit the records that `work` makes, and then give the warnings of the data checks."""
        with self._session(write=True) as session:
            ledger = self._journal.ledger
            builder = RecordBuilder(ledger, self.problem, owner)
            work(builder)
            from_user = builder.records if owner is None else []
            # That this advice was given is stored, so that each new process does not repeat it.
            is_advised = "advice" in self._journal.values
            step = (
                None if is_advised else data_checks.rounding_advice(ledger, from_user, self.problem)
            )
            self._commit(session, builder.records, **{"advice": {"step": step}} if step else {})
            if self.problem is not builder.problem:
                self._feasibility = FeasibilityCheck(ledger, builder.problem)
            new = data_checks.new_readings(ledger, from_user, self.problem)
            outliers = partial(self._outliers, new) if new else None
            no_block = self._missing_block_warning(builder.records, owner)
            found = self._noise_warning(builder.records), no_block, outliers, step
            messages: list[_Warning] = [*builder.warnings[:_MOST_WARNINGS]]
            messages += [warning for warning in found if warning]
        self._warn(messages)

    def remark(self, run: int, note: str) -> None:
        """Put a note on a run, if it is still pending."""
        with self._session(write=True) as session:
            if record := self._journal.ledger.pending.get(run):
                self._commit(session, [record.then("asked", owner=record.owner, note=note)])

    @contextmanager
    def lease(self) -> Iterator[str]:
        """Name a fit as the owner of the runs it takes, for as long as it lives."""
        with self._session(write=False):
            if self.path is None and not self._has_fitted():
                self._before_fit = len(self._journal.ledger.log), self._journal.values
        try:
            with self._journal.store.lease() as owner:
                yield owner
        finally:
            with self._lock:
                self._journal.ledger.order_by_ask()
                self._history = None

    def is_live(self, owner: str) -> bool:
        """Whether the fit `owner` is still running, in any process."""
        return self._journal.store.is_live(owner)

    def without_fits(self, problem: Problem, parameters: Plain) -> "Campaign | None":
        """Return the campaign as it stood before its first fit; None if it is to be carried on."""
        if self._before_fit is None or not self._has_fitted():
            return None
        n_records, values = self._before_fit
        log = self._journal.ledger.log
        if any(record.told and record.owner is None for record in log[n_records:]):
            warn(
                "fit carries on from the runs so far, because starting afresh would discard "
                "results that were told by hand. Set warm_start=True to say that this is meant, "
                "or fit sklearn.base.clone(optimizer) to start afresh."
            )
            return None
        before = {"log": [asdict(record) for record in log[:n_records]], "values": values}
        return Campaign(problem, parameters, state=_EMPTY_STATE | before)

    @contextmanager
    def _session(self, *, write: bool) -> Iterator[Session]:
        with self._lock, self._journal.session(write=write) as session:
            if self.problem.output_names is None and (outputs := self._first_outputs()) is not None:
                self._feasibility = FeasibilityCheck(
                    self._journal.ledger, self.problem.with_outputs(outputs)
                )
            if not self._is_stored:
                self._check_change()
                self._is_stored = self._journal.values.get("definition") == self._definition
            yield session

    def _commit(self, session: Session, records: Sequence[Record], **values: Any) -> None:
        if not self._is_stored:
            values["definition"] = self._definition
        self._journal.commit(session, records, values)
        self._is_stored = True

    def _warn(self, messages: Sequence[_Warning]) -> None:
        """Warn only of what is committed: the user's filter may make a warning an error."""
        with self._lock:
            if self._warnings is not None:
                self._warnings += messages
                return
        for message in messages:
            if text := message if isinstance(message, str) else message():
                warn(text)

    def _outliers(self, new: Sequence[tuple[int, int]]) -> str | None:
        # The results are stored by now. An error would say otherwise, and invite a second tell.
        with self._lock, suppress(Exception), np.errstate(all="ignore"):
            noisy = bool(self.parameters["noisy"])
            return data_checks.outliers(self._journal.ledger, new, self._feasibility, noisy)
        return None

    def _snapshot_to_ask(self) -> Snapshot:
        self._warn_if_stale()
        self._journal.ledger.order_by_ask()
        return self._snapshot()

    def _snapshot(self) -> Snapshot:
        state = self._journal.values.get("search", {})
        return Snapshot(
            self._feasibility.observations(),
            state,
            self._journal.ledger.n_corrections,
            self._feasibility.counted(),
        )

    def _has_fitted(self) -> bool:
        since = self._journal.ledger.log[self._before_fit[0] :] if self._before_fit else []
        return any(record.owner for record in since)

    def _first_outputs(self) -> list[str] | None:
        ledger = self._journal.ledger
        results = (ledger[run].outputs for run in ledger.told)
        return next((list(outputs) for outputs in results if outputs is not None), None)

    def _check_change(self) -> None:
        """Refuse a definition that the runs so far do not fit."""
        self._feasibility.update()
        before = self._journal.values.get("definition", {}).get("outputs")
        data_checks.refuse_renamed_outputs(
            self._journal.ledger, before, self._definition["outputs"]
        )

    def _noise_warning(self, records: Sequence[Record]) -> str | None:
        if self.parameters["noisy"] or self._has_seen_noise:
            return None
        found = data_checks.replicate_disagreement(
            self._journal.ledger, records, self.problem.output_names or ()
        )
        self._has_seen_noise = found is not None
        return found

    def _missing_block_warning(self, records: Sequence[Record], owner: str | None) -> str | None:
        """Name the runs with no experimental block. A fit says so once, not for each run."""
        if owner is None:
            return data_checks.missing_blocks(records, self.problem, is_fit=False)
        if self._has_seen_no_block:
            return None
        found = data_checks.missing_blocks(records, self.problem, is_fit=True)
        self._has_seen_no_block = found is not None
        return found

    def _warn_if_stale(self) -> None:
        stored = self._journal.values.get("definition", {}).get("problem")
        if self._is_stored and stored != self._definition["problem"] and not self._is_stale:
            self._is_stale = True
            warn(
                f"Another process has changed the problem in {self.path}. This "
                "optimizer keeps its own bounds and limits; load the file to take the new ones."
            )
