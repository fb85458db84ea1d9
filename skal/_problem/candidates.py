"""The argument `candidates`: a table of the only points that may be suggested."""

import math
from collections.abc import Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from skal._problem.space import Space, is_missing
from skal._problem.variables import Categorical, Integer, plain_choice
from skal._region.constraints import KnownConstraint
from skal._utils.types import Floats, Plain
from skal._utils.values import by_name, did_you_mean, shown
from skal._utils.warnings import warn

_MAX_REPORTED = 3


class Candidates:
    """The validated rows of `candidates`, stored by column, as there may be very many."""

    def __init__(self, given: Any, space: Space) -> None:
        self._space = space
        self._columns = {
            name: _checked(column, name, space) for name, column in _columns(given, space).items()
        }
        if space.conditional:
            self._clear_inactive()

    def to_plain(self) -> Plain:
        """Return all rows as a dict of columns, which is valid as `candidates` again."""
        return self._columns

    def rows(self, known: Sequence[KnownConstraint]) -> Floats:
        """Return the rows within the bounds that meet the known constraints.

        They have one entry per variable: its value in the user's units, or its choice's index.
        """
        rows = self._within_bounds
        for constraint in known:
            admitted = self._space.axes.by_chunks(constraint.admits, rows)
            if not admitted.any():
                others = " and the known constraints before it" * (constraint is not known[0])
                raise ValueError(f"No row of candidates meets {constraint.label}{others}.")
            rows = rows[admitted]
        return rows

    def _clear_inactive(self) -> None:
        """Put None in the cells of inactive variables, and refuse it in those of active ones."""
        space, columns = self._space, self._columns
        V = np.hstack([space.variable_columns(name, columns[name]) for name in space.names])
        active = space.hierarchy.active(V)
        for name, activity in space.conditional.items():
            cells = list(zip(columns[name], active[:, activity.at].tolist(), strict=True))
            if (None, True) in cells:
                raise ValueError(
                    f"candidates[{cells.index((None, True))}][{name!r}] needs a value when "
                    f"{space.variables[name].when}."
                )
            columns[name] = [cell if is_active else None for cell, is_active in cells]

    @cached_property
    def _within_bounds(self) -> Floats:
        rows = np.column_stack([self._encoded(name) for name in self._space.names])
        outside = np.isnan(rows)
        beyond = np.flatnonzero(outside.any(axis=1))
        if not len(beyond):
            return rows
        examples = "; ".join(
            self._reason(row, self._space.names[outside[row].argmax()])
            for row in beyond[:_MAX_REPORTED]
        )
        if len(beyond) == len(rows):
            raise ValueError(f"Every row of candidates is outside the bounds: {examples}.")
        warn(
            f"{len(beyond)} of the {len(rows)} rows of candidates "
            f"{'is' if len(beyond) == 1 else 'are'} outside the bounds, and will not be suggested: "
            f"{examples}{'; and more' * (len(beyond) > _MAX_REPORTED)}."
        )
        return np.delete(rows, beyond, axis=0)

    def _encoded(self, name: str) -> Floats:
        """Return a column as numbers or as choice indices; NaN where out of bounds."""
        variable, column = self._space.variables[name], self._columns[name]
        if activity := self._space.conditional.get(name):
            choices = getattr(variable, "choices", None)
            imputed = choices[0] if choices else self._space.hierarchy.imputed_values[activity.at]
            column = [imputed if cell is None else cell for cell in column]
        if isinstance(variable, Categorical):
            indices = {choice: i for i, choice in enumerate(variable.choices)}
            return np.array([indices.get(cell, math.nan) for cell in column], dtype=float)
        values = np.array(column, dtype=float)
        return np.where((variable.low <= values) & (values <= variable.high), values, np.nan)

    def _reason(self, row: int, name: str) -> str:
        variable = self._space.variables[name]
        allowed = (
            f"one of {shown(list(variable.choices))}"
            if isinstance(variable, Categorical)
            else f"from {variable.low} to {variable.high}"
        )
        return f"candidates[{row}] has {name}={shown(self._columns[name][row])}, not {allowed}"


