"""Tables of points and results, as lists, arrays or pandas frames, read row by row."""

import sys
from collections.abc import Iterable, Mapping, Set
from typing import Any

from skal._campaign import Report
from skal._campaign.history import free_name
from skal._problem import Problem
from skal._utils.types import Plain
from skal._utils.warnings import warn


def read_settings(X: Any, problem: Problem, name: str = "X") -> list[Plain]:
    """Check the rows of `X`, and return their settings."""
    settings = []
    for row, point in enumerate(_points(X, problem, name)):
        try:
            settings.append(problem.space.setting(point))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name} must hold one point a row. In row {row}: {error}") from None
    return settings


def read_reports(
    problem: Problem, X: Any, Y: Any, asked: Any = None, notes: Any = None, suffix: str = ""
) -> list[Report]:
    """Pair the rows of `X` with their results. The names in errors end in `suffix`."""
    points = _points(X, problem, "X" + suffix)
    if Y is None and _is_frame(X) and not _is_numbered(X):
        results, own_notes = _results(X, problem)
        notes = own_notes if notes is None else notes
    elif _is_frame(Y) and not _is_numbered(Y):
        results, _ = _results(Y, problem)
    else:
        results = _rows(Y, "Y" + suffix)
    columns = {
        "Y" + suffix: results,
        "asked": [None] * len(points) if asked is None else _points(asked, problem, "asked"),
        "notes": [""] * len(points) if notes is None else _rows(notes, "notes"),
    }
    for name, column in columns.items():
        if len(column) != len(points):
            raise ValueError(
                f"{name} must have one entry for each of the {len(points)} rows of X{suffix}, "
                f"got {len(column)}."
            )
    return [Report(*row) for row in zip(points, *columns.values(), strict=True)]


def read_start(problem: Problem, X0: Any, Y0: Any, budget: int) -> tuple[list[Plain], list[Report]]:
    """Return the settings that `fit` is to evaluate first, and the earlier data."""
    if Y0 is None:
        return [] if X0 is None else read_settings(X0, problem, "X0"), []
    earlier = read_reports(problem, X0, Y0, suffix="0")
    if len(earlier) >= budget:
        warn(
            f"The {len(earlier)} rows of earlier data count toward max_evals={budget}, so nothing "
            "is left to evaluate. Raise max_evals."
        )
    return [], earlier


def _points(X: Any, problem: Problem, name: str) -> list[Any]:
    if not _is_frame(X) or _is_numbered(X):
        return _rows(X, name)
    names = list(problem.space.names)
    if missing := [variable for variable in names if variable not in X.columns]:
        raise ValueError(
            f"{name} must have a column for each variable, but lacks {missing}; "
            f"it has {list(X.columns)}."
        )
    return _records(X[names])


def _results(frame: Any, problem: Problem) -> tuple[list[Any], list[str]]:
    """Return the results and notes in a frame, where an empty cell was not measured."""
    taken = {*problem.space.names, problem.objective_name, *(problem.output_names or ())}
    status, valid, note, run = (free_name(n, taken) for n in ("status", "valid", "note", "id"))
    skipped = {*problem.space.names, status, valid, note, run}
    if problem.known_objective:
        skipped.add(problem.objective_name)
    numeric = frame.select_dtypes("number").columns
    names = [n for n in frame.columns if n not in skipped and (n in taken or n in numeric)]
    if problem.output_names and not taken.intersection(names):
        raise ValueError(
            f"The frame must have columns for the outputs {list(problem.output_names)}, "
            f"got {list(frame.columns)}."
        )
    results: list[Any] = []
    notes = []
    for row, filled in zip(_records(frame), _records(frame.notna()), strict=True):
        outputs = {name: row[name] for name in names if filled[name]}
        needed = problem.output_names or names
        failed = filled.get(status) and row[status] == "failed"
        if needed and outputs.keys().isdisjoint(needed):
            results.append(None)
        else:
            results.append(dict.fromkeys(needed, float("nan")) | outputs if failed else outputs)
        notes.append(str(row[note]) if filled.get(note) else "")
    return results, notes


def _rows(table: Any, name: str) -> list[Any]:
    if _is_frame(table):
        return list(table.to_numpy())
    is_scalar = getattr(table, "ndim", None) == 0
    if is_scalar or isinstance(table, str | Mapping | Set) or not isinstance(table, Iterable):
        raise TypeError(f"{name} must be a list, array or frame with a row a run, got {table!r}.")
    return list(table)


def _records(frame: Any) -> list[dict[str, Any]]:
    if not frame.columns.is_unique:
        raise ValueError(f"A frame's columns must have distinct names, got {list(frame.columns)}.")
    return list(frame.to_dict("records"))


def _is_frame(table: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(table, pandas.DataFrame)


def _is_numbered(frame: Any) -> bool:
    return list(frame.columns) == list(range(frame.shape[1]))
