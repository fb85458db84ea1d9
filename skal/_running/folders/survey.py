"""Deciding what to copy into a run's folder, and what to link."""

import heapq
import os
import shutil
import stat
import tempfile
from collections import Counter
from collections.abc import Collection
from enum import Enum, auto
from pathlib import Path, PurePath
from typing import NamedTuple

#: How the names of our own temporary folders begin.
PREFIX = "skal-"
MOST_ENTRIES = 10_000
MOST_BYTES = 4 * 2**30
#: The limit for the subfolders of a folder with too many entries. That is seldom one program's
#: own: it is a home folder, say, whose films and downloads no run wants.
CROWDED_BYTES = 50 * 2**20
#: From this size, a file that the user has no right to change is not worth copying.
_LARGE = 2**20
#: What marks a Python or conda environment. These hold absolute paths, so a copy would not work.
_ENVIRONMENTS = ("pyvenv.cfg", "conda-meta")
#: A project's history is often most of its size, and a run at most asks it for the version.
_HISTORIES = (".git", ".hg", ".svn")


class Signature(NamedTuple):
    """What tells that a file has changed. On POSIX, no program can set `ctime` back."""

    size: int
    mtime: int
    ctime: int
    inode: int
    #: What a copy takes on disk, which is less than `size` for a file with holes.
    room: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Signature":
        room = min(status.st_size, 512 * getattr(status, "st_blocks", status.st_size))
        return cls(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino, room)


def signature(path: str | Path) -> Signature | None:
    """Return a file's signature, or None if it is not there."""
    try:
        return Signature.of(os.stat(path))
    except OSError:
        return None


class Why(Enum):
    """The reason for a link, which decides what to do where links cannot be made."""

    SHARED = auto()
    #: A copy would not work, or is of no use: installed software, a socket, a project's history.
    UNCOPYABLE = auto()
    #: A copy would only cost more.
    ECONOMY = auto()


class Link(NamedTuple):
    """A link to make in a run's folder."""

    name: str
    target: str
    why: Why


class Survey:
    """The contents of `home`, sorted by how they get into a run's folder. Names are relative.

    Attributes
    ----------
    folders : list of str
        Each after its parent.
    copies : dict
        The files to copy, with the signatures of the originals.
    links : list of Link
    too_large : list of str
        What is linked only because of the limits, and so is open to a run's writes.
    """

    def __init__(self, home: Path, shared: Collection[str], fresh: Collection[str]) -> None:
        self.folders: list[str] = []
        self.copies: dict[str, Signature] = {}
        self.links: list[Link] = []
        self.too_large: list[str] = []
        self._home, self._shared, self._fresh = home, shared, fresh
        self._temp = os.path.realpath(tempfile.gettempdir())
        self._real_home = os.path.realpath(home)
        #: The name in the copy of each real folder that was reached through a link.
        self._reached: dict[str, str] = {}
        #: The folders that must be the run's own whatever they hold: it has files to put there.
        self._needed = {str(above) for name in fresh for above in PurePath(name).parents[:-1]}
        self._walk()
        if self.too_large:
            self._link_the_largest([name for name in self.copies if os.sep in name], CROWDED_BYTES)
        self._link_the_largest(list(self.copies), MOST_BYTES)

    @property
    def linked_files(self) -> list[str]:
        """The user's files that a run can reach by a link, though they are not shared."""
        unasked = (link for link in self.links if link.why is not Why.SHARED)
        return [name for name, to, _ in unasked if os.path.isabs(to) and os.path.isfile(to)]

    def _walk(self) -> None:
        """Take turns among the subfolders, so that a vast one cannot crowd out a small one."""
        waiting = [(0, name) for name in self._sort(self._list(""), "")]
        heapq.heapify(waiting)
        spent: Counter[str] = Counter()
        n_left = MOST_ENTRIES
        while waiting:
            _, name = heapq.heappop(waiting)
            if (entries := self._open(name, n_left)) is None:
                continue
            self.folders.append(name)
            n_left -= len(entries)
            top = name.partition(os.sep)[0]
            spent[top] += len(entries)
            for subfolder in self._sort(entries, name):
                heapq.heappush(waiting, (spent[top], subfolder))
        self.folders += sorted(self._needed.difference(self.folders))

    def _open(self, name: str, n_left: int) -> list[os.DirEntry[str]] | None:
        """Return the entries of a folder that is to be copied, and link any other."""
        try:
            entries = self._list(name) if n_left > 0 or name in self._needed else None
        except FileNotFoundError:
            return None
        except OSError:
            self._link(name, Why.UNCOPYABLE)
            return None
        if name in self._needed:
            return entries
        if entries is not None and any(entry.name in _ENVIRONMENTS for entry in entries):
            self._link(name, Why.UNCOPYABLE)
        elif entries is None or len(entries) > n_left:
            self._link(name, Why.ECONOMY)
            self.too_large.append(name)
        else:
            return entries
        return None

    def _list(self, name: str) -> list[os.DirEntry[str]]:
        path = self._home / name
        with os.scandir(path) as found:
            entries = list(found)
        others = [entry for entry in entries if not entry.name.startswith(PREFIX)]
        holds_runs = len(others) < len(entries) and os.path.realpath(path) == self._temp
        return others if holds_runs else entries

    def _sort(self, entries: list[os.DirEntry[str]], parent: str) -> list[str]:
        """Deal with a folder's entries, and return those that are folders to go into."""
        subfolders = []
        for entry in entries:
            name = os.path.join(parent, entry.name)
            if name in self._shared:
                self._link(name, Why.SHARED)
            elif name in self._fresh or (entry.is_symlink() and self._relink(entry, name)):
                continue
            elif entry.name in _HISTORIES:
                self._link(name, Why.UNCOPYABLE)
            elif os.path.isdir(entry):
                subfolders.append(name)
            else:
                self._take_file(entry, name)
        return subfolders

    def _relink(self, entry: os.DirEntry[str], name: str) -> bool:
        """Keep one of the user's links a link, if it leads into the copy or to a program."""
        if name in self._needed:
            return False
        real = os.path.realpath(entry)
        if PurePath(real).is_relative_to(self._real_home):
            twin = os.path.relpath(real, self._real_home)
        elif os.path.isdir(real):
            twin = self._reached.setdefault(real, name)
        else:
            twin = name
        if twin != name:
            target = os.path.relpath(self._home / twin, (self._home / name).parent)
            self.links.append(Link(name, target, Why.ECONOMY))
            return True
        if is_program := os.path.isfile(real) and shutil.which(real) is not None:
            self._link(name, Why.UNCOPYABLE)
        return is_program

    def _take_file(self, entry: os.DirEntry[str], name: str) -> None:
        try:
            status = entry.stat()
        except OSError:  # It has just been removed, or is a link to nothing.
            return
        if not stat.S_ISREG(status.st_mode):
            self._link(name, Why.UNCOPYABLE)
        elif status.st_size >= _LARGE and not os.access(entry, os.W_OK):
            self._link(name, Why.ECONOMY)
        else:
            self.copies[name] = Signature.of(status)

    def _link_the_largest(self, names: list[str], most_bytes: int) -> None:
        """Link as few of these files as will keep the copies of the rest within a limit."""
        excess = sum(self.copies[name].room for name in names) - most_bytes
        for name in sorted(names, key=lambda name: -self.copies[name].room):
            if excess <= 0:
                return
            excess -= self.copies.pop(name).room
            self._link(name, Why.ECONOMY)
            self.too_large.append(name)

    def _link(self, name: str, why: Why) -> None:
        self.links.append(Link(name, str(self._home / name), why))
