"""The argument `queue`, and the scheduler that it names. qtoolkit writes its commands."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from skal._utils.checks import check_count
from skal._utils.imports import require
from skal._utils.types import Plain
from skal._utils.values import did_you_mean, shown

#: Where the job's own output goes, and what the scheduler has to say of it.
LOG = "scheduler.log"
#: By scheduler: qtoolkit's module and class, and the directive that passes on the environment.
_BACKENDS = {
    "slurm": ("qtoolkit.io.slurm", "SlurmIO", ""),
    "pbs": ("qtoolkit.io.pbs", "PBSIO", "#PBS -V"),
}
_TEXT_KEYS, _COUNT_KEYS = ("scheduler", "name", "duration", "account", "folder"), ("cores", "tasks")
_KEYS = (*_TEXT_KEYS, *_COUNT_KEYS, "directives")
_DURATION = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
#: Seconds to wait for one of the scheduler's commands.
_COMMAND_TIMEOUT = 120.0


class JobState(Enum):
    """What the scheduler says of a job."""

    QUEUED = auto()
    RUNNING = auto()
    DONE = auto()
    OUT_OF_TIME = auto()
    OUT_OF_MEMORY = auto()
    #: Cancelled, pre-empted, or lost with its node.
    ABORTED = auto()


#: What Slurm and PBS write to `LOG` when they end a job. The first match counts.
_LOGGED_STATES = {
    r"DUE TO TIME LIMIT|PBS: job killed: walltime": JobState.OUT_OF_TIME,
    r"Detected \d+ oom.kill event|PBS: job killed: v?mem": JobState.OUT_OF_MEMORY,
    r"\*\*\* JOB .* CANCELLED AT": JobState.ABORTED,
}


class QueueEntry(NamedTuple):
    """A job in the scheduler's list. `label` is the scheduler's own word for the state."""

    id: str
    name: str
    state: JobState
    label: str


class SchedulerError(OSError):
    """A command of the scheduler failed, or gave no answer."""


def check_queue(queue: Any) -> Plain | None:
    """Check the argument `queue`, and return it as plain data."""
    if queue is None:
        return None
    if not isinstance(queue, Mapping):
        raise TypeError(f"queue must be a table that names a scheduler; got {shown(queue)}.")
    for key, value in queue.items():
        _check_entry(key, value)
    if queue.get("scheduler") not in _BACKENDS:
        raise ValueError(
            f'queue must have scheduler = "slurm" or "pbs"; got {shown(queue.get("scheduler"))}.'
        )
    parse_duration(queue.get("duration"))
    return dict(queue)


def check_jobs_path(queue: Mapping[str, Any], folder: Path) -> None:
    """Refuse a folder in which Slurm could not open a job's log: it expands %j and the like."""
    if queue["scheduler"] == "slurm" and (found := re.search(r"%\d*[%AaJjNnstux]", str(folder))):
        raise ValueError(
            f"Slurm would take {found[0]} in {folder} for a pattern, and every job would fail. "
            "Rename that folder, or give the queue another `folder`."
        )


def parse_duration(duration: str | None) -> int | None:
    """Parse a wall time. Shorter forms are refused, as schedulers read them differently."""
    if duration is None:
        return None
    parts = _DURATION.fullmatch(duration)
    days, hours, minutes, seconds = map(int, parts.groups("0") if parts else "0000")
    if not (total := ((days * 24 + hours) * 60 + minutes) * 60 + seconds):
        raise ValueError(
            f'The queue\'s duration must be like "2:00:00" or "3-12:00:00"; got {shown(duration)}.'
        )
    return total


def state_in_log(log: str) -> JobState | None:
    """Return how the scheduler ended a job, by its log. It lists a finished job only briefly."""
    return next((state for text, state in _LOGGED_STATES.items() if re.search(text, log)), None)


def _check_entry(key: Any, value: Any) -> None:
    if key not in _KEYS:
        hint = did_you_mean(key, _KEYS) or f" The keys are {', '.join(_KEYS)}."
        raise ValueError(f"queue has the unknown key {shown(key)}.{hint}")
    if key in _COUNT_KEYS:
        check_count(f"The queue's {key}", value)
    elif key in _TEXT_KEYS and not _is_line(value):
        raise TypeError(f"The queue's {key} must be text in quotes; got {shown(value)}.")
    elif key == "directives" and not (
        isinstance(value, list | tuple) and all(_is_line(v) and v[0] == "#" for v in value)
    ):
        raise TypeError(
            "The queue's directives must be a list of lines for the job's script, like "
            f'["#SBATCH --mem=8G"]; got {shown(value)}.'
        )


