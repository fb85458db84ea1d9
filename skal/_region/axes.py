"""The columns of the unit cube, as arrays.

`U` is on the unit cube and `V` holds the same points in the user's units. Both have shape (..., d),
and a choice is one-hot in both.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from skal._utils.types import Bools, Floats, Indices
from skal._utils.values import rational

_TYPED_DIGITS = 12


class Axis(NamedTuple):
    """The column of a numeric variable."""

    low: float
    high: float
    step: float | None = None
    log: bool = False
    integer: bool = False


_ONE_HOT = Axis(0.0, 1.0)


class Axes:
    """The map between the unit cube and the user's units, and the grids of stepped variables.

    Each of `variables` is an `Axis`, or a number of choices.
    """

    def __init__(self, variables: Iterable[Axis | int]) -> None:
        columns: list[Axis] = []
        self.categorical: list[Indices] = []
        for variable in variables:
            if isinstance(variable, int):
                self.categorical.append(len(columns) + np.arange(variable))
                columns += [_ONE_HOT] * variable
            else:
                columns.append(variable)

        self.n_dims = len(columns)
        self.low: Floats = np.array([column.low for column in columns], dtype=float)
        self.high: Floats = np.array([column.high for column in columns], dtype=float)
        self.step: Floats = np.array([column.step or 0 for column in columns], dtype=float)
        self.log: Bools = np.array([column.log for column in columns])
        self.integer: Bools = np.array([column.integer for column in columns])
        self.stepped: Bools = self.step > 0
        self.numeric: Bools = np.array([column is not _ONE_HOT for column in columns])
        self.continuous: Bools = self.numeric & ~self.stepped

        self._origin = self._warp(self.low)
        self._span = self._warp(self.high) - self._origin
        grids = np.array([_grid(column) for column in columns])
        self._first, self._stride, self._divisor, self.last = grids.T

    def ratios(self) -> Floats:
        """Return high / low for columns that are positive and not log-scaled; 1 for the rest."""
        positive = (self.low > 0) & ~self.log
        return np.divide(self.high, self.low, out=np.ones_like(self.low), where=positive)

    def to_unit(self, V: Floats) -> Floats:
        """Map values to the cube. Those beyond the bounds land outside it."""
        U = (self._warp(V) - self._origin) / self._span
        # A run with none of a log-scaled ingredient has no logarithm, yet must be kept.
        return np.where(self.log, np.maximum(U, -1.0), U) if self.log.any() else U

    def from_unit(self, U: Floats) -> Floats:
        """Map points of the cube to values within the bounds, ignoring steps."""
        V = self._origin + np.clip(U, 0.0, 1.0) * self._span
        if self.log.any():
            V[..., self.log] = np.exp(V[..., self.log])
        return np.where(U >= 1, self.high, np.where(U <= 0, self.low, V.clip(self.low, self.high)))

    def values(self, U: Floats) -> Floats:
        """Return the values that would really be run."""
        V = self.from_unit(U)
        # A value that someone typed, such as 60.1, must come back from the cube as it was.
        size = np.maximum(np.abs(V), np.maximum(-self.low, 1e-10))
        scale = 10.0 ** np.maximum(_TYPED_DIGITS - np.ceil(np.log10(size)), 0)
        typed = (np.rint(V * scale) / scale).clip(self.low, self.high) + 0.0  # Never -0.0.
        was_typed = (self.to_unit(typed) == U) & (U > 0) & (U < 1)
        return self.round(np.where(was_typed, typed, V))

    def round(self, V: Floats) -> Floats:
        """Move values to the nearest step, and to a single choice."""
        if self.continuous.all():
            return V
        V = np.where(self.stepped, self.on_grid(np.rint(self.index(V))), V)
        for group in self.categorical:
            V[..., group] = V[..., group].argmax(axis=-1)[..., None] == np.arange(len(group))
        return V

    def index(self, V: Floats) -> Floats:
        """Count the steps from the lower bound, with their fraction."""
        return (V - self.low) / np.where(self.stepped, self.step, np.inf)

    def on_grid(self, index: Floats) -> Floats:
        """Return the values at whole numbers of steps from the lower bound."""
        V = (self._first + np.clip(index, 0, self.last) * self._stride) / self._divisor
        return np.asarray(V.clip(self.low, self.high))

    def cell_edges(self) -> tuple[Floats, Floats]:
        """Return the cube, widened so that the end values of a grid get whole cells."""
        below = self.low - self.step / 2
        below = np.where(self.log, np.maximum(below, self.low / 2), below)
        above = np.where(self.stepped, self.on_grid(self.last) + self.step / 2, self.high)
        return self.to_unit(below), self.to_unit(above)

    def resolution(self, U: Floats) -> Floats:
        """Return how far on the cube a relative change of 1 in each value reaches.

        Times the machine epsilon, this is the least move that the values can show.
        """
        return np.asarray(np.abs(U) + (np.abs(self._origin) + self.log) / self._span)

    def _warp(self, V: Floats) -> Floats:
        if not self.log.any():
            return V
        warped = np.array(V, dtype=float)
        warped[..., self.log] = np.log(np.maximum(warped[..., self.log], 5e-324))
        return warped


def _grid(column: Axis) -> tuple[float, float, float, float]:
    """Return (first, stride, divisor, last): value k is (first + k * stride) / divisor, k <= last.

    With whole numbers above and below the line, the one rounding gives 8.3 and not 8.299999.
    """
    if column.step is None:
        return column.low, 0.0, 1.0, 0.0
    low, high, step = (_as_meant(number) for number in (column.low, column.high, column.step))
    last = math.floor((high - low) / step + Fraction(1, 10**9))
    divisor = math.lcm(low.denominator, step.denominator)
    if divisor > 10**22 or max(abs(low), abs(high)) * divisor > 2**53:
        return column.low, column.step, 1.0, last
    return float(low * divisor), float(step * divisor), float(divisor), last


def _as_meant(number: float) -> Fraction:
    """Read 0.1 * 3, which is 0.30000000000000004, as the 0.3 that was meant."""
    short = float(f"{number:.{_TYPED_DIGITS}g}")
    is_meant = math.isclose(short, number, rel_tol=1e-15) and not float(number).is_integer()
    return rational(short if is_meant else number)
