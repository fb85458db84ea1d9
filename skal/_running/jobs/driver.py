"""Keeping a number of jobs in the queue: attaching, collecting and submitting."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from skal._running.evaluation import Dispatcher, Evaluation, Failure
from skal._running.extraction import CANNOT_EXECUTE
from skal._running.jobs.job import BatchJob
from skal._running.jobs.runner import JobRunner
from skal._running.output import Results
from skal._running.process import interrupt
from skal._utils.types import Plain

# The range of each polling interval, in seconds. They grow while nothing happens.
_FOLDER_INTERVAL = 0.1, 5.0
_SCHEDULER_INTERVAL = 5.0, 60.0
#: For the scheduler, once a job's folder shows that it has ended.
_ENDED_INTERVAL = 0.25, 60.0


class JobDispatcher(Dispatcher, Protocol):
    """A `Dispatcher` whose runs may outlive it."""

    @property
    def has_failed(self) -> bool:
        """Whether an error is waiting to be raised."""

    def setting_of(self, run: int) -> Plain:
        """Return the setting of a run that was handed out."""

    def adopt(self, run: int, setting: Plain) -> bool:
        """Take over a run that an earlier fit started, if its result is still wanted."""


@dataclass
class JobDriver:
    """Evaluates the runs of a dispatcher as jobs, `n_jobs` at a time."""

    runner: JobRunner
    dispatcher: JobDispatcher
    n_jobs: int
    _jobs: dict[int, BatchJob] = field(default_factory=dict)
    _tries: dict[int, int] = field(default_factory=dict)

    def run(self, existing: Iterable[BatchJob], *, once: bool) -> None:
        """Attach to an earlier fit's jobs, then collect and submit: to the end, or only `once`.

        After an error or Ctrl-C the jobs stay, for the next fit.
        """
        try:
            self._attach(existing)
            self._collect()
            self._submit()
            while not once and not self._is_done():
                self._wait()
        finally:
            self.runner.remove_leftovers()

    def _is_done(self) -> bool:
        if interrupt.is_set():
            raise KeyboardInterrupt
        return self.dispatcher.has_failed or not (self._jobs or self.dispatcher.is_waiting)

    def _attach(self, existing: Iterable[BatchJob]) -> None:
        for job in existing:
            if job.run not in self._jobs and self.dispatcher.adopt(job.run, job.setting):
                self._jobs[job.run] = job
                continue
            # Its run was withdrawn, or has its result already.
            if not (has_ended := job.read_exit() is not None):
                self.runner.cancel(job)
            self.runner.dispose(job, is_final=has_ended, run=job.run)

    def _wait(self) -> None:
        """Poll until the set of jobs changes, collecting finished jobs and submitting new ones."""
        jobs, ended = dict(self._jobs), set[int]()
        changed = queried = time.monotonic()
        while self._jobs == jobs and not self._is_done():
            idle = time.monotonic() - changed
            interrupt.wait(_clip(idle / 50, _FOLDER_INTERVAL))
            newly_ended = {run for run, job in jobs.items() if job.read_exit()} - ended
            ended |= newly_ended
            interval = _clip(idle / 2, _ENDED_INTERVAL if ended else _SCHEDULER_INTERVAL)
            changed = time.monotonic() if newly_ended else changed
            if newly_ended or time.monotonic() - queried >= interval:
                self._collect()
                queried = time.monotonic()
            if self._jobs != jobs or self.dispatcher.is_waiting:
                self._submit()

    def _collect(self) -> None:
        finished = self.runner.poll(list(self._jobs.values()))
        # Results come first: a failure stops the fit only while no run has worked.
        for job, outcome in sorted(finished, key=lambda pair: isinstance(pair[1], Failure)):
            if interrupt.is_set() or self.dispatcher.has_failed:
                return
            del self._jobs[job.run]
            self._tries[job.run] = job.tries
            is_recorded = self.dispatcher.deliver(Evaluation(job.run, outcome))
            # If an error kept the result from being stored, the next fit reads it again.
            if is_recorded or not (self.dispatcher.has_failed or interrupt.is_set()):
                self.runner.dispose(job, is_final=is_recorded, run=job.run)
            elif _could_not_start(job):
                self._drop_jobs_without_work([job, *self._jobs.values()])

    def _drop_jobs_without_work(self, jobs: Iterable[BatchJob]) -> None:
        """After a program has failed to start, drop the jobs that would only report that again.

        Those that are running or have finished stay, as the fault may be one node's.
        """
        for job in jobs:
            if _could_not_start(job) or job.revoke():
                self.runner.cancel(job)
                job.remove()

    def _submit(self) -> None:
        while not interrupt.is_set() and len(self._jobs) < self.n_jobs:
            if not (runs := self.dispatcher.take(self.n_jobs - len(self._jobs))):
                return
            for run, _ in runs:
                if not interrupt.is_set():  # A scheduler that is down makes each of these slow.
                    self._submit_one(run)

    def _submit_one(self, run: int) -> None:
        tries = self._tries.pop(run, 0) + 1
        job = self.runner.submit(run, self.dispatcher.setting_of(run), tries)
        if isinstance(job, Failure):
            self.dispatcher.deliver(Evaluation(run, job))
        else:
            self._jobs[run] = job


def evaluate_as_job(runner: JobRunner, run: int | None, setting: Plain) -> Results | Failure:
    """Submit one job and wait for it. No fit could collect it later, so Ctrl-C cancels it."""
    try:
        if isinstance(job := runner.submit(run or 0, setting), Failure):
            return job
        start = time.monotonic()
        try:
            while not (over := list(runner.poll([job]))):
                if interrupt.wait(_clip((time.monotonic() - start) / 10, _ENDED_INTERVAL)):
                    raise KeyboardInterrupt
        except BaseException:
            runner.cancel(job)
            job.remove()
            raise
        [(_, outcome)] = over
        runner.dispose(job, is_final=not (isinstance(outcome, Failure) and outcome.retry), run=run)
        return outcome
    finally:
        runner.remove_leftovers()


def _could_not_start(job: BatchJob) -> bool:
    return (exit_record := job.read_exit()) is not None and exit_record.status in CANNOT_EXECUTE


def _clip(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
