"""Locating a program, and resolving the paths among its arguments for a run's folder."""

import os
import re
import shutil
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from skal._running.folders.manifest import is_within
from skal._utils.warnings import warn_once

_INTERPRETER = re.compile(r"python\d*|pypy\d*|(ba|da|z|k)?sh|Rscript|julia|perl|ruby|node|octave")
_SCRIPT = re.compile(r"[^-].*\.\w+")
# A script that does both of these may look for its files above its own folder.
_OWN_LOCATION = re.compile(rb"__(file|dir)__|__dirname|\$\{?0|BASH_SOURCE|FindBin", re.IGNORECASE)
_PARENT_FOLDER = re.compile(
    rb"""[/"'\s]\.\.[/"'\s;)]|\.parents\b|\.parent\.parent|pardir|dirname.{1,20}dirname"""
)
_MAX_SCRIPT_BYTES = 2**18


@dataclass(frozen=True)
class CommandLine:
    """A command line, with what is needed to tell which of its arguments are paths.

    A relative path means the run's copy. The exceptions lead to the user's own file: a path that
    is shared or lies outside `source`, and an argument like ``./all.log``.

    Attributes
    ----------
    args : sequence of str
        As the user gave them.
    source : Path
        The folder that they are relative to.
    shared, per_run : collection of str
        As `run_folder` takes them.
    """

    args: Sequence[str]
    source: Path
    shared: Collection[str]
    per_run: Collection[str]

    def find_program(self) -> str:
        """Return the program's absolute path from PATH, or as NOMAD does its path in `source`."""
        program = self.args[0]
        self._check_script()
        if not os.path.dirname(program) and (found := shutil.which(program)):
            return os.path.join(os.getcwd(), found)  # Links stay: a venv's python is one.
        local = self.source / program
        if os.path.normpath(program) in self.per_run:
            return program
        if found := shutil.which(local):  # On Windows, that may have added .exe to the name.
            return os.path.join(os.path.dirname(program), os.path.basename(found))
        if os.path.isfile(local):
            raise PermissionError(
                f"The program {program!r} is not executable. Run `chmod +x` on it, "
                f"or put its interpreter first, as in: python {program}"
            )
        where = f"at {local}" if os.path.dirname(program) else f"on PATH or in {self.source}"
        hint = " No shell is used: give each argument separately." if " " in program else ""
        raise FileNotFoundError(f"The program {program!r} was not found {where}.{hint}")

    def argv(self, program: str, folder: Path) -> list[str]:
        """Return the command line for a run in `folder`, with its paths absolute."""
        executables = [program, *filter(None, [self._script])]
        return [
            *(self._resolve_executable(path, folder) for path in executables),
            *(self._resolve_argument(word, folder) for word in self._arguments),
        ]

    def referenced_originals(self) -> list[str]:
        """Return the unshared files of `source` that an argument like ``./all.log`` refers to."""
        paths = (self._split(word)[1] for word in self._arguments)
        names = (os.path.normpath(path) for path in paths if self._refers_to_original(path))
        return [name for name in names if not is_within(name, [os.pardir, *self.shared])]

    @property
    def _script(self) -> str | None:
        program, *rest = self.args
        is_script = (
            rest and _INTERPRETER.fullmatch(Path(program).stem) and _SCRIPT.fullmatch(rest[0])
        )
        return rest[0] if is_script else None

    @property
    def _arguments(self) -> Sequence[str]:
        return self.args[1 + (self._script is not None) :]

    def _check_script(self) -> None:
        """Refuse a missing script, with which the interpreter would fail every run."""
        if (script := self._script) and not (self._exists(script) or shutil.which(script)):
            raise FileNotFoundError(f"The script {script!r} was not found in {self.source}.")

    def _resolve_executable(self, path: str, folder: Path) -> str:
        """Prefer the run's copy, so that files written beside a script are private to the run."""
        if not self._exists(path):  # The interpreter finds it on PATH.
            return path
        resolved = self._resolve(path, folder)
        original = os.path.join(self.source, path)
        if (
            resolved == original
            or os.path.normpath(path) in self.per_run
            or not _uses_parent_folder(resolved)
        ):
            return resolved
        warn_once(
            f"{self.source / path} seems to look above its own folder, so it is run where it is, "
            "and all runs share any file that it writes beside itself. If it writes none, name it "
            "in `share`."
        )
        return original

    def _resolve_argument(self, word: str, folder: Path) -> str:
        option, path = self._split(word)
        if self._refers_to_original(path):
            return option + os.path.join(self.source, path)
        return option + self._resolve(path, folder) if path else word

    def _resolve(self, path: str, folder: Path) -> str:
        """Return the path of the run's copy, or of the original if the run has no copy."""
        copy = os.path.join(folder, path)
        is_copy = PurePath(os.path.realpath(copy)).is_relative_to(os.path.realpath(folder))
        return copy if is_copy else os.path.join(self.source, path)

    def _split(self, word: str) -> tuple[str, str]:
        """Return what comes before the path in an argument, and the path; "" if it has none."""
        if self._is_path(word):
            return "", word
        option, equals, value = word.partition("=")
        return (option + equals, value) if self._is_path(value) else (word, "")

    def _is_path(self, word: str) -> bool:
        """Whether `word` can only mean a path.

        A bare word like ``fast`` is left alone even if a file has that name. If it did mean the
        file, the program finds that in its folder.
        """
        first, *others = _parts(word)
        if first in (os.curdir, os.pardir) and " " not in word:
            return True
        return (bool(others) or "." in first) and self._exists(word)

    def _refers_to_original(self, path: str) -> bool:
        return (
            _parts(path)[0] == os.curdir
            and not os.path.isdir(self.source / path)
            and os.path.normpath(path) not in self.per_run
        )

    def _exists(self, path: str) -> bool:
        return os.path.exists(self.source / path) or os.path.normpath(path) in self.per_run


def _parts(path: str) -> list[str]:
    return path.replace(os.sep, "/").split("/")


def _uses_parent_folder(script: str) -> bool:
    try:
        with open(script, "rb") as file:
            content = file.read(_MAX_SCRIPT_BYTES)
    except OSError:
        return False
    return b"\0" not in content and all(p.search(content) for p in (_OWN_LOCATION, _PARENT_FOLDER))
