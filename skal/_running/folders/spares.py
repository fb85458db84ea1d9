"""Keeping the copies that a run left untouched, so that each worker copies a large input once.

A set of spares serves one run at a time. Its files are moved into the run's folder, and back.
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
from skal._running.folders.survey import PREFIX, Signature, signature

#: Below both of these, copying afresh is as quick as keeping.
_FEW_FILES, _FEW_BYTES = 50, 8 * 2**20
#: A process that removes a folder when told, or when its parent dies, however that dies.
_JANITOR = "import os, shutil, sys; os.read(0, 1); shutil.rmtree(sys.argv[1], ignore_errors=True)"


class _Spares:
    """Copies that wait for a run. They are removed with this object, or with the process."""

    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix=f"{PREFIX}spares-")
        #: By a file's name: where its copy is, and the signature that the original had.
        self._kept: dict[str, tuple[str, Signature]] = {}
        janitor = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _JANITOR, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        weakref.finalize(self, janitor.communicate, b".")

    def move_to(self, folder: Path, wanted: Mapping[str, Signature]) -> set[str]:
        """Put in place those that are up to date, and return their names. Discard the others."""
        moved = set()
        for name, (path, original) in self._kept.items():
            with suppress(OSError):  # The system may have cleared out its temporary files.
                if wanted.get(name) == original:
                    os.rename(path, os.path.join(folder, name))
                    moved.add(name)
                else:
                    os.remove(path)
        self._kept = {}
        return moved

    def keep(self, folder: Path, files: Mapping[str, Signature]) -> None:
        """Take files out of a run's folder."""
        for number, (name, original) in enumerate(files.items()):
            path = os.path.join(self._folder, str(number))
            with suppress(OSError):
                os.replace(os.path.join(folder, name), path)
                self._kept[name] = path, original


#: By process and by home. A forked worker inherits its parent's, and must leave them alone.
_idle: defaultdict[int, defaultdict[Path, list[_Spares]]] = defaultdict(lambda: defaultdict(list))


@contextmanager
def copies_in(folder: Path, home: Path, files: Mapping[str, Signature]) -> Iterator[None]:
    """Give `folder` its copies of `files`, and keep those that the block does not change."""
    if len(files) < _FEW_FILES and sum(file.room for file in files.values()) < _FEW_BYTES:
        copy_files(home, files, folder)
        yield
        return
    idle = _idle[os.getpid()][home]
    try:
        spares = idle.pop()
    except IndexError:
        spares = _Spares()
    copy_files(home, files.keys() - spares.move_to(folder, files), folder)
    placed = {name: signature(os.path.join(folder, name)) for name in files}
    yield
    untouched = [name for name in files if signature(os.path.join(folder, name)) == placed[name]]
    spares.keep(folder, {name: files[name] for name in untouched})
    idle.append(spares)


def discard() -> None:
    """Free the room that this process's spares take."""
    _idle.pop(os.getpid(), None)
