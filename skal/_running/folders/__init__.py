"""A folder for each run: a private copy of the user's folder, which is called `home` here.

A link would pass a run's writes on to the user's file, and permissions do not stop root. So files
are copied (`survey` says which), and copies that a run left untouched serve the next (`spares`).
"""

import os
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from skal._running.folders import spares
from skal._running.folders.copying import make_link
from skal._running.folders.survey import PREFIX, Survey, signature
from skal._running.notices import listed, warn_once

__all__ = ["check_inside", "run_folder", "spares"]

_COSTLY_BYTES = 200 * 2**20
_SLIM_DOWN = (
    "Name what they may use in `share`, or work in a folder that holds only what the program needs."
)


def check_inside(path: object, what: str) -> str:
    """Return the normal form of a path that stays within a run's folder."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{what} must be a path; got {path!r}.")
    name = os.path.normpath(path)
    if PurePath(name).anchor or name.split(os.sep)[0] in (os.curdir, os.pardir) or "\0" in name:
        raise ValueError(
            f"{what} must be a relative path inside the folder, like case/deck.inp; got {path!r}."
        )
    return name


@contextmanager
def run_folder(
    home: Path, *, shared: Collection[str], fresh: Collection[str], exposed: Collection[str]
) -> Iterator[Path]:
    """Make a folder that looks like `home`, and remove it afterwards.

    Parameters
    ----------
    home : Path
    shared : collection of str
        Paths to link, so that all runs use the original.
    fresh : collection of str
        Files to leave out, since each run has its own. An old one must not pass for a result.
    exposed : collection of str
        Originals that the run is led to in other ways. A change to one brings a warning.
    """
    survey = Survey(home, shared, fresh)
    _warn_of_size(home, survey)
    before = {name: signature(home / name) for name in [*exposed, *survey.linked_files]}
    with tempfile.TemporaryDirectory(prefix=PREFIX, ignore_cleanup_errors=True) as name:
        folder = Path(name)
        for subfolder in survey.folders:
            (folder / subfolder).mkdir()
        with spares.copies_in(folder, home, survey.copies):
            for link in survey.links:
                make_link(home, link, folder)
            yield folder
    if changed := [name for name in before if signature(home / name) != before[name]]:
        warn_once(
            f"All runs use your own {listed(changed)} in {home}, and it changed during a run, so "
            "runs may see each other's data. If that is meant, name it in `share`."
            + " Without ./ in the argument, each run has its own."
            * (changed[0] in exposed)
        )


def _warn_of_size(home: Path, survey: Survey) -> None:
    if survey.too_large:
        warn_once(
            f"{home} is too large to copy for each run, so the runs use your own "
            f"{listed(survey.too_large)}, and must not write there. {_SLIM_DOWN}"
        )
    rooms: Counter[str] = Counter()
    for name, file in survey.copies.items():
        rooms[name.partition(os.sep)[0]] += file.room
    if rooms.total() > _COSTLY_BYTES:
        [(largest, _)] = rooms.most_common(1)
        warn_once(
            f"The runs get copies of {home}, which take over {_COSTLY_BYTES >> 20} MB for each "
            f"worker; the largest part is {largest!r}. {_SLIM_DOWN}"
        )
