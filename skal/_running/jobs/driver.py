"""Keeping a number of jobs in the queue: attaching, collecting and submitting."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from skal._running.evaluation import Dispatcher, Evaluation, Failure
from skal._running.extraction import NOT_STARTED
from skal._running.jobs.job import BatchJob
from skal._running.jobs.runner import JobRunner
from skal._running.output import Results
from skal._running.process import interrupt
from skal._utils.types import Plain

#: The least and the most seconds between looks at the jobs' folders, and between questions to the
#: scheduler. Both grow while nothing happens. A job that has ended is asked about sooner.
_FOLDER_INTERVAL, _SCHEDULER_INTERVAL, _ENDED_INTERVAL = (0.1, 5.0), (5.0, 60.0), (0.25, 60.0)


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

    def run(self, left: Iterable[BatchJob], *, once: bool) -> None:
        """Attach to the jobs that an earlier fit has `left`, and go on to the end or only `once`.

        After an error or Ctrl-C the jobs stay, for the next fit.
        """
        try:
            self._attach(left)
            self._collect()
            self._submit()
            while not once and not self._is_over():
                self._wait()
        finally:
            self.runner.tidy()

    def _is_over(self) -> bool:
        if interrupt.is_set():
            raise KeyboardInterrupt
        return self.dispatcher.has_failed or not (self._jobs or self.dispatcher.is_waiting)

    def _attach(self, left: Iterable[BatchJob]) -> None:
        for job in left:
            if job.run not in self._jobs and self.dispatcher.adopt(job.run, job.setting):
                self._jobs[job.run] = job
                continue
            # Its run was withdrawn, or has its result already.
            if not (has_ended := job.ending() is not None):
                self.runner.cancel(job)
            self.runner.clear(job, is_final=has_ended, run=job.run)

    def _wait(self) -> None:
        """Watch the jobs until one is over or a run is due, and deal with that."""
        jobs, ended = dict(self._jobs), set[int]()
        changed = asked = time.monotonic()
        while self._jobs == jobs and not self._is_over():
            idle = time.monotonic() - changed
            interrupt.wait(_within(idle / 50, _FOLDER_INTERVAL))
            news = {run for run, job in jobs.items() if job.ending()} - ended
            ended |= news
            interval = _within(idle / 2, _ENDED_INTERVAL if ended else _SCHEDULER_INTERVAL)
            changed = time.monotonic() if news else changed
            if news or time.monotonic() - asked >= interval:
                self._collect()
                asked = time.monotonic()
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
            # What an error kept off the record stays on disk, for the next fit to read.
            if is_recorded or not (self.dispatcher.has_failed or interrupt.is_set()):
                self.runner.clear(job, is_final=is_recorded, run=job.run)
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
                if interrupt.wait(_within((time.monotonic() - start) / 10, _ENDED_INTERVAL)):
                    raise KeyboardInterrupt
        except BaseException:
            runner.cancel(job)
            job.remove()
            raise
        [(_, outcome)] = over
        runner.clear(job, is_final=not (isinstance(outcome, Failure) and outcome.retry), run=run)
        return outcome
    finally:
        runner.tidy()


def _could_not_start(job: BatchJob) -> bool:
    return (ending := job.ending()) is not None and ending.status in NOT_STARTED


def _within(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
