"""Known constraints: formulas and callables of the variables, which every suggestion must meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skal._expressions import Formula, Interval
from skal._region.axes import Axes
from skal._utils.types import Bools, Floats

_EPSILON = float(np.finfo(float).eps)

#: Floats cannot meet an equality exactly. These are the relative tolerances on continuous
#: values: in a suggestion, and in an observed run, which may have been through a file as text.
_SUGGESTION_RTOL = 1e-13
_OBSERVATION_RTOL = 1e-9


@dataclass(frozen=True)
class KnownConstraint(ABC):
    """One known constraint, over rows `V` in the user's units."""

    label: str
    axes: Axes

    @property
    def is_equality(self) -> bool:
        """Whether the residual must be 0, rather than at most 0."""
        return False

    @property
    def depends_on(self) -> Bools:
        """The mask of the columns that it depends on."""
        return np.ones(self.axes.n_dims, dtype=bool)

    @property
    def affine(self) -> Floats | None:
        """The coefficients (a, b), concatenated, if the residual is ``V @ a + b``."""
        return None

    @property
    def counted(self) -> Bools | None:
        """The mask of the columns that it tests for zero, as a count does; None if unknown."""
        return None

    def may_hold(self, intervals: Mapping[int, Interval]) -> Bools | bool:
        """Tell in which boxes, given as intervals by first column, it cannot be ruled out."""
        return True

    @abstractmethod
    def residuals(self, V: Floats) -> Floats:
        """Return an array of shape (n, m)."""

    def admits(self, V: Floats) -> Bools:
        """Tell which rows meet the constraint."""
        return np.asarray((self.residuals(V) <= 0).all(axis=1))

    def admits_strictly(self, V: Floats, free: Bools) -> Bools:
        """Apply the stricter test for suggestions, which implies `admits`.

        `free` marks the continuous columns that are not fixed.
        """
        return self.admits(V)


@dataclass(frozen=True)
class CallableConstraint(KnownConstraint):
    """A constraint given as a callable, of which only the values are known."""

    function: Callable[[Floats], Floats]

    def residuals(self, V: Floats) -> Floats:
        """Return the callable's values."""
        return self.function(V)


@dataclass(frozen=True)
class _FormulaConstraint(KnownConstraint):
    """A constraint given as a formula for its residual."""

    expression: Formula

    @cached_property
    def depends_on(self) -> Bools:
        return np.isin(np.arange(self.axes.n_dims), list(self.expression.columns))

    @cached_property
    def affine(self) -> Floats | None:
        affine = self.expression.affine(self.axes.n_dims)
        return affine if affine is not None and np.isfinite(affine).all() else None

    @property
    def counted(self) -> Bools:
        return np.isin(np.arange(self.axes.n_dims), list(self.expression.counted))

    def may_hold(self, intervals: Mapping[int, Interval]) -> Bools:
        bounds = self.expression.enclosure(intervals)
        return np.asarray(bounds.may_be_zero() if self.is_equality else bounds.low <= 0)

    def residuals(self, V: Floats) -> Floats:
        return self.expression(V)[:, None]


@dataclass(frozen=True)
class Inequality(_FormulaConstraint):
    """``expression <= 0``. Rational arithmetic decides rows that are within rounding error of 0."""

    def admits(self, V: Floats) -> Bools:
        """Tell which rows meet the constraint."""
        return self.admits_strictly(V, np.zeros(self.axes.n_dims, dtype=bool))

    def admits_strictly(self, V: Floats, free: Bools) -> Bools:
        """Also require the floating-point test to pass, where a variable is free to move."""
        residual, error = self.expression.with_error_bound(
            V, 4 * _EPSILON * np.abs(V), 4 * _EPSILON
        )
        is_feasible, axes = residual <= 0, self.axes
        rows = np.flatnonzero(np.isfinite(residual) & (np.abs(residual) < error))
        for row, expression in zip(rows, self.expression.by_row(V[rows]), strict=True):
            can_move = free & self.depends_on & (axes.low < V[row]) & (V[row] < axes.high)
            if is_feasible[row] or not can_move.any():
                is_feasible[row] = expression.exact_value(V[row]) <= 0
        return is_feasible


@dataclass(frozen=True)
class Equality(_FormulaConstraint):
    """``expression == 0``. Suggestions aim at 0, and leave `tolerance` to whoever runs them."""

    tolerance: float

    @property
    def is_equality(self) -> bool:
        """The residual must be 0."""
        return True

    def admits(self, V: Floats) -> Bools:
        """Tell which rows are within the tolerance."""
        is_equal = self._is_equal(V, _OBSERVATION_RTOL)
        if not self.tolerance:
            return is_equal
        above, below = self.band()
        return is_equal | (above.admits(V) & below.admits(V))

    def admits_strictly(self, V: Floats, free: Bools) -> Bools:
        """Tell which rows have a residual of 0, up to rounding error."""
        return self._is_equal(V, _SUGGESTION_RTOL)

    def band(self) -> list[KnownConstraint]:
        """Return ``-tolerance <= expression <= tolerance`` as two inequalities."""
        tolerance = Formula((self.tolerance,))
        sides = self.expression, Formula((0.0,)) - self.expression
        return [Inequality(self.label, self.axes, side - tolerance) for side in sides]

    def _is_equal(self, V: Floats, relative: float) -> Bools:
        axes = self.axes
        # A value near zero is reached from a far lower bound with that bound's rounding error.
        size = np.abs(V) + np.where(axes.low < 0, -axes.low, 0.0)
        input_error = np.where(axes.continuous, relative * size, 4 * _EPSILON * np.abs(V))
        residual, error = self.expression.with_error_bound(V, input_error, 4 * _EPSILON)
        return np.asarray(np.isfinite(residual) & (np.abs(residual) <= error))
