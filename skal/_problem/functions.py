"""Evaluating the user's cheap callables: a known objective, or a known constraint."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skal._problem.space import Space
from skal._utils.types import Floats, Point
from skal._utils.values import as_float, shown

#: How the math module words an argument outside a function's domain, before and since Python 3.14.
_DOMAIN_ERRORS = ("math domain error", "expected a positive input", "expected a nonnegative input")


@dataclass(frozen=True)
class UserFunction:
    """A function of one point, applied to rows `V` in the user's units, its results checked."""

    function: Callable[[Point], Any]
    label: str
    expected: str
    space: Space

    def __call__(self, V: Floats) -> Floats:
        """Return the results, of shape (n, m). NaN marks a point where they are undefined."""
        with np.errstate(all="ignore"):
            results = [self._at(point) for point in self.space.points(V)]
        try:
            table = np.array(results)
        except ValueError:  # ragged
            table = self._padded(results)
        if table.dtype.kind not in "fiu" or table.ndim > 2:
            table = self._padded(results)
        return np.asarray(table[:, None] if table.ndim == 1 else table, dtype=float)

    def _at(self, point: Point) -> Any:
        try:
            return self.function(point)
        except (ZeroDivisionError, OverflowError):
            return np.nan  # as a formula, or NumPy, would have it
        except Exception as error:
            if isinstance(error, ValueError) and str(error).startswith(_DOMAIN_ERRORS):
                return np.nan
            error.add_note(f"Raised by {self.label} at {shown(point)}.")
            raise

    def _padded(self, results: list[Any]) -> Floats:
        """Stack results of different lengths, of which the short ones must be all NaN."""
        rows = [self._row(result) for result in results]
        width = max(len(row) for row in rows)
        for row in rows:
            if len(row) != width and not np.isnan(row).all():
                raise ValueError(
                    f"{self.label} must return the same number of values at every point, "
                    f"got {len(row)} and {width}."
                )
        return np.array([row if len(row) == width else np.full(width, np.nan) for row in rows])

    def _row(self, result: Any) -> Floats:
        entries = np.atleast_1d(np.array(result, dtype=object))
        # A complex value is what Python makes of the root of a negative number.
        numbers = [np.nan if isinstance(e, complex) else as_float(e) for e in entries]
        if None in numbers or any(isinstance(entry, bool | np.bool_) for entry in entries):
            raise self._type_error(result)
        return np.array(numbers, dtype=float)

    def _type_error(self, result: Any) -> TypeError:
        return TypeError(f"{self.label} must return {self.expected}, got {shown(result)}.")
