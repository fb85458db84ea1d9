"""The optimizer's parameters: their checks, and their form in a campaign file."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone

from skal._campaign import STORED_DEFAULTS
from skal._estimator.digest import SEARCH_PARAMETERS, STRATEGIES
from skal._search import BUILT_IN, resolve
from skal._utils.checks import check_count
from skal._utils.errors import StorageError
from skal._utils.types import Plain


def check_parameters(params: Mapping[str, Any]) -> None:
    """Check the plain parameters. `Problem` and `Search` check the rest."""
    for name in ("noisy", "refine", "warm_start"):
        if not isinstance(params[name], bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {params[name]!r}.")
    if not isinstance(params["verbose"], Integral | np.bool_):
        raise TypeError(f"verbose must be True or False, got {params['verbose']!r}.")
    check_count("max_evals", params["max_evals"])
    for name in ("n_initial", "n_candidates"):
        if params[name] is not None:
            check_count(name, params[name])
    n_jobs = params["n_jobs"]
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}.")
    random_state = params["random_state"]
    if isinstance(random_state, Integral):
        check_count("random_state", random_state, least=0)
    elif not isinstance(random_state, np.random.RandomState | np.random.Generator | None):
        raise TypeError(
            "random_state must be an integer, a RandomState, a Generator or None, "
            f"got {random_state!r}."
        )


def with_cloned_strategies(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters with copies of their strategies, which may be changed freely."""
    return {k: clone(v, safe=False) if k in STRATEGIES else v for k, v in params.items()}


def to_plain(params: Mapping[str, Any]) -> Plain:
    """Return the parameters that a file keeps: those of the campaign, not of this process."""
    random_state = params["random_state"]
    for name in STRATEGIES:
        resolve(name, params[name])  # A misspelt name must not reach the file.
    return {
        **{name: _serialise(params[name]) for name in (*SEARCH_PARAMETERS, "max_evals")},
        "random_state": int(random_state) if isinstance(random_state, Integral) else None,
    }


def from_plain(parameters: Plain) -> dict[str, Any]:
    """Undo `to_plain`, where no strategy is a custom one."""
    try:
        return {
            name: _deserialise(parameters[name]) for name in STORED_DEFAULTS if name in parameters
        }
    except (KeyError, TypeError) as error:
        raise StorageError(
            f"The storage file has a strategy that this skal does not know ({error}). Install a "
            "newer skal, or pass another strategy to load."
        ) from error


def _serialise(value: Any) -> Any:
    try:
        return _as_json(value)
    except TypeError:
        return {"custom": type(value).__name__}


def _as_json(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    name = type(value).__name__
    is_built_in = BUILT_IN.get(name) is type(value)
    if not is_built_in:
        raise TypeError(f"{name} is code, not data.")
    params = value.get_params(deep=False)
    return {"class": name, "params": {key: _as_json(item) for key, item in params.items()}}


def _deserialise(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_deserialise, value))
    if not isinstance(value, dict):
        return value
    return BUILT_IN[value["class"]](**{k: _deserialise(v) for k, v in value["params"].items()})
