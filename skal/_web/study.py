"""A study that is open: reading its runs, changing them, and keeping its models up to date."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from skal import History, Trial
from skal._internal.formulas import Mixture, mixtures_of
from skal._internal.optimizers import Problem, problem_of
from skal._internal.running import jobs_on_record
from skal._internal.studies import (
    Record,
    Recorder,
    history_and_log,
    open_recorder,
    running,
    transaction,
)
from skal._internal.tables import runs_by_id
from skal._utils.types import Plain
from skal._utils.warnings import collecting
from skal._web.fitting import FittedStudy, fit_study
from skal._web.tasks import BackgroundTask

#: Seconds for which a request waits for a task, so that a quick one needs no page of progress.
_BRIEF_WAIT = 0.2
_JOB_STATES = {"submitted": "in the queue", "started": "running"}


class CampaignView(NamedTuple):
    """The runs at one moment, and the events that led to them."""

    history: History
    log: list[Record]

    @property
    def version(self) -> int:
        """What a form carries, so that it can be told what has happened since it was shown."""
        return len(self.log)

    @property
    def n_results(self) -> int:
        """The number of events that the models depend on."""
        return sum(record.told for record in self.log)

    def run(self, run_id: int) -> Trial | None:
        """Find a run, whatever its state."""
        return runs_by_id(self.history).get(run_id)

    def changed_since(self, version: int) -> set[int]:
        """Return the runs that have since been told, corrected, set aside or brought back."""
        return {record.id for record in self.log[version:] if record.event != "asked"}

    def asked_since(self, version: int) -> list[Record]:
        """Return the runs that a person, and no `fit`, has since asked for."""
        return [one for one in self.log[version:] if one.event == "asked" and not one.owner]


class OpenStudy:
    """A study file whose content is `written`, or a campaign file. See `StudyFolder.open`.

    All requests read through one `recorder`. A writer gets its own, as it may have to wait.
    """

    def __init__(self, path: Path, written: Plain, stamp: str) -> None:
        self.path, self.written, self.stamp = path, written, stamp
        with collecting() as self.warnings:
            self.recorder = open_recorder(path)
            self.view()
        self.asking: BackgroundTask[list[int]] | None = None
        self.fitting: BackgroundTask[FittedStudy] | None = None
        self._fitted: FittedStudy | None = None
        self._n_results_fitting = self._n_results_written = 0
        self._lock = threading.Lock()

    @property
    def problem(self) -> Problem:
        """The problem that the study states."""
        return problem_of(self.recorder)

    @cached_property
    def mixtures(self) -> list[Mixture]:
        """The sums that its known constraints fix."""
        return mixtures_of(self.problem)

    def view(self) -> CampaignView:
        """Read the runs, with what other programs have added."""
        return CampaignView(*history_and_log(self.recorder))

    def under_way(self) -> dict[int, str]:
        """Say for each run that a program is making how far it has come."""
        states = dict.fromkeys(sorted(running(self.recorder)), "running")
        for job in jobs_on_record(self.recorder, self.path.parent):
            state = str(_JOB_STATES.get(job["state"], job["state"]))
            states[job["run"]] = f"job {job['job']}: {state}" if job["job"] else state
        return states

    def is_driven(self) -> bool:
        """Whether a live `fit` has runs under way. Jobs of a scheduler go on without one."""
        return bool(running(self.recorder))

    def suspects(self, view: CampaignView) -> list[Plain]:
        """Return `Explanation.suspects` if the models are up to date. This starts no fit."""
        with self._lock:
            self._collect()
            latest = self._fitted
        return latest.explanation.suspects if latest and latest.n_results == view.n_results else []

    @contextmanager
    def changing(self) -> Iterator[tuple[Recorder, CampaignView]]:
        """Open a transaction, and give the runs as they are within it."""
        with collecting():  # These are `warnings` again.
            recorder = open_recorder(self.path)
        with transaction(recorder):
            yield recorder, (before := CampaignView(*history_and_log(recorder)))
        if (n_results := self.view().n_results) > before.n_results:
            self._n_results_written = n_results

    def start_asking(self, stage: str, ask: Callable[[], list[int]]) -> None:
        """Choose runs in the background, unless that is going on already."""
        with self._lock:
            if self.asking is None or self.asking.is_done:
                self.asking = BackgroundTask(stage, lambda _: ask())
            task = self.asking
        task.wait(5 * _BRIEF_WAIT)

    def fitted(self) -> FittedStudy | None:
        """Return the latest models, and have them fitted anew if there are newer results.

        Older models will do while another program adds results, or they might never be shown.
        They will not do once the user has changed a result here.
        """
        n_results = self.view().n_results
        with self._lock:
            self._collect()
            is_idle = self.fitting is None or self.fitting.is_done
            if starts := is_idle and n_results != self._n_results_fitting:
                self._n_results_fitting = n_results
                work = partial(fit_study, self.path, n_results)
                self.fitting = BackgroundTask("Fitting the models", work)
        if starts and self.fitting:
            self.fitting.wait(_BRIEF_WAIT)
        with self._lock:
            self._collect()
            latest = self._fitted
        return latest if latest and latest.n_results >= self._n_results_written else None

    def _collect(self) -> None:
        if self.fitting and self.fitting.is_done:
            self._fitted = self.fitting.result
