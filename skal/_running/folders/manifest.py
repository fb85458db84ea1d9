"""Deciding what to copy into a run's folder, and what to link."""

import heapq
import os
import shutil
import stat
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path, PurePath
from typing import NamedTuple

#: How the names of our own temporary folders begin.
PREFIX = "skal-"
#: The file that marks a folder of kept runs or of jobs, which later runs get no copy of.
RUNS_MARKER = ".skal-runs"
MAX_ENTRIES = 10_000
MAX_BYTES = 4 * 2**30
#: The limit for the subfolders of a folder with too many entries. That is seldom one program's
#: own: it is a home directory, say, with large files that no run reads.
MAX_BYTES_IF_TRUNCATED = 50 * 2**20
#: From this size, a file that the user has no right to change is not worth copying.
_MIN_LINKED_BYTES = 2**20
#: What marks a Python or conda environment. These hold absolute paths, so a copy would not work.
_ENVIRONMENTS = ("pyvenv.cfg", "conda-meta")
#: Version-control data are often most of a project's size, and a run at most reads the revision.
_VERSION_CONTROL = (".git", ".hg", ".svn")


class Fingerprint(NamedTuple):
    """The `stat` fields that detect a modified file. On POSIX, no program can set `ctime` back."""

    size: int
    mtime: int
    ctime: int
    inode: int
    #: Less than `size` for a sparse file.
    disk_usage: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Fingerprint":
        usage = min(status.st_size, 512 * getattr(status, "st_blocks", status.st_size))
        return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino, usage)


def fingerprint(path: str | Path) -> Fingerprint | None:
    """Return a file's fingerprint, or None if it is not there."""
    try:
        return Fingerprint.of(os.stat(path))
    except OSError:
        return None


class LinkReason(Enum):
    """The reason for a link, which decides what to do where links cannot be made."""

    SHARED = auto()
    #: A copy would not work, or is of no use: installed software, a socket, a repository.
    UNCOPYABLE = auto()
    #: A copy would work, and a link saves disk space.
    SAVES_SPACE = auto()


class Link(NamedTuple):
    """A link to make in a run's folder."""

    name: str
    target: str
    reason: LinkReason


