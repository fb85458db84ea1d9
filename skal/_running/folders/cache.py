"""A cache of the copies that a run left unmodified, so that each worker copies a large input once.

A cache serves one run at a time. Its files are moved into the run's folder, and back.
"""

import os
import subprocess
import sys
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from skal._running.folders.copying import copy_files
from skal._running.folders.manifest import PREFIX, Fingerprint, fingerprint

#: Below both of these, copying again is as quick as caching.
_MIN_FILES, _MIN_BYTES = 50, 8 * 2**20
#: Removes a folder on input or on EOF, so also when its parent process is killed.
_CLEANUP_SCRIPT = (
    "import os, shutil, sys; os.read(0, 1); shutil.rmtree(sys.argv[1], ignore_errors=True)"
)


class _CopyCache:
    """A folder of cached copies. It is removed with this object, or when the process dies."""

    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix=f"{PREFIX}cache-")
        #: By a file's name: where its copy is, and the fingerprint that the original had.
        self._entries: dict[str, tuple[str, Fingerprint]] = {}
        cleanup = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _CLEANUP_SCRIPT, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        weakref.finalize(self, cleanup.communicate, b".")

    def move_to(self, folder: Path, wanted: Mapping[str, Fingerprint]) -> set[str]:
        """Move the up-to-date copies into `folder`, and return their names. Discard the others."""
        moved = set()
        for name, (path, original) in self._entries.items():
            with suppress(OSError):  # The system may have cleared out its temporary files.
                if wanted.get(name) == original:
                    os.rename(path, os.path.join(folder, name))
                    moved.add(name)
                else:
                    os.remove(path)
        self._entries = {}
        return moved

    def store(self, folder: Path, files: Mapping[str, Fingerprint]) -> None:
        """Move files from a run's folder into the cache."""
        for number, (name, original) in enumerate(files.items()):
            path = os.path.join(self._folder, str(number))
            with suppress(OSError):
                os.replace(os.path.join(folder, name), path)
                self._entries[name] = path, original


#: The caches not in use, by pid and by source.
#: A forked worker inherits its parent's, and must leave them alone.
_idle_caches: defaultdict[int, defaultdict[Path, list[_CopyCache]]] = defaultdict(
    lambda: defaultdict(list)
)


@contextmanager
def copies_in(folder: Path, source: Path, files: Mapping[str, Fingerprint]) -> Iterator[None]:
    """Give `folder` its copies of `files`, and cache those that the block does not change."""
    if len(files) < _MIN_FILES and sum(file.disk_usage for file in files.values()) < _MIN_BYTES:
        copy_files(source, files, folder)
        yield
        return
    idle = _idle_caches[os.getpid()][source]
    try:
        cache = idle.pop()
    except IndexError:
        cache = _CopyCache()
    copy_files(source, files.keys() - cache.move_to(folder, files), folder)
    placed = {name: fingerprint(os.path.join(folder, name)) for name in files}
    yield
    unmodified = [name for name in files if fingerprint(os.path.join(folder, name)) == placed[name]]
    cache.store(folder, {name: files[name] for name in unmodified})
    idle.append(cache)


def discard() -> None:
    """Remove this process's caches."""
    _idle_caches.pop(os.getpid(), None)
