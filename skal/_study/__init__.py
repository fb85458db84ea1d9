"""Study files: an optimizer's parameters in TOML, for people who write no Python."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from skal._campaign import read_campaign
from skal._campaign.history import History
from skal._campaign.importing.options import ImportOptions
from skal._campaign.importing.settings import read_settings
from skal._problem import Problem
from skal._study.keys import KEYS, PROBLEM_KEYS, RUN_KEYS, SECTIONS, SHEET_KEYS, check_table
from skal._study.sidecars import Sidecars, required
from skal._study.syntax import parse
from skal._study.variables import by_name, read_bounds
from skal._utils.types import Plain


def read_study(path: str | PathLike[str], written: Plain | None = None) -> dict[str, Any]:
    """Read and check a study file, and return the optimizer's arguments, `storage` included.

    `written` stands in for the file's content, so that a change can be checked before it is saved.
    """
    path = Path(path)
    with _errors_prefixed(path):
        written = parse(path) if written is None else written
        check_table(written, KEYS | SECTIONS)
        study = {key: value for key, value in written.items() if key in KEYS}
        if "bounds" not in study:
            raise ValueError("there is no [bounds] table, which names the variables")
        # Absolute, so that the campaign stays beside its study when the current folder changes.
        folder = path.absolute().parent
        storage = study.get("storage", path.with_suffix(".db").name)
        study["storage"] = str(folder / os.path.expanduser(storage))
        sidecars = Sidecars(folder, study["storage"], _sheet_options(written.get("sheets", {})))
        study["bounds"] = read_bounds(study["bounds"], sidecars)
        if isinstance(listed := study.get("candidates"), str):
            study["candidates"], listed = _candidates(study, sidecars), None  # Checked there.
        Problem(**problem_arguments(study) | {"candidates": listed}).check_noise(
            study.get("noisy", False)
        )
    if "constraints" not in study and sidecars.stored.get("constraints") is not None:
        # The line was deleted to lift the limits. The default would make them all "<= 0".
        study["constraints"] = []
    return study


def read_section(path: Path, name: str) -> Plain:
    """Return the table [run] or [sheets] as it is written. A campaign file has neither."""
    with _errors_prefixed(path):
        return {} if is_campaign_file(path) else dict(_checked(path).get(name, {}))


def read_sheet_options(path: Path) -> ImportOptions:
    """Return the options that the table [sheets] gives."""
    return _sheet_options(read_section(path, "sheets"))


def read_run_table(path: Path) -> Plain:
    """Return the table [run], checked."""
    if not (table := read_section(path, "run")):
        return {}
    try:
        check_table(table, RUN_KEYS)
    except ValueError as error:
        raise ValueError(f"{path}: in [run], {error}") from None
    # So that the command means the same from wherever it is typed.
    return table | {"folder": path.parent / Path(table.get("folder", "")).expanduser()}


def read_history(path: str | PathLike[str]) -> History:
    r"""Read a campaign's runs, without changing it and without waiting for the models to load.

    Parameters
    ----------
    path : path
        A study file, whose present bounds and limits then decide validity, or a campaign file.

    Returns
    -------
    History
        Empty for a study that has no runs yet.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skal import AugLagOptimizer, read_history
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = pathlib.Path(folder, "study.toml")
    ...     _ = study.write_text('objective = "cost"\nbounds = { ph = [2, 12] }')
    ...     AugLagOptimizer.from_file(study).tell({"ph": 4.0}, {"cost": 1.5})
    ...     read_history(study).best.fun
    1.5
    """
    if is_campaign_file(Path(path)):
        return read_campaign(path)
    study = read_study(path)
    noisy = study.get("noisy", False)
    return read_campaign(study["storage"], **problem_arguments(study), noisy=noisy)


def is_campaign_file(path: Path) -> bool:
    """Tell a campaign file from a study file."""
    # By name alone: closing a file would drop the locks that SQLite holds on it in this process.
    return path.suffix.lower() in (".db", ".sqlite", ".sqlite3")


def problem_arguments(study: Plain) -> Plain:
    """Pick the arguments that state the problem."""
    return {key: study[key] for key in PROBLEM_KEYS if key in study}


def _sheet_options(section: Plain) -> ImportOptions:
    with _errors_prefixed("[sheets]"):
        check_table(section, SHEET_KEYS)
        return ImportOptions(**section)


def _candidates(study: Plain, sidecars: Sidecars) -> Plain:
    """Read the sheet of candidates, and check the problem with it."""
    arguments = problem_arguments(study)
    Problem(**arguments | {"candidates": None})  # Its other faults are not the sheet's.

    def checked(table: Plain) -> Plain:
        Problem(**arguments | {"candidates": table})
        return table

    def read(path: Path) -> Plain:
        variables = by_name(study["bounds"])
        rows = read_settings(path, variables, sidecars.options, any_choice=True)
        return checked({name: [row[name] for row in rows] for name in variables})

    return sidecars.read(
        study["candidates"], read, lambda stored: checked(required(stored["candidates"]))
    )


def _checked(path: Path) -> Plain:
    study = parse(path)
    check_table(study, KEYS | SECTIONS)
    return study


@contextmanager
def _errors_prefixed(prefix: object) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{prefix}: {error}") from None
