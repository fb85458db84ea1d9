"""Scratch folders, and keeping relative paths true in them."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

_MOST_FILES_COPIED = 500
_MOST_BYTES_COPIED = 50 * 2**20
_INTERPRETER = re.compile(r"python\d*|pypy\d*|(ba|da|z|k)?sh|Rscript|julia|perl|ruby|node|octave")
_SCRIPT = re.compile(r"[^-].*\.\w+")


def anchor(args: Sequence[str], home: Path) -> list[str]:
    """Make the program, and the arguments that are paths from `home`, absolute."""
    program, *rest = args
    found = _find_program(program, home)
    if rest and _INTERPRETER.fullmatch(Path(program).stem) and _SCRIPT.fullmatch(rest[0]):
        _check_script(rest[0], home)
    return [found, *(_anchor_argument(word, home) for word in rest)]


def _check_script(script: str, home: Path) -> None:
    """An interpreter without its script would only give one failed run after another."""
    if not (os.path.exists(home / script) or shutil.which(script)):
        raise FileNotFoundError(f"The script {script!r} was not found in {home}.")


def _find_program(program: str, home: Path) -> str:
    """Look on PATH and then, as NOMAD does, in `home`."""
    local = home / program
    if found := shutil.which(program) or shutil.which(local):
        return str(home / found)  # Links stay: a virtual environment's python is one.
    if os.path.isfile(local):
        raise PermissionError(
            f"The program {program!r} is not executable. Run `chmod +x` on it, "
            f"or put its interpreter first, as in: python {program}"
        )
    where = f"at {local}" if os.path.dirname(program) else f"on PATH or in {home}"
    hint = " No shell is used: give each argument separately." if " " in program else ""
    raise FileNotFoundError(f"The program {program!r} was not found {where}.{hint}")


def _anchor_argument(word: str, home: Path) -> str:
    if _is_path(word, home):
        return os.path.join(home, word)
    option, equals, value = word.partition("=")
    if _is_path(value, home):
        return option + equals + os.path.join(home, value)
    return word


def _is_path(word: str, home: Path) -> bool:
    """Whether `word` can only mean a path.

    A bare word like ``fast`` is left alone even if a file has that name. If it did mean the file,
    the program finds that in its scratch folder.
    """
    first, *others = word.replace(os.sep, "/").split("/")
    if first in (os.curdir, os.pardir) and " " not in word:
        return True
    return (bool(others) or "." in first) and os.path.exists(home / word)


@contextmanager
def scratch_folder(home: Path) -> Iterator[Path]:
    """A new folder that looks like `home`, for a program that opens its files by relative names.

    Files are copied, smallest first: a link to an output file left by a trial run would let
    parallel runs read each other's results. Folders, and files past the limits, are linked.
    """
    with tempfile.TemporaryDirectory(prefix="skal-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        entries = list(home.iterdir())
        _copy(_smallest_files(entries), folder)
        for entry in entries:
            # It may be there already, or this may be Windows, where links need a privilege.
            with suppress(OSError):
                (folder / entry.name).symlink_to(entry)
        yield folder


def _smallest_files(entries: list[Path]) -> list[Path]:
    sizes = {}
    for entry in entries:
        with suppress(OSError):  # It may have just been removed.
            if not entry.name.startswith(".") and entry.is_file():
                sizes[entry] = entry.stat().st_size
    files = sorted(sizes, key=sizes.__getitem__)[:_MOST_FILES_COPIED]
    while sum(sizes[file] for file in files) > _MOST_BYTES_COPIED:
        files.pop()
    return files


def _copy(files: list[Path], folder: Path) -> None:
    if sys.platform == "win32":
        for file in files:
            with suppress(OSError):
                shutil.copy2(file, folder)
    elif files:
        # In another process, because closing the campaign file in this one would drop the locks
        # that SQLite holds on it. Files that vanish meanwhile, like its journal, are no error.
        copier = subprocess.run(
            ["cp", "-p", *files, folder],
            env={"PATH": os.environ.get("PATH", "") + os.pathsep + os.defpath, "LC_ALL": "C"},
            capture_output=True,
            check=False,
        )
        if copier.returncode < 0:
            raise KeyboardInterrupt
        if b"No space left" in copier.stderr or b"quota exceeded" in copier.stderr:
            raise OSError(f"There is no room for a scratch folder in {folder.parent}. Set TMPDIR.")
