"""A job's results or kind of failure, from its state in the scheduler and the files it left."""

import time
from dataclasses import replace
from datetime import timedelta

from skal._running.capture import Capture, read_file
from skal._running.evaluation import Failure
from skal._running.extraction import Extractor, quote_output
from skal._running.folders.kept import STDERR, STDOUT
from skal._running.jobs.job import BatchJob, ExitRecord
from skal._running.jobs.scheduler import LOG, JobState, QueueEntry, state_in_log
from skal._running.output import Results
from skal._running.process import FinishedProcess
from skal._running.retries import MAX_KILLS

#: Seconds that a shared file system may take to show what a node wrote. NFS caches for 60.
FILE_SYSTEM_LAG = 90.0
#: The statuses of ``timeout`` when its SIGTERM, or its SIGKILL, has ended the program.
_TIMED_OUT = (124, 137)
#: A job that is signalled after this share of its wall time has outlasted it. The scheduler's
#: clock starts before the job's script does.
_WALL_TIME_FRACTION = 0.95


def outcome_of(
    job: BatchJob, entry: QueueEntry | None, *, had_started: bool, extractor: Extractor
) -> Results | Failure | None:
    """Return a job's results or failure, or None while that is not yet known.

    `entry` is None if the scheduler no longer knows the job. `had_started` is from before it
    was queried, so that a job that starts meanwhile is not taken for a requeued one.
    """
    state = entry.state if entry else state_in_log(_log(job))
    if state is JobState.QUEUED and had_started:
        return _transient_failure(job, "was requeued, as after pre-emption or the loss of its node")
    if state in (JobState.QUEUED, JobState.RUNNING):
        return None
    exit_record = job.read_exit()
    if state is JobState.OUT_OF_TIME or (state is None and _reached_wall_time(job, exit_record)):
        limit = f" of {timedelta(seconds=job.duration)}" if job.duration else ""
        return Failure(f"The job outlasted its wall time{limit}.{_quoted_output(job, extractor)}")
    if state is JobState.OUT_OF_MEMORY:
        return Failure(f"The job ran out of memory.{_quoted_output(job, extractor)}")
    if state is JobState.ABORTED:
        label = entry.label if entry else "CANCELLED"
        return _transient_failure(job, f"ended as {label}", is_suspect=label == "FAILED")
    if exit_record is None:
        return _outcome_without_exit(job)
    return read_results(job, extractor) or _transient_failure(job, "was stopped by a signal")


def read_results(job: BatchJob, extractor: Extractor) -> Results | Failure | None:
    """Read a job by its files alone. Return None unless its program ran to its end."""
    if (
        (exit_record := job.read_exit()) is None
        or exit_record.status is None
        or state_in_log(_log(job))
    ):
        return None
    is_timeout = (
        exit_record.status in _TIMED_OUT and job.timeout and exit_record.seconds >= int(job.timeout)
    )
    extractor = replace(extractor, timeout=job.timeout)
    results = extractor.extract(
        _output(job, None if is_timeout else exit_record.status, extractor), job.workdir
    )
    # A single pass does not live to count the kills.
    if isinstance(results, Failure) and job.tries >= MAX_KILLS:
        return replace(results, killed=False)
    return results


def _reached_wall_time(job: BatchJob, exit_record: ExitRecord | None) -> bool:
    if exit_record is None or exit_record.status is not None or job.duration is None:
        return False
    return exit_record.seconds >= _WALL_TIME_FRACTION * job.duration


def _outcome_without_exit(job: BatchJob) -> Failure | None:
    if job.revoke():
        return _transient_failure(
            job, "left the queue without starting", is_suspect=job.id is not None
        )
    if job.missing_since is None:
        job.missing_since = time.time()
        job.save()
    return (
        _transient_failure(job, "vanished")
        if time.time() - job.missing_since >= FILE_SYSTEM_LAG
        else None
    )


def _transient_failure(job: BatchJob, how: str, *, is_suspect: bool = False) -> Failure:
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


def _quoted_output(job: BatchJob, extractor: Extractor) -> str:
    return quote_output(_output(job, None, extractor))
