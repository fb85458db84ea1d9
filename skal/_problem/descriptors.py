"""Ordinal scores and descriptors (numeric features) of a categorical variable's choices."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from skal._utils.types import Floats
from skal._utils.values import did_you_mean, finite, shown


def are_numbers(choices: Iterable[object]) -> bool:
    """Tell whether all choices are numbers, which a bool is not."""
    return all(isinstance(c, int | float) and not isinstance(c, bool) for c in choices)


def ordinal_scores(choices: Sequence[Any]) -> Floats:
    """Score ordered choices from 0 to 1: texts by rank, and numbers by value.

    Numbers go on a log scale if that spaces them more evenly, as it does 0, 1, 10, 100.
    """
    if len(choices) < 3 or not are_numbers(choices) or max(map(abs, choices)) > 1e150:
        keys = choices if are_numbers(choices) else range(len(choices))
        return np.argsort(np.argsort(keys)) / max(len(choices) - 1, 1)
    values = np.array(choices, dtype=float)
    scales = [values]
    if values.min() >= 0:
        scales.append(np.log(values + (values.min() == 0) * values[values > 0].min()))
    normalised = [(scale - scale.min()) / (np.ptp(scale) or 1.0) for scale in scales]
    return np.asarray(min(normalised, key=lambda scale: np.sum(np.diff(np.sort(scale)) ** 2)))


def read_descriptors(table: Any, choices: Sequence[Any]) -> dict[Any, tuple[float, ...]]:
    """Return each choice's descriptor vector. Rows for other choices are left out."""
    rows = _rows(table, choices)
    if missing := [choice for choice in choices if choice not in rows]:
        unused = [key for key in rows if isinstance(key, str) and key not in choices]
        is_numbered = hasattr(table, "columns") and list(rows) == list(range(len(rows)))
        raise ValueError(
            f"descriptors must have a row for every choice, but lacks {shown(missing)}; "
            f"it has {shown(list(rows))}."
            + did_you_mean(missing[0], unused)
            + " Index the frame by choice, with set_index." * is_numbered
        )
    cells = {choice: _cells(rows[choice]) for choice in choices}
    columns = cells[choices[0]].keys()
    if not columns:
        raise ValueError(f"descriptors must hold at least one number for {choices[0]!r}, got none.")
    for choice, row in cells.items():
        if row.keys() != columns:
            unshared = [
                column for column in [*columns, *row] if (column in row) != (column in columns)
            ]
            raise ValueError(
                f"descriptors must have the same columns for every choice, but only one of "
                f"{choices[0]!r} and {choice!r} has {shown(unshared)}."
            )
    return {
        choice: tuple(_number(row[column], choice, column) for column in columns)
        for choice, row in cells.items()
    }


def _rows(table: Any, choices: Sequence[Any]) -> Mapping[Any, Any]:
    if isinstance(table, Mapping):
        return table
    if not (hasattr(table, "index") and hasattr(table, "to_numpy")):
        raise TypeError(
            "descriptors must be a frame indexed by choice, or a dict from choice to numbers, "
            f"got {shown(table)}."
        )
    for label in table.index[table.index.duplicated()]:
        if label in choices:
            raise ValueError(f"descriptors has more than one row for {shown(label)}.")
    rows = table.to_numpy(dtype=object).reshape(len(table), table.size // max(len(table), 1))
    columns = list(getattr(table, "columns", [table.name] if table.ndim == 1 else []))
    labels = columns if len(set(columns)) == len(columns) else range(len(columns))
    named = [dict(zip(labels, row, strict=True)) for row in rows]
    return dict(zip(table.index, named, strict=True))


def _cells(row: Any) -> dict[Any, Any]:
    if hasattr(row, "items"):
        return dict(row.items())
    is_listed = isinstance(row, Iterable) and not isinstance(row, str | bytes | Set)
    return dict(enumerate(row if is_listed and getattr(row, "shape", None) != () else [row]))


def _number(cell: Any, choice: Any, column: Any) -> float:
    if isinstance(cell, bool | np.bool_):
        return float(cell)
    return finite(cell, f"descriptors[{choice!r}][{column!r}]")
