"""The encoding of variables as columns of the unit cube.

`U` is on the unit cube and `V` holds the same points in the user's units. Both have shape (..., d),
and a categorical variable is one-hot in both. A *compact* row has one entry per variable instead:
its value, or the index of its choice. A *stepped* variable lies on a grid, with the spacing `step`.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from skal._utils.types import Bools, Floats, Indices
from skal._utils.values import rational

_TYPED_DIGITS = 12
_CHUNK_CELLS = 2_000_000
_MAX_COMPONENTS = 24


class Axis(NamedTuple):
    """The bounds, step and scale of a numeric variable."""

    low: float
    high: float
    step: float | None = None
    log: bool = False
    integer: bool = False


class Embedding(NamedTuple):
    """The ordinal positions and the descriptors of a categorical variable's choices.

    `order` has their positions from 0 to 1, of shape (k,). `descriptors` has their numeric
    features, of shape (k, p): finite, and in the user's units.
    """

    n_choices: int
    order: Floats | None = None
    descriptors: Floats | None = None


_ONE_HOT = Axis(0.0, 1.0)


class Axes:
    """The map between the unit cube and the user's units, and the grids of stepped variables.

    Attributes
    ----------
    starts, n_choices : ndarray of shape (n_variables,)
        The first column of each variable, and its number of choices: 0 if it is numeric.
    last : ndarray of shape (d,)
        The highest grid index of each stepped column.
    zero : ndarray of shape (d,)
        The position on the cube of the value 0; NaN if the variable cannot be 0.
    """

    def __init__(self, variables: Iterable[Axis | Embedding]) -> None:
        self._variables = list(variables)
        self.embeddings = [v for v in self._variables if isinstance(v, Embedding)]
        self.n_choices: Indices = np.array([getattr(v, "n_choices", 0) for v in self._variables])
        widths = np.maximum(self.n_choices, 1)
        self.starts: Indices = np.cumsum(widths) - widths
        self.categorical: list[Indices] = [
            start + np.arange(k) for start, k in zip(self.starts, self.n_choices, strict=True) if k
        ]
        columns: list[Axis] = []
        for variable in self._variables:
            columns += [variable] if isinstance(variable, Axis) else [_ONE_HOT] * variable.n_choices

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
        zeros = np.zeros(self.n_dims)
        can_be_zero = self.numeric & (self.round(zeros.clip(self.low, self.high)) == 0)
        self.zero: Floats = np.where(can_be_zero, self.to_unit(zeros), np.nan)

    def ratios(self) -> Floats:
        """Return high / low for columns that are positive and not log-scaled; 1 for the rest."""
        positive = (self.low > 0) & ~self.log
        return np.divide(self.high, self.low, out=np.ones_like(self.low), where=positive)

    def to_unit(self, V: Floats) -> Floats:
        """Map values to the cube. Those beyond the bounds land outside it."""
        U = (self._warp(V) - self._origin) / self._span
        # A run at 0 in a log-scaled variable has no logarithm, yet must be kept.
        return np.where(self.log, np.maximum(U, -1.0), U) if self.log.any() else U

    def from_unit(self, U: Floats) -> Floats:
        """Map points of the cube to values within the bounds, ignoring steps."""
        V = self._origin + np.clip(U, 0.0, 1.0) * self._span
        if self.log.any():
            V[..., self.log] = np.exp(V[..., self.log])
        V[self.zero == U] = 0.0
        return np.where(U >= 1, self.high, np.where(U <= 0, self.low, V.clip(self.low, self.high)))

    def values(self, U: Floats) -> Floats:
        """Map points of the cube to the user's units, rounded to the steps."""
        V = self.from_unit(U)
        # A value that someone typed, such as 60.1, must survive the round trip through the cube.
        size = np.maximum(np.abs(V), np.maximum(-self.low, 1e-10))
        scale = 10.0 ** np.maximum(_TYPED_DIGITS - np.ceil(np.log10(size)), 0)
        typed = (np.rint(V * scale) / scale).clip(self.low, self.high) + 0.0  # Never -0.0.
        was_typed = (self.to_unit(typed) == U) & (U > 0) & (U < 1)
        return self.round(np.where(was_typed, typed, V))

    def round(self, V: Floats) -> Floats:
        """Round values to the nearest step, and each categorical variable's columns to one-hot."""
        if self.continuous.all():
            return V
        V = np.where(self.stepped, self.on_grid(np.rint(self.index(V))), V)
        for group in self.categorical:
            V[..., group] = V[..., group].argmax(axis=-1)[..., None] == np.arange(len(group))
        return V

    def index(self, V: Floats) -> Floats:
        """Return the fractional grid index of each value."""
        return (V - self.low) / np.where(self.stepped, self.step, np.inf)

    def on_grid(self, index: Floats, at: int | slice = slice(None)) -> Floats:
        """Return the values at integer grid indices, in the columns `at`."""
        numerator = self._first[at] + np.clip(index, 0, self.last[at]) * self._stride[at]
        V = numerator / self._divisor[at]
        return np.asarray(V.clip(self.low[at], self.high[at]))

    def cell_edges(self) -> tuple[Floats, Floats]:
        """Return the cube's bounds, widened by half a step so that all grid cells are equal."""
        below = self.low - self.step / 2
        below = np.where(self.log, np.maximum(below, self.low / 2), below)
        above = np.where(self.stepped, self.on_grid(self.last) + self.step / 2, self.high)
        return self.to_unit(below), self.to_unit(above)

    def resolution(self, U: Floats) -> Floats:
        """Return |v du/dv| for each value v, or a bound on it.

        Times the machine epsilon, this is the least move on the cube that changes the value.
        """
        return np.asarray(np.abs(U) + (np.abs(self._origin) + self.log) / self._span)

    def compact(self, X: Floats) -> Floats:
        """Convert one-hot points, in either units, to compact rows."""
        rows = X[:, self.starts]
        for j, group in zip(np.flatnonzero(self.n_choices), self.categorical, strict=True):
            rows[:, j] = X[:, group].argmax(axis=1)
        return rows

    def expand(self, rows: Floats) -> Floats:
        """Undo `compact`."""
        X, is_choice = np.zeros((len(rows), self.n_dims)), self.n_choices > 0
        X[:, self.numeric] = rows[:, ~is_choice]
        np.put_along_axis(X, self.starts[is_choice] + rows[:, is_choice].astype(int), 1.0, axis=1)
        return X

    def rows_to_unit(self, rows: Floats) -> Floats:
        """Map compact rows to the cube."""
        return Axes(v if isinstance(v, Axis) else _ONE_HOT for v in self._variables).to_unit(rows)

    def by_chunks(self, predicate: Callable[[Floats], Bools], rows: Floats) -> Bools:
        """Apply a predicate on points to compact rows, in chunks that bound the memory."""
        chunks = np.array_split(rows, 1 + len(rows) * self.n_dims // _CHUNK_CELLS)
        return np.concatenate([predicate(self.expand(chunk)) for chunk in chunks])

    def squared_distances(self, A: Floats, B: Floats, variables: Bools) -> Floats:
        """Return the squared distances between compact rows of the cube, over some `variables`.

        Two choices are 1 apart, unless they are ordered.
        """
        squared_distances = np.zeros((len(A), len(B)))
        for j in np.flatnonzero(variables):
            variable, a, b = self._variables[j], A[:, j, None], B[:, j]
            if isinstance(variable, Axis):
                squared_distances += (a - b) ** 2
            elif variable.order is None:
                squared_distances += a != b
            else:
                squared_distances += ((variable.order[a.astype(int)] - variable.order) ** 2)[
                    :, b.astype(int)
                ]
        return squared_distances

    def _warp(self, V: Floats) -> Floats:
        if not self.log.any():
            return V
        warped = np.array(V, dtype=float)
        warped[..., self.log] = np.log(np.maximum(warped[..., self.log], 5e-324))
        return warped


def principal_components(descriptors: Floats | None) -> Floats | None:
    """Return the principal components of a (k, p) table; None if no column varies.

    Columns are standardised, and the result has the mean squared distance of one-hot rows.
    """
    if descriptors is None:
        return None
    magnitudes = np.abs(descriptors).max(axis=0)
    varies = np.ptp(descriptors, axis=0) > 1e-12 * magnitudes
    if not varies.any():
        return None
    table = descriptors[:, varies] / magnitudes[varies]  # So that no square overflows.
    left, singular_values, _ = np.linalg.svd(
        (table - table.mean(axis=0)) / table.std(axis=0), False
    )
    kept: Floats = (left * singular_values)[:, : min(len(table) - 1, _MAX_COMPONENTS)]
    return kept / float(np.sqrt((kept**2).sum() / (len(table) - 1)))


def _grid(column: Axis) -> tuple[float, float, float, float]:
    """Return (first, stride, divisor, last): value k is (first + k * stride) / divisor, k <= last.

    An integer numerator and denominator leave one rounding, which gives 8.3 and not 8.299999.
    """
    if column.step is None:
        return column.low, 0.0, 1.0, 0.0
    low, high, step = (
        _intended_fraction(number) for number in (column.low, column.high, column.step)
    )
    last = math.floor((high - low) / step + Fraction(1, 10**9))
    divisor = math.lcm(low.denominator, step.denominator)
    if divisor > 10**22 or max(abs(low), abs(high)) * divisor > 2**53:
        return column.low, column.step, 1.0, last
    return float(low * divisor), float(step * divisor), float(divisor), last


def _intended_fraction(number: float) -> Fraction:
    """Return a number as a fraction without its rounding error: 3/10 for 0.1 * 3."""
    short = float(f"{number:.{_TYPED_DIGITS}g}")
    is_rounding_error = (
        math.isclose(short, number, rel_tol=1e-15) and not float(number).is_integer()
    )
    return rational(short if is_rounding_error else number)
