"""Operations on single jobs: preparing, submitting, polling and removing them."""

import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from skal._running.evaluation import Failure
from skal._running.extraction import Extractor
from skal._running.folders import kept
from skal._running.jobs.job import BatchJob
from skal._running.jobs.outcome import outcome_of, read_results
from skal._running.jobs.scheduler import JobState, QueueEntry, Scheduler, SchedulerError
from skal._running.output import Results
from skal._utils.types import Plain, Point
from skal._utils.warnings import warn


@dataclass
class JobRunner:
    """Prepares, submits and removes the jobs of one `Command`, in `folder`.

    `prepare` fills a run's folder for a point, and returns the arguments to run there.
    """

    scheduler: Scheduler
    folder: Path
    prepare: Callable[[Point, Path], list[str]]
    extractor: Extractor
    stdin: str | None
    duration: float | None
    keep: Path | None
    _is_unreachable: bool = False

    def submit(self, run: int, setting: Plain, tries: int = 1) -> BatchJob | Failure:
        """Return a new job, or the scheduler's refusal."""
        kept.make_runs_folder(self.folder.parent)
        folder = BatchJob.new_folder(self.folder, run)
        job = BatchJob(folder, run, setting, tries, self.extractor.timeout, self.duration)
        job.workdir.mkdir(parents=True)
        commands = job.commands(self.prepare(setting, job.workdir), self.stdin)
        (script := folder / "job.sh").write_text(self.scheduler.script(job.name, commands), "utf-8")
        job.save()
        try:
            job.id = self.scheduler.submit(script)
        except SchedulerError as error:
            if job.revoke():  # A submission that timed out may have been taken all the same.
                return Failure(f"Its job was refused: {error}", retry=True, suspect=True)
        job.save()
        return job

    def poll(self, jobs: Sequence[BatchJob]) -> Iterable[tuple[BatchJob, Results | Failure]]:
        """Query the scheduler once, and yield each finished job with its outcome."""
        started = [job.has_started for job in jobs]
        listed = self._query(jobs)
        for job, had_started in zip(jobs, started, strict=True):
            if listed is None:
                outcome = read_results(job, self.extractor)
            else:
                entry = job.find_in(listed)
                outcome = outcome_of(job, entry, had_started=had_started, extractor=self.extractor)
                if outcome is not None and entry and entry.state is JobState.QUEUED:
                    self.cancel(job)
            if outcome is not None:
                yield job, outcome

    def cancel(self, job: BatchJob) -> None:
        if job.id:
            with suppress(SchedulerError):
                self.scheduler.cancel(job.id)

    def dispose(self, job: BatchJob, *, is_final: bool, run: int | None) -> None:
        """Remove a job's folder. If this was the run's final try, move its files to `keep`."""
        if is_final and self.keep and job.workdir.is_dir():
            for name in (kept.STDOUT, kept.STDERR):
                with suppress(FileNotFoundError):
                    (job.folder / name).replace(job.workdir / name)
            kept.move_to_keep(job.workdir, self.keep, run)
        job.remove()

    def remove_leftovers(self) -> None:
        """Remove half-made and half-removed jobs, and the folder of the jobs if it is empty."""
        for folder in self.folder.glob("*-*"):
            if BatchJob.load(folder) is None:
                shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _query(self, jobs: Sequence[BatchJob]) -> list[QueueEntry] | None:
        try:
            listed = self.scheduler.query([job.id for job in jobs])
        except SchedulerError as error:
            if not self._is_unreachable:
                warn(f"The scheduler does not answer. Its jobs are left as they are. {error}")
            self._is_unreachable = True
            return None
        self._is_unreachable = False
        for job in jobs:
            if job.id is None and (entry := job.find_in(listed)):
                job.id = entry.id
                job.save()
        return listed
