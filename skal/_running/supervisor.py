"""Choosing the run that a fit starts next, and deciding whether a failure is stored or retried.

In order of priority: a control run (`setup_check`), `retries`, `reruns`, and new suggestions.
Nothing new starts while a control run or a back-off is under way.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from skal._campaign import Campaign, RunEntry
from skal._campaign.feasibility import status_of
from skal._running import reruns
from skal._running.evaluation import Failure
from skal._running.retries import Retries
from skal._running.rounding import Rounding
from skal._running.setup_check import SetupCheck, is_control
from skal._storage import Record
from skal._utils.types import Plain
from skal._utils.warnings import warn

#: The fit stops after this many suggestions in a row that have no admissible rounding.
_MAX_UNWRITABLE = 5


class Supervisor:
    """Hands a fit's runs to its workers, and keeps transient failures out of the campaign.

    Parameters
    ----------
    new_runs : callable
        Takes n, makes up to n runs pending under the name `owner`, and returns them.
    rounding, setup_check : optional
        For an outside program.

    Attributes
    ----------
    running : dict of Record
        The runs that have been handed out and have not come back, by id.
    """

    def __init__(
        self,
        campaign: Campaign,
        owner: str,
        new_runs: Callable[[int], list[Record]],
        rounding: Rounding | None = None,
        setup_check: SetupCheck | None = None,
    ) -> None:
        self.running: dict[int, Record] = {}
        self._campaign, self._owner, self._new_runs = campaign, owner, new_runs
        self._rounding, self._setup_check = rounding, setup_check
        self._retries = Retries()
        self._control_id: int | None = None
        self._reruns = {run.id: run for run in reruns.requested(campaign)}
        self._rerun_ids = set(self._reruns)
        #: Runs that failed while the set-up was broken, and were retried. A second failure counts.
        self._retried_after_outage: set[int] = set()
        self._n_unwritable = 0

    @property
    def is_waiting(self) -> bool:
        """Whether some run will be due later, though none may be now."""
        return bool(self._retries)

    def take(self, n: int) -> list[Record]:
        """Return up to `n` runs to start now."""
        runs = self._next_runs(n)
        self._mark_running(runs)
        return runs

    def adopt(self, run: int, setting: Plain) -> bool:
        """Take over a run that an earlier fit started, if its result is still wanted."""
        if run in self._reruns:
            runs = [replace(self._reruns.pop(run), setting=setting)]
        else:
            with self._campaign.asking(self._owner) as ask:
                runs = ask.claim({run: setting})
        self._mark_running(runs)
        return bool(runs)

    def entry(self, run_id: int, y: Any) -> RunEntry | None:
        """Return what to record of a finished run, or None if it says nothing of the setting."""
        run = self.running.pop(run_id)
        if isinstance(y, Failure) and self._retries.should_retry(run, y):
            is_suspect = y.suspect and not self._campaign.has_outputs
            self._retries.add(run, y, may_give_up=not self.running, is_suspect=is_suspect)
            return None
        if isinstance(y, Failure) and (y.fatal or (y.suspect and not self._campaign.has_outputs)):
            raise ValueError(y.note)
        entry = RunEntry(run.setting, y, run.id)
        if isinstance(y, Failure):
            entry = entry._replace(y=None, note=y.note)
        if self._setup_check and not self._should_store(self._setup_check, run, entry):
            return None
        self._retries.reset()
        return entry

    def record(self, entry: RunEntry) -> None:
        """Store a result. This is idempotent."""
        if entry.asked in self._rerun_ids:
            reruns.record(self._campaign, entry, self._owner)
        else:
            self._campaign.tell([entry], owner=self._owner)

    def _next_runs(self, n: int) -> list[Record]:
        if self._control_id is not None:
            return self._retries.pop_due(1, only=self._control_id)
        # During a back-off a control run would only meet the same transient fault.
        check = self._setup_check
        if check and (check.is_broken or not self._retries) and (control := check.ask()):
            return self._rounded(control)
        if due := self._still_pending(self._retries.pop_due(n)):
            return due
        return [] if self._retries else self._take_new(n)

    def _mark_running(self, runs: list[Record]) -> None:
        self.running |= {run.id: run for run in runs}
        self._control_id = next((run.id for run in runs if is_control(run)), self._control_id)

    def _should_store(self, check: SetupCheck, run: Record, entry: RunEntry) -> bool:
        """Return False for a failed control run, or a failure while the set-up is broken."""
        problem = self._campaign.problem
        told = run.then("told", outputs=problem.read(entry.y))
        has_failed = status_of(told, problem) == "failed"
        if run.id == self._control_id:
            self._control_id = None
            if has_failed:
                check.record_failure(run, entry.note)
                return False
            check.record_success()
        elif has_failed and check.is_broken and run.id not in self._retried_after_outage:
            self._retried_after_outage.add(run.id)
            self._retries.enqueue(run)
            return False
        return True

    def _still_pending(self, runs: list[Record]) -> list[Record]:
        """Drop the runs that the user has withdrawn or told during their back-off."""
        pending = {trial.id for trial in self._campaign.history().pending} if runs else set()
        return [run for run in runs if run.id in pending | self._rerun_ids]

    def _take_new(self, n: int) -> list[Record]:
        if self._reruns:
            return self._rounded([self._reruns.pop(run) for run in list(self._reruns)[:n]])
        while self._n_unwritable < _MAX_UNWRITABLE and (runs := self._new_runs(n)):
            if runs := self._rounded(runs):
                return runs
        return []

    def _rounded(self, runs: list[Record]) -> list[Record]:
        """Round each run's setting as the templates write it. Withdraw it if that is impossible."""
        if self._rounding is None:
            return runs
        return [new for run in runs if (new := self._round(run, self._rounding))]

    def _round(self, run: Record, rounding: Rounding) -> Record | None:
        if run.step and not is_control(run):
            history = self._campaign.history()
            others = () if history.noisy else (*history, *history.pending)
            taken = [t.setting for t in others if t.id != run.id and not t.excluded]
            setting = rounding.admissible(run.setting, taken)
        else:
            setting = rounding.nearest(run.setting)
        if setting is None:
            self._drop_unwritable(run)
            return None
        self._n_unwritable = 0
        if setting != run.setting and run.id not in self._rerun_ids:
            with self._campaign.asking(self._owner) as ask:
                ask.claim({run.id: setting})
        return replace(run, setting=setting)

    def _drop_unwritable(self, run: Record) -> None:
        self._campaign.amend(lambda builder: builder.withdraw(run.id), self._owner)
        self._n_unwritable += 1
        if self._n_unwritable == _MAX_UNWRITABLE:
            warn(
                "skal stops, as it finds no untried setting that the templates can write within "
                "the bounds and known constraints. Give the placeholders more digits."
            )
