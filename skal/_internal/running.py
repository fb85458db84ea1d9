"""Control of the outside programs that are running, and a view of a campaign's jobs."""

from pathlib import Path

from skal._campaign import Recorder
from skal._running.jobs.registry import describe_jobs, describe_remaining_jobs, recorded_jobs
from skal._running.process import interrupt
from skal._utils.types import Plain

__all__ = ["interrupt", "jobs", "jobs_left", "jobs_on_record"]


def jobs(recorder: Recorder) -> list[Plain]:
    """Return the "run", "job" id, "state" and "folder" of each job that is not yet collected."""
    return describe_jobs(recorder._campaign())


def jobs_on_record(recorder: Recorder, within: Path) -> list[Plain]:
    """Like `jobs`, but from the jobs' files alone, and only if those lie `within` a folder."""
    return recorded_jobs(recorder._campaign(), within)


def jobs_left(recorder: Recorder) -> str:
    """Say which jobs are still queued and how to cancel them; nothing if there are none."""
    return describe_remaining_jobs(recorder._campaign())
