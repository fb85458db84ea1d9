"""A batch job: one try of one run, stored as a folder that skal and the compute node both see.

No file lock is needed. The job's script starts with an atomic ``mkdir started``, so the program
runs at most once however often the job is submitted or requeued. By making that folder first, skal
revokes a job that may or may not be in the queue. The script ends by renaming the file ``exit``
into place. ``job.json`` is written last and removed first, so a folder without it holds no job.
"""

import json
import os
import secrets
import shlex
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from skal._running.folders.kept import STDERR, STDOUT
from skal._running.guard import GRACE_SECONDS
from skal._running.jobs.scheduler import QueueEntry
from skal._utils.files import write_atomically
from skal._utils.types import Plain

_RECORD, _STARTED, _EXIT = "job.json", "started", "exit"
# The pause lets a signal to the whole job arrive, since a program may exit with 0 on SIGTERM.
_SCRIPT = """
cd {folder} && mkdir {started} || exit 0
start=$(date +%s)
end() {{ echo "$1 $(($(date +%s) - start))" > {exit}.part && mv {exit}.part {exit}; }}
trap 'end signal; kill $! 2> /dev/null; wait; exit 1' HUP INT TERM XCPU
(cd {work} && exec {command} < {stdin}) > {stdout} 2> {stderr} &
wait $!
status=$?
sleep 0.1
end $status"""


class ExitRecord(NamedTuple):
    """The program's exit status, or None if the job got a signal, and how long it had run."""

    status: int | None
    seconds: int


@dataclass
class BatchJob:
    """A job's folder, and the fields of its ``job.json``.

    Attributes
    ----------
    run, setting
        What it evaluates.
    tries : int
        How many jobs the run has had in a row, with this one.
    timeout, duration : float or None
        The limits that it was submitted with, in seconds.
    id : str or None
        The scheduler's id. It may be None though the job is in the queue.
    missing_since : float or None
        When the scheduler first no longer listed the job, though it had left no `ExitRecord`.
    """

    folder: Path
    run: int
    setting: Plain
    tries: int = 1
    timeout: float | None = None
    duration: float | None = None
    id: str | None = None
    missing_since: float | None = None

    @staticmethod
    def new_folder(parent: Path, run: int) -> Path:
        """Return a path that no other try, and no other campaign, has."""
        return parent / f"{run}-{secrets.token_hex(4)}"

    @classmethod
    def load(cls, folder: Path) -> "BatchJob | None":
        """Read a job's folder. Return None if it holds no job."""
        try:
            return cls(folder, **json.loads((folder / _RECORD).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{folder / _RECORD} is damaged ({error}). Cancel the job skal-{folder.name} if it "
                "is in the queue, and remove its folder: the run is then made again."
            ) from None

    @property
    def name(self) -> str:
        """The name by which the scheduler lists the job."""
        return f"skal-{self.folder.name}"

    @property
    def workdir(self) -> Path:
        """The program's working directory."""
        return self.folder / f"run-{self.folder.name}"

    @property
    def has_started(self) -> bool:
        return _STARTED in self._list_folder()

    def commands(self, argv: Sequence[str], stdin: str | None) -> str:
        """Return the shell commands that run the program once, and record how it ended."""
        limit = (
            []
            if self.timeout is None
            else ["timeout", "-k", f"{GRACE_SECONDS:g}", str(self.timeout)]
        )
        return _SCRIPT.format(
            folder=shlex.quote(str(self.folder)),
            work=self.workdir.name,
            command=shlex.join([*limit, *argv]),
            stdin=shlex.quote(stdin or os.devnull),
            started=_STARTED,
            exit=_EXIT,
            stdout=STDOUT,
            stderr=STDERR,
        )

    def find_in(self, queue: Iterable[QueueEntry]) -> QueueEntry | None:
        """Return the job's entry. Its id may be unknown, and a user's directive may rename it."""
        return next((e for e in queue if e.name == self.name or e.id == self.id), None)

    def save(self) -> None:
        fields = {name: value for name, value in asdict(self).items() if name != "folder"}
        write_atomically(self.folder / _RECORD, json.dumps(fields).encode())

    def read_exit(self) -> ExitRecord | None:
        """Return what the job's script wrote as it ended, if it has."""
        if _EXIT in self._list_folder():
            with suppress(OSError, ValueError):  # The node may have crashed as it wrote.
                status, seconds = (self.folder / _EXIT).read_text().split()
                return ExitRecord(None if status == "signal" else int(status), int(seconds))
        return None

    def revoke(self) -> bool:
        """Prevent the job from starting, and remove it. Return False if it has started already."""
        try:
            (self.folder / _STARTED).mkdir()
        except FileExistsError:
            return False
        except FileNotFoundError:
            pass
        self.remove()
        return True

    def remove(self) -> None:
        (self.folder / _RECORD).unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _list_folder(self) -> list[str]:
        """List the folder. Unlike a lookup by name, this bypasses NFS's cache of absent files."""
        try:
            return os.listdir(self.folder)
        except FileNotFoundError:
            return []
