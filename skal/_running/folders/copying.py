"""Copying and linking files into a run's folder, with a clear error where that fails."""

import os
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from skal._running.folders.manifest import Link, LinkReason, fingerprint
from skal._utils.warnings import warn_once

_FILES_PER_CALL = 200


def copy_files(source: Path, names: Iterable[str], folder: Path) -> None:
    """Copy files from `source` to the same places in `folder`, with their modes and times."""
    by_folder = defaultdict(list)
    for name in names:
        by_folder[os.path.dirname(name)].append(source / name)
    for parent, files in by_folder.items():
        for start in range(0, len(files), _FILES_PER_CALL):
            chunk = files[start : start + _FILES_PER_CALL]
            if stderr := _copy(chunk, folder / parent):
                for file in chunk:
                    _check_copy(file, folder / parent / file.name, stderr)


def make_link(source: Path, link: Link, folder: Path) -> None:
    """Make a symbolic link, or fall back on a copy."""
    original = source / link.name
    try:
        (folder / link.name).symlink_to(link.target, target_is_directory=original.is_dir())
    except OSError as error:
        cause = f"({error.strerror}). On Windows, links need Developer Mode."
        if link.reason is LinkReason.SHARED:
            raise OSError(f"{original} cannot be shared: no link can be made {cause}") from error
        if original.is_file():
            copy_files(source, [link.name], folder)
            return
        message = f"{original} can be neither copied nor linked into a run's folder {cause}"
        if link.reason is LinkReason.SAVES_SPACE:
            raise OSError(f"{message} Or move it away, and give its absolute path.") from error
        warn_once(f"{message} The program will find it only by its absolute path.")


def _check_copy(original: Path, copy: Path, stderr: str) -> None:
    wanted, got = fingerprint(original), fingerprint(copy)
    # Files that come and go meanwhile, like the campaign's journal, are no error.
    if wanted is None or (got is not None and got.size == wanted.size):
        return
    if "No space left" in stderr or "quota exceeded" in stderr:
        raise OSError(
            f"There is no room to copy {original} to {copy.parent}. Set TMPDIR, or name large "
            "inputs in `share`."
        )
    if got is not None and original.name in stderr:
        raise OSError(f"{original} was copied only in part into a run's folder: {stderr}")
    was_recreated = "No such file" in stderr and os.access(original, os.R_OK)
    if got is None and not was_recreated:
        warn_once(f"{original} cannot be read, so a run's folder lacks it.")


if sys.platform == "win32":

    def _copy(files: list[Path], folder: Path) -> str:
        """Copy what can be copied, and return the errors about the rest."""
        errors = []
        for file in files:
            try:
                shutil.copy2(file, folder)
            except OSError as error:
                errors.append(f"{file}: {error.strerror}")
        return "\n".join(errors)

else:

    def _copy(files: list[Path], folder: Path) -> str:
        """Copy what can be copied, and return the errors about the rest.

        This is done in another process, because closing the campaign file in this one would drop
        the locks that SQLite holds on it. GNU cp also keeps files sparse, and uses reflinks.
        """
        cp = shutil.which("cp") or shutil.which("cp", path=os.defpath) or "cp"
        process = subprocess.run(
            [cp, "-p", *files, folder], env={"LC_ALL": "C"}, capture_output=True, check=False
        )
        if process.returncode < 0:
            raise KeyboardInterrupt
        return os.fsdecode(process.stderr).strip()