def _is_line(value: object) -> bool:
    return isinstance(value, str) and value.splitlines() == [value]


class Scheduler:
    """Submits, lists and cancels jobs as a checked `queue` asks."""

    def __init__(self, queue: Mapping[str, Any], timeout: float = _COMMAND_TIMEOUT) -> None:
        module, name, self._directive = _BACKENDS[queue["scheduler"]]
        self._io = getattr(require(module, "cluster"), name)()
        self._queue, self._timeout = queue, timeout
        if not shutil.which(program := self._io.SUBMIT_CMD):
            raise FileNotFoundError(
                f"`queue` needs the scheduler's {program}, which was not found on PATH. Run skal "
                "on a login node of the cluster."
            )

    def script(self, name: str, commands: str) -> str:
        """Return a job's script: the request for resources, and then `commands`."""
        queue = self._queue
        directives = "\n".join(filter(None, [self._directive, *queue.get("directives", ())]))
        resources = require("qtoolkit", "cluster").QResources(
            job_name=name,
            queue_name=queue.get("name"),
            account=queue.get("account"),
            time_limit=parse_duration(queue.get("duration")),
            processes=queue.get("tasks", 1),
            threads_per_process=queue.get("cores"),
            output_filepath=LOG,
            error_filepath=LOG,
            scheduler_kwargs={"qverbatim": directives},
        )
        return str(self._io.get_submission_script(commands, resources)) + "\n"

    def submit(self, script: Path) -> str | None:
        """Submit a script from its folder, and return the job's id if the answer shows it."""
        answer = self._run(self._io.get_submit_cmd(script.name), script.parent)
        if answer.returncode:
            raise SchedulerError(" ".join(f"{answer.stderr} {answer.stdout}".split()))
        job: str | None = self._io.parse_submit_output(0, answer.stdout, answer.stderr).job_id
        return job

    def query(self, ids: Sequence[str | None]) -> list[QueueEntry]:
        """Return those of the jobs `ids` that the scheduler knows; all jobs, if an id is None."""
        if not ids:
            return []
        try:
            answer = self._run(self._io.get_jobs_list_cmd(list(ids) if all(ids) else None, None))
            jobs = self._io.parse_jobs_list_output(answer.returncode, answer.stdout, answer.stderr)
        except Exception as error:  # The parsers raise errors of many kinds at what is new to them.
            raise SchedulerError(" ".join(str(error).split())) from error
        return [
            QueueEntry(job.job_id, job.name, _state_of(job), job.sub_state.name) for job in jobs
        ]

    def cancel(self, job: str) -> None:
        """Cancel a job, if it is still there."""
        self._run(self._io.get_cancel_cmd(job))

    def cancel_command(self, ids: Sequence[str]) -> str:
        """Return what the user would type to cancel these jobs."""
        return " ".join([self._io.CANCEL_CMD.split()[0], *ids])

    def _run(self, command: str, folder: Path | None = None) -> subprocess.CompletedProcess[str]:
        # Slurm hides finished jobs and some partitions, and users set filters of their own.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
        try:
            return subprocess.run(
                command,
                shell=True,
                cwd=folder,
                env=environment | {"SQUEUE_STATES": "all", "SQUEUE_ALL": "1"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                errors="replace",
                timeout=self._timeout,
                start_new_session=True,  # Ctrl-C must not cut a submission short.
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise SchedulerError(f"There was no answer in {self._timeout:g} s.") from None


def _state_of(job: Any) -> JobState:
    exact = {"TIMEOUT": JobState.OUT_OF_TIME, "OUT_OF_MEMORY": JobState.OUT_OF_MEMORY}
    common = {
        **dict.fromkeys(("QUEUED", "QUEUED_HELD", "REQUEUED", "REQUEUED_HELD"), JobState.QUEUED),
        "DONE": JobState.DONE,
        "FAILED": JobState.ABORTED,
    }
    return exact.get(job.sub_state.name) or common.get(job.state.name, JobState.RUNNING)
