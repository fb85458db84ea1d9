"""The folder that is served: its studies, and the rule that nothing outside it is touched."""

import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from skal import StorageError
from skal._internal.studies import is_campaign_file, open_recorder, parse_study
from skal._utils.types import Plain
from skal._web.study import OpenStudy
from skal._web.wording import USER_ERRORS


class StudyFolder:
    """The studies directly in `root`. `first` is the one that was named at the command line."""

    def __init__(self, root: Path, first: str | None = None) -> None:
        self.root, self.first = root.resolve(), first
        self._open: dict[str, OpenStudy] = {}
        self._lock = threading.Lock()

    def names(self) -> list[str]:
        """List the study files, and the campaign files that none of them stands for."""
        files = [path for path in sorted(self.root.iterdir()) if self.has(path.name)]
        studies, claimed = [], set()
        for path in (path for path in files if not is_campaign_file(path)):
            with suppress(*USER_ERRORS):  # One that cannot be read is listed, with the reason.
                if "bounds" not in (written := parse_study(path)):
                    continue
                claimed.add(self.root / _storage(path, written))
            studies.append(path.name)
            claimed.add(path.with_suffix(".db"))
        campaigns = (path for path in files if is_campaign_file(path) and path not in claimed)
        return studies + [path.name for path in campaigns if _holds_a_campaign(path)]

    def has(self, name: str) -> bool:
        """Whether `name` is a file here that may be a study."""
        path = self.root / name
        fits = name == self.first or path.suffix.lower() == ".toml" or is_campaign_file(path)
        return fits and path.name == name and os.path.isfile(path) and self._holds(path)

    def open(self, name: str) -> OpenStudy:
        """Return a study as its files now are. Its models are kept while those stay the same."""
        path = self.root / name
        written = {} if is_campaign_file(path) else parse_study(path)
        self.check_inside(path, written)
        stamp = repr([written, *(_modified(self.root / name) for name in _sidecars(written))])
        with self._lock:
            study = self._open.get(name)
        if study and study.stamp == stamp:
            with suppress(StorageError):  # The campaign file may have been replaced by a copy.
                study.view()
                return study
        fresh = OpenStudy(path, written, stamp)
        with self._lock:
            if self._open.get(name) is study:
                self._open[name] = fresh
            return self._open[name]

    def check_inside(self, path: Path, written: Plain) -> None:
        """Refuse a study that names a file elsewhere, or a link to one."""
        for name in (path.name, _storage(path, written), *_sidecars(written)):
            if not self._holds(self.root / os.path.expanduser(name)):
                raise ValueError(
                    f"{name} lies outside {self.root}, and this page keeps to that folder. "
                    "Move it there, or use the command line for this study."
                )

    def _holds(self, path: Path) -> bool:
        return Path(os.path.realpath(path)).is_relative_to(self.root)


def _storage(path: Path, written: Plain) -> str:
    usual = path if is_campaign_file(path) else path.with_suffix(".db")
    return str(written.get("storage", usual.name))


def _sidecars(written: Plain) -> Iterator[str]:
    """Name the sheets of candidates and descriptors."""
    bounds = written.get("bounds")
    entries = bounds if isinstance(bounds, list) else []
    entries = list(bounds.values()) if isinstance(bounds, dict) else entries
    tables = [entry for entry in entries if isinstance(entry, dict)]
    names = [written.get("candidates"), *(table.get("descriptors") for table in tables)]
    return (name for name in names if isinstance(name, str))


def _modified(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return (status := path.stat()).st_mtime_ns, status.st_size
    return None


def _holds_a_campaign(path: Path) -> bool:
    with suppress(*USER_ERRORS):
        return bool(open_recorder(path))
    return False