class Manifest:
    """The contents of `source`, sorted by how they get into a run's folder. Names are relative.

    Attributes
    ----------
    folders : list of str
        Each after its parent.
    copies : dict
        The files to copy, with the fingerprints of the originals.
    links : list of Link
    too_large : list of str
        What is linked only because of the limits, and so is open to a run's writes.
    """

    def __init__(
        self, source: Path, shared: Collection[str], per_run: Collection[str], *, ignore_case: bool
    ) -> None:
        if ignore_case:
            shared, per_run = (
                {_spelling_on_disk(source, n) for n in names} for names in (shared, per_run)
            )
        for name in per_run:
            check_not_shared(name, shared)
        self.folders: list[str] = []
        self.copies: dict[str, Fingerprint] = {}
        self.links: list[Link] = []
        self.too_large: list[str] = []
        self._source, self._shared, self._per_run = source, shared, per_run
        self._temp = os.path.realpath(tempfile.gettempdir())
        self._real_source = os.path.realpath(source)
        #: The name in the copy of each real folder that was reached through a link.
        self._linked_folders: dict[str, str] = {}
        #: The parents of the per-run files, which must be real folders and never links.
        self._per_run_parents = {
            str(above) for name in per_run for above in PurePath(name).parents[:-1]
        }
        self._walk()
        if self.too_large:
            self._link_the_largest(
                [name for name in self.copies if os.sep in name], MAX_BYTES_IF_TRUNCATED
            )
        self._link_the_largest(list(self.copies), MAX_BYTES)

    @property
    def linked_files(self) -> list[str]:
        """The user's files that a run can reach by a link, though they are not shared."""
        unshared = (link for link in self.links if link.reason is not LinkReason.SHARED)
        return [name for name, to, _ in unshared if os.path.isabs(to) and os.path.isfile(to)]

    def _walk(self) -> None:
        """Traverse the top-level subfolders in turn, so that none uses up `MAX_ENTRIES`."""
        frontier = [(0, name) for name in self._classify(self._list(""), "")]
        heapq.heapify(frontier)
        n_entries: Counter[str] = Counter()
        n_left = MAX_ENTRIES
        while frontier:
            _, name = heapq.heappop(frontier)
            if (entries := self._list_or_link(name, n_left)) is None:
                continue
            self.folders.append(name)
            n_left -= len(entries)
            top = name.partition(os.sep)[0]
            n_entries[top] += len(entries)
            for subfolder in self._classify(entries, name):
                heapq.heappush(frontier, (n_entries[top], subfolder))
        self.folders += sorted(self._per_run_parents.difference(self.folders))

    def _list_or_link(self, name: str, n_left: int) -> list[os.DirEntry[str]] | None:
        """Return the entries of a folder that is to be copied, and link any other."""
        try:
            entries = self._list(name) if n_left > 0 or name in self._per_run_parents else None
        except FileNotFoundError:
            return None
        except OSError:
            self._link(name, LinkReason.UNCOPYABLE)
            return None
        if name in self._per_run_parents:
            return entries
        if entries is not None and any(entry.name in _ENVIRONMENTS for entry in entries):
            self._link(name, LinkReason.UNCOPYABLE)
        elif entries is None or len(entries) > n_left:
            self._link(name, LinkReason.SAVES_SPACE)
            self.too_large.append(name)
        else:
            return entries
        return None

    def _list(self, name: str) -> list[os.DirEntry[str]]:
        path = self._source / name
        with os.scandir(path) as found:
            entries = list(found)
        others = [entry for entry in entries if not entry.name.startswith(PREFIX)]
        holds_runs = len(others) < len(entries) and os.path.realpath(path) == self._temp
        return others if holds_runs else entries

    def _classify(self, entries: list[os.DirEntry[str]], parent: str) -> list[str]:
        """Assign each entry to the copies or the links, and return the subfolders to traverse."""
        subfolders = []
        for entry in entries:
            name = os.path.join(parent, entry.name)
            if name in self._shared:
                self._link(name, LinkReason.SHARED)
            elif name in self._per_run or (entry.is_symlink() and self._keep_as_link(entry, name)):
                continue
            elif entry.name in _VERSION_CONTROL:
                self._link(name, LinkReason.UNCOPYABLE)
            elif not os.path.isdir(entry):
                self._classify_file(entry, name)
            elif not os.path.exists(os.path.join(entry, RUNS_MARKER)):
                subfolders.append(name)
        return subfolders

    def _keep_as_link(self, entry: os.DirEntry[str], name: str) -> bool:
        """Keep one of the user's links a link, if it leads into the copy or to a program."""
        if name in self._per_run_parents:
            return False
        real = os.path.realpath(entry)
        if PurePath(real).is_relative_to(self._real_source):
            equivalent = os.path.relpath(real, self._real_source)
        elif os.path.isdir(real):
            equivalent = self._linked_folders.setdefault(real, name)
        else:
            equivalent = name
        if equivalent != name:
            target = os.path.relpath(self._source / equivalent, (self._source / name).parent)
            self.links.append(Link(name, target, LinkReason.SAVES_SPACE))
            return True
        if is_program := os.path.isfile(real) and shutil.which(real) is not None:
            self._link(name, LinkReason.UNCOPYABLE)
        return is_program

    def _classify_file(self, entry: os.DirEntry[str], name: str) -> None:
        try:
            status = entry.stat()
        except OSError:  # It has just been removed, or is a link to nothing.
            return
        if not stat.S_ISREG(status.st_mode):
            self._link(name, LinkReason.UNCOPYABLE)
        elif status.st_size >= _MIN_LINKED_BYTES and not os.access(entry, os.W_OK):
            self._link(name, LinkReason.SAVES_SPACE)
        else:
            self.copies[name] = Fingerprint.of(status)

    def _link_the_largest(self, names: list[str], max_bytes: int) -> None:
        """Link as few of these files as will keep the copies of the rest within a limit."""
        excess = sum(self.copies[name].disk_usage for name in names) - max_bytes
        for name in sorted(names, key=lambda name: -self.copies[name].disk_usage):
            if excess <= 0:
                return
            excess -= self.copies.pop(name).disk_usage
            self._link(name, LinkReason.SAVES_SPACE)
            self.too_large.append(name)

    def _link(self, name: str, reason: LinkReason) -> None:
        self.links.append(Link(name, str(self._source / name), reason))


def check_not_shared(name: str, shared: Collection[str]) -> None:
    """Refuse to share a file that each run writes, or a folder above it."""
    if is_within(name, shared):
        raise ValueError(f"Each run needs its own {name}, so `share` must not hold it.")


def is_within(name: str, folders: Collection[str]) -> bool:
    """Whether a relative path is one of `folders`, or lies in one."""
    return any(PurePath(name).is_relative_to(folder) for folder in folders)


def _spelling_on_disk(source: Path, name: str) -> str:
    """Spell a relative path as `source` has it, whatever its case or Unicode normal form."""
    found = ""
    for part in PurePath(name).parts:
        with suppress(OSError):
            part = {_casefolded(n): n for n in os.listdir(source / found)}.get(
                _casefolded(part), part
            )
        found = os.path.join(found, part)
    return found


def _casefolded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
