"""Known constraints: formulas and callables that every suggestion must meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skal._expressions import Formula, Range
from skal._region.axes import Axes
from skal._utils.types import Bools, Floats

_EPSILON = float(np.finfo(float).eps)

#: Floats cannot meet an equality exactly. These are the relative errors let pass in continuous
#: values: in a suggestion, and in a told run, which may have been through a file as text.
_SUGGESTED_ERROR = 1e-13
_TOLD_ERROR = 1e-9


@dataclass(frozen=True)
class Known(ABC):
    """One known constraint, over rows `V` in the user's units."""

    label: str
    axes: Axes

    @property
    def is_equality(self) -> bool:
        """Whether suggestions aim at a residual of 0, rather than at most 0."""
        return False

    @property
    def reads(self) -> Bools:
        """The columns that it depends on."""
        return np.ones(self.axes.n_dims, dtype=bool)

    @property
    def form(self) -> Floats | None:
        """If the residual is ``V @ a + b``, then a and b joined."""
        return None

    @property
    def counted(self) -> Bools | None:
        """The columns of which it asks whether they are zero; None if there is no telling."""
        return None

    def may_hold(self, ranges: Mapping[int, Range]) -> Bools | bool:
        """Tell for which ranges of the variables, by first column, it cannot be ruled out."""
        return True

    @abstractmethod
    def residuals(self, V: Floats) -> Floats:
        """Return an array of shape (n, m)."""

    def admits(self, V: Floats) -> Bools:
        """Tell which rows meet the constraint."""
        return np.asarray((self.residuals(V) <= 0).all(axis=1))

    def suggests(self, V: Floats, free: Bools) -> Bools:
        """Tell which rows are fit to suggest, given the `free` continuous columns.

        Each is also admitted.
        """
        return self.admits(V)


@dataclass(frozen=True)
class Opaque(Known):
    """A user's callable, which is taken at its word."""

    function: Callable[[Floats], Floats]

    def residuals(self, V: Floats) -> Floats:
        """Return what the callable gives."""
        return self.function(V)


@dataclass(frozen=True)
class _Written(Known):
    excess: Formula

    @cached_property
    def reads(self) -> Bools:
        return np.isin(np.arange(self.axes.n_dims), list(self.excess.columns))

    @cached_property
    def form(self) -> Floats | None:
        form = self.excess.affine(self.axes.n_dims)
        return form if form is not None and np.isfinite(form).all() else None

    @property
    def counted(self) -> Bools:
        return np.isin(np.arange(self.axes.n_dims), list(self.excess.counted))

    def may_hold(self, ranges: Mapping[int, Range]) -> Bools:
        excess = self.excess.over(ranges)
        return np.asarray(excess.may_be_zero() if self.is_equality else excess.low <= 0)

    def residuals(self, V: Floats) -> Floats:
        return self.excess(V)[:, None]


@dataclass(frozen=True)
class Inequality(_Written):
    """``excess <= 0``, as on paper: floats decide, unless rounding could have swayed them."""

    def admits(self, V: Floats) -> Bools:
        """Tell which rows meet the constraint."""
        return self.suggests(V, np.zeros(self.axes.n_dims, dtype=bool))

    def suggests(self, V: Floats, free: Bools) -> Bools:
        """Where a value is free to move, ask that a check in plain floats would pass too."""
        excess, error = self.excess.with_doubt(V, 4 * _EPSILON * np.abs(V), 4 * _EPSILON)
        holds, axes = excess <= 0, self.axes
        for row in np.flatnonzero(np.isfinite(excess) & (np.abs(excess) < error)):
            can_move = free & self.reads & (axes.low < V[row]) & (V[row] < axes.high)
            if holds[row] or not can_move.any():
                holds[row] = self.excess.exactly(V[row]) <= 0
        return holds


@dataclass(frozen=True)
class Equality(_Written):
    """``excess == 0``. Suggestions aim at 0, and leave `tolerance` to whoever runs them."""

    tolerance: float

    @property
    def is_equality(self) -> bool:
        """Suggestions aim at a residual of 0."""
        return True

    def admits(self, V: Floats) -> Bools:
        """Tell which rows are within the tolerance."""
        is_equal = self._is_equal(V, _TOLD_ERROR)
        if not self.tolerance:
            return is_equal
        above, below = self.band()
        return is_equal | (above.admits(V) & below.admits(V))

    def suggests(self, V: Floats, free: Bools) -> Bools:
        """Tell which rows are on target."""
        return self._is_equal(V, _SUGGESTED_ERROR)

    def band(self) -> list[Known]:
        """Return the whole range of the tolerance, as two inequalities."""
        tolerance = Formula((self.tolerance,))
        sides = self.excess, Formula((0.0,)) - self.excess
        return [Inequality(self.label, self.axes, side - tolerance) for side in sides]

    def _is_equal(self, V: Floats, relative: float) -> Bools:
        axes = self.axes
        # A value near zero is reached from a far lower bound with that bound's rounding error.
        size = np.abs(V) + np.where(axes.low < 0, -axes.low, 0.0)
        doubt = np.where(axes.continuous, relative * size, 4 * _EPSILON * np.abs(V))
        excess, error = self.excess.with_doubt(V, doubt, 4 * _EPSILON)
        return np.asarray(np.isfinite(excess) & (np.abs(excess) <= error))
