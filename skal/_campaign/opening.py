"""Opening a campaign file from nothing but its path."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from skal._campaign.campaign import Campaign
from skal._campaign.history import History
from skal._campaign.recorder import Recorder
from skal._problem import PROBLEM_PARAMETERS, Problem
from skal._storage import FileStore, inconsistency_error
from skal._utils.errors import StorageError
from skal._utils.types import Plain

#: The optimizer's parameters that a file keeps besides the problem, with their defaults.
STORED_DEFAULTS: Plain = {
    **dict.fromkeys(["model", "acquisition", "sampler", "outer_loop"]),
    "refine": True,
    "noisy": False,
    "n_initial": None,
    "n_candidates": None,
    "max_evals": 100,
    "random_state": None,
}


def open_campaign(path: str | os.PathLike[str], **arguments: Any) -> Recorder:
    """Open a campaign file to read its runs or add results, without loading the models.

    `arguments` are those of the optimizer, as plain data but for `bounds`. With `bounds` among them
    they state the whole campaign, and a missing file has no runs. Otherwise they amend the stored
    ones.
    """
    if "bounds" not in arguments:
        problem, parameters = stored_arguments(path, given=arguments, searching=False)
        arguments = problem | parameters | arguments
    problem = {name: arguments[name] for name in PROBLEM_PARAMETERS if name in arguments}
    parameters = {name: arguments.get(name, usual) for name, usual in STORED_DEFAULTS.items()}
    return Recorder(Campaign(Problem(**problem), parameters, locate(path)))


def read_campaign(path: str | os.PathLike[str], **arguments: Any) -> History:
    """Return the runs in a campaign file, without writing to it. See `open_campaign`."""
    return open_campaign(path, **arguments | {"candidates": None}).history_


def stored_arguments(
    path: str | os.PathLike[str], given: Collection[str], *, searching: bool = True
) -> tuple[Plain, Plain]:
    """Return the stored arguments of `Problem`, and the optimizer's other stored parameters.

    Those that were code, and so could not be stored, must be among `given`; but custom
    strategies are only needed for `searching`.
    """
    file = locate(path)
    with FileStore(file).session(write=False) as session:
        definition = session.values().get("definition")
    if definition is None:
        state = "holds no campaign yet" if file.exists() else "does not exist"
        raise StorageError(f"The storage file {file} {state}.")
    try:
        arguments, callables = Problem.arguments(definition["problem"])
        parameters = dict(definition["parameters"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise inconsistency_error(file, repr(error)) from error
    custom = [k for k, value in parameters.items() if isinstance(value, dict) and "custom" in value]
    if missing := [name for name in callables + custom * searching if name not in given]:
        again = ", ".join(f"{name}=..." for name in missing)
        raise ValueError(
            f"{file} holds data only, and its campaign has Python code for {' and '.join(missing)}"
            f". Pass it again: AugLagOptimizer.load(path, {again})."
        )
    return arguments, parameters


def locate(storage: object) -> Path:
    """Return the absolute path of a file, which a later change of folder will not affect."""
    if not isinstance(storage, str | os.PathLike):
        raise TypeError(f"storage must be the path of a file, or None; got {storage!r}.")
    if os.fspath(storage) in ("", ":memory:") or "://" in str(storage):
        raise ValueError(f"storage must be the path of a file, or None; got {storage!r}.")
    return Path(storage).expanduser().resolve()
