"""A run's working directory: a private copy of the user's folder, `source`.

A link would pass a run's writes on to the user's file, and permissions do not stop root. So files
are copied (`manifest` lists which), and unmodified copies are reused by the next run (`cache`).
"""

import os
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePath

from skal._running.folders import cache
from skal._running.folders.copying import copy_files, make_link
from skal._running.folders.manifest import PREFIX, Manifest, fingerprint
from skal._utils.values import listed
from skal._utils.warnings import warn_once

__all__ = ["cache", "check_inside", "run_folder"]

_WARN_BYTES = 200 * 2**20
_SIZE_ADVICE = (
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
    source: Path,
    at: Path | None,
    *,
    shared: Collection[str],
    per_run: Collection[str],
    referenced_originals: Collection[str],
    storage: str | None,
) -> Iterator[Path]:
    """Make a copy of `source`.

    Parameters
    ----------
    source : Path
    at : Path or None
        An empty folder to copy into, which stays. By default the copy is temporary.
    shared : collection of str
        Paths to link, so that all runs use the original.
    per_run : collection of str
        Input and result files, which are not copied: a stale one must not be read as a result.
    referenced_originals : collection of str
        Originals that the arguments point to. A warning is issued if one is modified.
    storage : str or None
        The campaign's file, which is not copied into a folder that stays.
    """
    with ExitStack() as stack:
        temporary = partial(tempfile.TemporaryDirectory, prefix=PREFIX, ignore_cleanup_errors=True)
        folder = at or Path(stack.enter_context(temporary()))
        manifest = Manifest(source, shared, per_run, ignore_case=ignores_case(folder))
        _warn_of_size(source, manifest)
        before = {
            name: fingerprint(source / name)
            for name in [*referenced_originals, *manifest.linked_files]
        }
        for subfolder in manifest.folders:
            (folder / subfolder).mkdir()
        if at is None:
            stack.enter_context(cache.copies_in(folder, source, manifest.copies))
        else:
            names = (n for n in manifest.copies if n != storage and not n.startswith(f"{storage}-"))
            copy_files(source, names, folder)
        for link in manifest.links:
            make_link(source, link, folder)
        yield folder
    if changed := [name for name in before if fingerprint(source / name) != before[name]]:
        warn_once(
            f"All runs use your own {listed(changed)} in {source}, and it changed during a run, so "
            "runs may see each other's data. If that is meant, name it in `share`."
            + " Without ./ in the argument, each run has its own."
            * (changed[0] in referenced_originals)
        )


def ignores_case(folder: Path) -> bool:
    """Whether names in `folder` that differ only in case are one file, as on macOS and Windows."""
    with tempfile.NamedTemporaryFile(prefix=PREFIX, dir=folder) as probe:
        return os.path.exists(folder / os.path.basename(probe.name).upper())


def _warn_of_size(source: Path, manifest: Manifest) -> None:
    if manifest.too_large:
        warn_once(
            f"{source} is too large to copy for each run, so the runs use your own "
            f"{listed(manifest.too_large)}, and must not write there. {_SIZE_ADVICE}"
        )
    usage: Counter[str] = Counter()
    for name, file in manifest.copies.items():
        usage[name.partition(os.sep)[0]] += file.disk_usage
    if usage.total() > _WARN_BYTES:
        [(largest, _)] = usage.most_common(1)
        warn_once(
            f"The runs get copies of {source}, which take over {_WARN_BYTES >> 20} MB for each "
            f"worker; the largest part is {largest!r}. {_SIZE_ADVICE}"
        )
