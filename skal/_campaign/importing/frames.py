"""From lists, arrays and pandas frames to entries.

Their cells are values already and their columns have exact names, so nothing here is inferred from
notation or layout, as it is for a grid of cells.
"""

import sys
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from datetime import date, time
from typing import Any

from skal._campaign.history import free_name
from skal._campaign.importing.columns import CHANCE, PREDICTED, WHY, YES
from skal._campaign.importing.entry import RunEntry
from skal._problem import Problem
from skal._problem.readings import parse_reading
from skal._tables.cells import unescape
from skal._utils.types import Plain
from skal._utils.warnings import warn

#: In a frame, a column of ones and blanks holds floats.
_YES = (*YES, "1.0")
#: Stands for a row of an export whose run has not been made, and so is no failure.
_NOT_MADE = RunEntry(None, None)


def read_settings(
    X: Any, problem: Problem, name: str = "X", *, by_position: bool = False
) -> list[Plain]:
    """Check the rows of `X`, and return their settings. See `Space.setting` for `by_position`."""
    settings = []
    for row, point in enumerate(_points(X, problem, name)):
        try:
            settings.append(problem.space.setting(point, by_position=by_position))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name} must hold one point a row. In row {row}: {error}") from None
    return settings


def read_entries(
    problem: Problem,
    X: Any,
    Y: Any,
    asked: Any = None,
    notes: Any = None,
    extras: Any = None,
    suffix: str = "",
) -> list[RunEntry]:
    """Pair the rows of `X` with their results. The names in errors end in `suffix`."""
    points = _points(X, problem, "X" + suffix)
    frame = X if Y is None else Y
    if _is_frame(frame) and not _is_numbered(frame):
        entries = _entries(frame, problem)
    else:
        entries = [RunEntry(None, y) for y in _rows(Y, "Y" + suffix)]
    columns = {
        "Y" + suffix: entries,
        "asked": [None] * len(points) if asked is None else _points(asked, problem, "asked"),
        "notes": [entry.note for entry in entries] if notes is None else _rows(notes, "notes"),
        "extras": [entry.extras for entry in entries] if extras is None else _extras(extras),
    }
    for name, column in columns.items():
        if len(column) != len(points):
            raise ValueError(
                f"{name} must have one entry for each of the {len(points)} rows of X{suffix}, "
                f"got {len(column)}."
            )
    return [
        entry._replace(x=x, asked=run, note=note, extras=more)
        for x, entry, run, note, more in zip(points, *columns.values(), strict=True)
        if entry is not _NOT_MADE
    ]


def read_start(
    problem: Problem, X0: Any, Y0: Any, budget: int
) -> tuple[list[Plain], list[RunEntry]]:
    """Return the settings that `fit` is to evaluate first, and the earlier data."""
    if Y0 is None:
        return [] if X0 is None else read_settings(X0, problem, "X0"), []
    earlier = read_entries(problem, X0, Y0, suffix="0")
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


def _entries(frame: Any, problem: Problem) -> list[RunEntry]:
    """Return all but the settings in a frame, where an empty cell was not measured."""
    taken = {*problem.space.names, *problem.column_names, *(problem.output_names or ())}
    bookkeeping = [free_name(name, taken) for name in ("status", "note", "excluded", "valid", "id")]
    status, note, excluded, *_ = bookkeeping
    bookkeeping += _forecasts(frame, taken)
    computed = [one.name for one in problem.objectives if one.known or one.derived]
    others = [n for n in frame.columns if n not in {*problem.space.names, *bookkeeping, *computed}]
    rows = [
        {name: cell for name, cell in row.items() if filled[name]}
        for row, filled in zip(_records(frame), _records(frame.notna()), strict=True)
    ]
    numeric = set(frame.select_dtypes("number").columns)
    if problem.output_names is None:  # Every output will be a constraint, so none may be missed.
        numeric.update(name for row in rows for name in row if _is_reading(row[name]))
    numeric.discard(problem.blocks)
    names = [name for name in others if name in taken or name in numeric]
    if problem.output_names and not taken.intersection(names):
        raise ValueError(
            f"The frame must have columns for the outputs {list(problem.output_names)}, "
            f"got {list(frame.columns)}."
        )
    needed, entries = problem.output_names or names, []
    for row in rows:
        y: Plain | None = {name: _number_or_text(row[name]) for name in names if name in row}
        if needed and row.keys().isdisjoint(needed):
            y = None
        elif row.get(status) == "failed":
            y = dict.fromkeys(needed, float("nan")) | (y or {})
        extras = {str(n): _extra(row[n]) for n in others if n in row and n not in names}
        is_excluded = str(row.get(excluded)).strip().casefold() in _YES
        entry = RunEntry(None, y, None, str(row.get(note, "")), extras, is_excluded)
        is_made = y is not None or row.get(status) not in ("pending", "withdrawn")
        entries.append(entry if is_made else _NOT_MADE)
    return entries


def _forecasts(frame: Any, taken: Set[str]) -> list[str]:
    """Find a run sheet's columns of reasons and predictions. They are no results."""
    names = [name for name in frame.columns if isinstance(name, str) and name not in taken]
    starts = (WHY, PREDICTED, CHANCE)
    return [name for name in names if name.startswith(starts)] if {WHY, CHANCE} & {*names} else []


def _number_or_text(cell: Any) -> Any:
    """Read digits as a number: one cell like "<0.01" makes texts of a file's whole column."""
    if isinstance(cell, str):
        with suppress(ValueError):
            return parse_reading(unescape(cell)).stored
    return cell


def _is_reading(cell: Any) -> bool:
    with suppress(ValueError):
        return isinstance(cell, str) and bool(parse_reading(unescape(cell)).text)
    return False


def _extra(cell: Any) -> Any:
    return cell if isinstance(cell, int | float | date | time) else str(cell)


def _extras(extras: Any) -> list[Any]:
    if not _is_frame(extras):
        return _rows(extras, "extras")
    return _records(extras.astype(object).where(extras.notna(), None))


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
