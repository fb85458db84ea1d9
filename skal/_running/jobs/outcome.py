"""A job's results or kind of failure, from its state in the scheduler and the files it left."""

import time
from dataclasses import replace
from datetime import timedelta

from skal._running.capture import Capture, read_file
from skal._running.evaluation import Failure
from skal._running.extraction import Extractor, quote_output
from skal._running.folders.kept import STDERR, STDOUT
from skal._running.jobs.job import BatchJob, Ending
from skal._running.jobs.scheduler import LOG, JobState, Listing, state_in_log
from skal._running.output import Results
from skal._running.process import FinishedProcess
from skal._running.retries import MAX_KILLS

#: Seconds that a shared file system may take to show what a node wrote. NFS caches for 60.
FILE_SYSTEM_LAG = 90.0
#: The statuses of ``timeout`` when its SIGTERM, or its SIGKILL, has ended the program.
_TIMED_OUT = (124, 137)
#: The scheduler's clock starts before the job's script does.
_NEARLY_ALL = 0.95


def outcome_of(
    job: BatchJob, listing: Listing | None, *, had_started: bool, extractor: Extractor
) -> Results | Failure | None:
    """Return a job's results or failure, or None while that is not settled.

    `listing` is None if the scheduler no longer knows the job. `had_started` is from before it
    was asked.
    """
    state = listing.state if listing else state_in_log(_log(job))
    if state is JobState.QUEUED and had_started:
        return _lost(job, "was requeued, as after pre-emption or the loss of its node")
    if state in (JobState.QUEUED, JobState.RUNNING):
        return None
    ending = job.ending()
    if state is JobState.OUT_OF_TIME or (state is None and _used_its_time(job, ending)):
        limit = f" of {timedelta(seconds=job.duration)}" if job.duration else ""
        return Failure(f"The job outlasted its wall time{limit}.{_quoted(job, extractor)}")
    if state is JobState.OUT_OF_MEMORY:
        return Failure(f"The job ran out of memory.{_quoted(job, extractor)}")
    if state is JobState.ABORTED:
        label = listing.label if listing else "CANCELLED"
        return _lost(job, f"ended as {label}", is_suspect=label == "FAILED")
    if ending is None:
        return _without_ending(job)
    return read_results(job, extractor) or _lost(job, "was stopped by a signal")


def read_results(job: BatchJob, extractor: Extractor) -> Results | Failure | None:
    """Read a job by its files alone. Return None unless its program ran to its end."""
    if (ending := job.ending()) is None or ending.status is None or state_in_log(_log(job)):
        return None
    is_timeout = ending.status in _TIMED_OUT and job.timeout and ending.seconds >= int(job.timeout)
    extractor = replace(extractor, timeout=job.timeout)
    results = extractor.extract(
        _output(job, None if is_timeout else ending.status, extractor), job.work
    )
    # A single pass does not live to count the kills.
    if isinstance(results, Failure) and job.tries >= MAX_KILLS:
        return replace(results, killed=False)
    return results


def _used_its_time(job: BatchJob, ending: Ending | None) -> bool:
    if ending is None or ending.status is not None or job.duration is None:
        return False
    return ending.seconds >= _NEARLY_ALL * job.duration


def _without_ending(job: BatchJob) -> Failure | None:
    if job.revoke():
        return _lost(job, "left the queue without starting", is_suspect=job.id is not None)
    if job.missing_since is None:
        job.missing_since = time.time()
        job.save()
    return _lost(job, "vanished") if time.time() - job.missing_since >= FILE_SYSTEM_LAG else None


def _lost(job: BatchJob, how: str, *, is_suspect: bool = False) -> Failure:
    note = f"Its job {job.id} {how}." if job.id else "Its job was never submitted."
    if is_suspect := is_suspect and not job.has_started:
        note += f" Check that the nodes can write to {job.folder.parent}."
    note += quote_output(FinishedProcess(None, "", _log(job)))
    return Failure(note, retry=True, suspect=is_suspect)


def _log(job: BatchJob) -> str:
    return read_file(log, Capture(2**12)) if (log := job.folder / LOG).is_file() else ""


def _output(job: BatchJob, status: int | None, extractor: Extractor) -> FinishedProcess:
    paths = (job.folder / name for name in (STDOUT, STDERR))
    stdout, stderr = (read_file(p, extractor.capture()) if p.is_file() else "" for p in paths)
    return FinishedProcess(status, stdout, stderr)


def _quoted(job: BatchJob, extractor: Extractor) -> str:
    return quote_output(_output(job, None, extractor))