def read_candidates(given: Any, space: Space) -> Candidates | None:
    """Check a frame, a list of points, an array, or a dict of columns."""
    return None if given is None else Candidates(given, space)


def _columns(given: Any, space: Space) -> dict[str, list[Any]]:
    """Return the cells of each variable. Further columns are left out."""
    if hasattr(given, "columns") and list(given.columns) == list(range(len(given.columns))):
        given = given.to_numpy(dtype=object)
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        _check_headings(list(getattr(given, "columns", given)), space, "candidates")
        columns = {name: _as_list(given[name], f"candidates[{name!r}]") for name in space.names}
    else:
        rows = [_cells(row, i, space) for i, row in enumerate(_as_list(given, "candidates"))]
        columns = {name: [row[j] for row in rows] for j, name in enumerate(space.names)}
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns of candidates must be equally long, got {shown(lengths)}.")
    if not any(lengths.values()):
        raise ValueError("candidates must hold at least one row, got none.")
    return columns


def _as_list(given: Any, what: str) -> list[Any]:
    # Order matters, and the argument is read again by a clone: so no sets and no iterators.
    is_listed = hasattr(given, "__len__") and getattr(given, "ndim", 1) > 0
    if not is_listed or isinstance(given, str | bytes | Set | Mapping):
        advice = " Read a file first, as with pandas.read_csv." * (what == "candidates")
        raise TypeError(f"{what} must be a list, an array or a frame, got {shown(given)}.{advice}")
    return list(given.tolist() if hasattr(given, "tolist") else given)


def _check_headings(headings: list[Any], space: Space, what: str) -> None:
    for name in space.names:
        if name not in headings:
            unused = [h for h in headings if isinstance(h, str) and h not in space.variables]
            raise ValueError(
                f"{what} must hold every variable, but lacks {name!r}; it has {shown(headings)}."
                + did_you_mean(name, unused)
            )
        if headings.count(name) > 1:
            raise ValueError(f"{what} has more than one column called {name!r}.")


def _cells(row: Any, i: int, space: Space) -> Sequence[Any]:
    named = row if isinstance(row, dict) else by_name(row)
    if named is not None:
        if space.conditional:
            named = dict.fromkeys(space.conditional) | dict(named)
        if not named.keys() >= space.variables.keys():
            _check_headings(list(named), space, f"candidates[{i}]")
        return [named[name] for name in space.names]
    cells = row if isinstance(row, list | tuple) else np.atleast_1d(np.array(row, object)).tolist()
    if len(cells) != len(space.names):
        raise ValueError(
            f"candidates[{i}] must hold one value for each of {shown(space.names)}, "
            f"got {shown(row)}."
        )
    return cells


def _checked(column: list[Any], name: str, space: Space) -> list[Any]:
    """Return the cells as JSON values of the variable's type. They may be out of bounds."""
    if name in space.conditional:
        column = [None if is_missing(cell) else cell for cell in column]
    variable, kinds = space.variables[name], set(map(type, column))
    if isinstance(variable, Categorical):
        if kinds <= {str, int, bool}:
            return column
        return [
            _choice(cell, variable, f"candidates[{i}][{name!r}]") for i, cell in enumerate(column)
        ]
    if kinds <= {int, float} and all(-(2**53) < cell < 2**53 for cell in column):
        values = np.array(column, dtype=float)
        typed = values.astype(int) if isinstance(variable, Integer) else values
        if (typed == values).all():
            return list(typed.tolist())
    return [space.value(name, cell, f"candidates[{i}]") for i, cell in enumerate(column)]


def _choice(cell: Any, variable: Categorical, what: str) -> Any:
    # In a frame, None becomes NaN.
    if isinstance(cell, float) and math.isnan(cell) and None in variable.choices:
        return None
    try:
        return plain_choice(cell)
    except (TypeError, ValueError):
        choices = shown(list(variable.choices))
        raise ValueError(f"{what} must be one of {choices}, got {shown(cell)}.") from None
