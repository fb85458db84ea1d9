"""Persistent run folders: those under `keep`, and those of batch jobs."""

import os
import shutil
import tempfile
from itertools import count
from pathlib import Path

from skal._running.evaluation import Failure
from skal._running.folders.manifest import RUNS_MARKER
from skal._running.process import FinishedProcess
from skal._utils.warnings import warn

#: The files in a run's folder that hold the program's output.
STDOUT, STDERR = "skal.stdout", "skal.stderr"


def runs_folder(source: Path, path: str) -> Path:
    """Return the absolute form of a path that the user gave, relative to `source`."""
    return Path(os.path.abspath(source / os.path.expanduser(path)))


def check_runs_folder(source: Path, path: str, what: str) -> None:
    """Refuse a folder that holds the user's own files: once marked, it is not copied for runs."""
    folder = runs_folder(source, path)
    if not folder.exists() or (folder / RUNS_MARKER).exists():
        return
    if not folder.is_dir() or any(not name.startswith(".") for name in os.listdir(folder)):
        raise ValueError(f"{what} must name a new or empty folder, but {folder} holds other files.")


def make_runs_folder(folder: Path) -> None:
    """Make a folder for runs, and mark it so that it is not copied into them."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / RUNS_MARKER).touch()


def new_folder(keep: Path, run: int | None) -> Path:
    """Make the empty folder of a run. An earlier one is renamed, as from ``7`` to ``7.1``."""
    make_runs_folder(keep)
    if run is None:  # The command was called by hand.
        return Path(tempfile.mkdtemp(prefix="call-", dir=keep))
    if (folder := keep / str(run)).exists():
        backups = (keep / f"{run}.{number}" for number in count(1))
        folder.rename(next(backup for backup in backups if not backup.exists()))
    folder.mkdir()
    return folder


def save_output(folder: Path, finished: FinishedProcess, results: object) -> None:
    """Save the program's output in `folder`, or remove that after a transient failure."""
    if isinstance(results, Failure) and results.retry:
        shutil.rmtree(folder, ignore_errors=True)
        return
    try:
        for name, text in ((STDOUT, finished.stdout), (STDERR, finished.stderr)):
            (folder / name).write_text(text, encoding="utf-8", newline="")
    except OSError as error:  # A full disk here must not cost the result.
        warn(f"What the program printed could not be kept in {folder}: {error.strerror}.")


def move_to_keep(folder: Path, keep: Path, run: int | None) -> None:
    """Move a job's working directory into `keep`."""
    (target := new_folder(keep, run)).rmdir()
    shutil.move(folder, target)
