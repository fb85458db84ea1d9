"""Finding a campaign's jobs, and describing them to the user."""

import os
import secrets
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from skal._campaign import Campaign
from skal._running import reruns
from skal._running.jobs.job import BatchJob
from skal._running.jobs.scheduler import JobState, QueueEntry, Scheduler, check_queue
from skal._utils.listing import name_runs
from skal._utils.types import Plain

#: Under this key the campaign stores the "scheduler", the jobs' "folder" and their "owner", a fit.
_KEY = "jobs"
#: Seconds that `skal status` waits for the scheduler.
_STATUS_TIMEOUT = 5.0


def acquire_jobs_folder(campaign: Campaign, owner: str, scheduler: str, root: Path) -> Path:
    """Give the fit `owner` the exclusive right to submit jobs, and return their folder.

    It lies in `root`, unless jobs are left elsewhere. Its name is random, so that the jobs of a
    campaign that was deleted and begun again are never taken for this one's.
    """
    with campaign.transaction():
        stored = campaign.recall(_KEY)
        if stored and stored["owner"] != owner and campaign.is_live(stored["owner"]):
            raise OSError("Another skal is submitting this campaign's jobs. There may be only one.")
        folder, root = _folder(campaign), root.resolve()
        if folder is None or not (folder.parent == root or jobs_in(folder)):
            stem = campaign.path.stem if campaign.path else "fit"
            folder = root / f"{stem}-{secrets.token_hex(4)}"
        # Relative, so that the study's folder may be moved whole.
        path = os.path.relpath(folder, _campaign_folder(campaign))
        campaign.remember(_KEY, {"scheduler": scheduler, "folder": path, "owner": owner})
    return folder


def jobs_in(folder: Path) -> list[BatchJob]:
    """Return the jobs in a folder, by run."""
    found = map(BatchJob.load, folder.iterdir()) if folder.is_dir() else ()
    return sorted(filter(None, found), key=lambda job: job.run)


def jobs_of(campaign: Campaign) -> list[BatchJob]:
    """Return the campaign's jobs. A copy of its file may have put others in the same folder.

    A job must agree with its run's setting, though variables may have been added since. That of a
    rerun need not, as its rounded setting is stored only with the result.
    """
    if (folder := _folder(campaign)) is None or not (jobs := jobs_in(folder)):
        return []
    history = campaign.history()
    settings = {t.id: t.setting for t in (*history, *history.pending, *history.withdrawn)}
    rerun_ids = {run.id for run in reruns.requested(campaign)}
    return [
        replace(job, setting=settings[job.run] | job.setting)
        for job in jobs
        if job.run in rerun_ids or job.setting.items() <= settings.get(job.run, {}).items()
    ]


def refuse_if_queued(campaign: Campaign) -> None:
    """Keep a fit with no queue from paying again for runs that are jobs."""
    if jobs := jobs_of(campaign):
        pending = {trial.id for trial in campaign.history().pending}
        if runs := [job.run for job in jobs if job.run in pending]:
            raise ValueError(
                f"There are jobs for {name_runs(runs)}, in {jobs[0].folder.parent}. Collect them "
                "with `queue` as it was, or cancel them and remove that folder."
            )


def describe_jobs(campaign: Campaign) -> list[Plain]:
    """Return each job's run, id, folder and state: by the scheduler if it answers."""
    if not (jobs := jobs_of(campaign)):
        return []
    listed = None
    with suppress(ImportError, OSError):
        listed = _scheduler(campaign).query([job.id for job in jobs])
    return [
        {"run": job.run, "job": job.id, "state": _state(job, listed), "folder": str(job.folder)}
        for job in jobs
    ]


def recorded_jobs(campaign: Campaign, within: Path) -> list[Plain]:
    """Do as `describe_jobs` from the jobs' own files, if those lie `within` a folder."""
    if (folder := _folder(campaign)) is None or not folder.resolve().is_relative_to(within):
        return []
    return [{"run": j.run, "job": j.id, "state": _state(j, None)} for j in jobs_of(campaign)]


def describe_remaining_jobs(campaign: Campaign) -> str:
    """Say which jobs a fit leaves behind, and what to do about them."""
    if not (jobs := jobs_of(campaign)):
        return ""
    sentences = []
    if queued := [job for job in jobs if not job.read_exit()]:
        sentences.append(f"The queue still has {name_runs(job.run for job in queued)}.")
        if ids := [job.id for job in queued if job.id]:
            sentences.append(f"To cancel: {_scheduler(campaign).cancel_command(ids)}")
    if ended := [job.run for job in jobs if job not in queued]:
        sentences.insert(
            0,
            f"Resuming will read the output of {name_runs(ended)}, in {jobs[0].folder.parent}, "
            "unless you withdraw them.",
        )
    return " ".join(sentences)


def _folder(campaign: Campaign) -> Path | None:
    if (stored := campaign.recall(_KEY)) is None:
        return None
    return Path(os.path.normpath(_campaign_folder(campaign) / stored["folder"]))


def _campaign_folder(campaign: Campaign) -> Path:
    return campaign.path.parent.resolve() if campaign.path else Path(os.sep)


def _scheduler(campaign: Campaign) -> Scheduler:
    queue = check_queue({"scheduler": (campaign.recall(_KEY) or {}).get("scheduler")})
    return Scheduler(queue or {}, _STATUS_TIMEOUT)


def _state(job: BatchJob, listed: list[QueueEntry] | None) -> str:
    exit_record, entry = job.read_exit(), job.find_in(listed or ())
    if entry and entry.state not in (JobState.QUEUED, JobState.RUNNING, JobState.DONE):
        return entry.label.lower().replace("_", " ")
    if exit_record:
        return "stopped" if exit_record.status is None else "finished"
    if entry:
        return {JobState.QUEUED: "queued", JobState.RUNNING: "running"}.get(entry.state, "finished")
    if listed is not None:
        return "not in the queue"
    return "started" if job.has_started else "submitted"
