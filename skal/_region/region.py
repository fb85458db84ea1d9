"""The search region under bounds, grid spacings (steps) and fixed variables alone."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skal._region.axes import Axes
from skal._region.design import balance, farthest_first
from skal._utils.types import Bools, Floats, Plain

#: Points closer than this on the unit cube, in every column, are the same point.
DUPLICATE_TOL = 1e-10
_MAX_ARRAY_SIZE = 30_000_000
_SMALL_SAMPLE, _LARGE_SAMPLE = 64, 6400


class Region:
    """The part of the unit cube where suggestions may lie.

    Every method is a pure function of its arguments. `U` has shape (n, d).
    `fixed_values` has `fixed` by column, in the user's units, and NaN in the free columns.

    Attributes
    ----------
    n_dims : int
    fixed : dict
        The fixed values, by variable.
    lower, upper : ndarray of shape (d,)
        0 and 1, or both the fixed value.
    continuous, stepped : ndarray of shape (d,)
        Which columns take any value, and which lie on a grid.
    categorical : list of ndarray
        The columns of each one-hot group.
    embeddings : list of Embedding
        The order and the descriptors of each group's choices.
    ratios : ndarray of shape (d,)
        high / low where a log scale would be possible and is not in use, and 1 elsewhere.
    constrained : bool
        Whether `inequalities` or `equalities` restrict it.
    is_candidate_set : bool
        Whether it is a finite table of points: the optimizer's `candidates`.
    """

    constrained = False
    is_candidate_set = False

    def __init__(self, axes: Axes, fixed: Plain, fixed_values: Floats) -> None:
        self.axes, self.fixed, self.fixed_values = axes, fixed, fixed_values
        self.n_dims = axes.n_dims
        self.continuous, self.stepped = axes.continuous, axes.stepped
        self.categorical, self.embeddings = axes.categorical, axes.embeddings
        self.ratios = axes.ratios()
        self.free: Bools = np.isnan(fixed_values)
        self.lower: Floats = np.where(self.free, 0.0, axes.to_unit(fixed_values))
        self.upper: Floats = np.where(self.free, 1.0, self.lower)
        self.cell_edges = axes.cell_edges()

    @cached_property
    def size(self) -> int | None:
        """The number of points if it is known to be finite, else None."""
        return self.grid_size(self.free)

    def active(self, U: Floats) -> Bools:
        """Mark the columns of the active variables: all, unless some are conditional."""
        return np.ones(U.shape, dtype=bool)

    def impute(self, U: Floats) -> Floats:
        """Give the inactive variables their constant values."""
        return U

    def has_fixed_values(self, U: Floats) -> Bools:
        """Tell which points agree with the region on its fixed variables."""
        return np.asarray((np.abs(U - self.lower)[..., ~self.free] <= DUPLICATE_TOL).all(axis=-1))

    def values(self, U: Floats) -> Floats:
        """Return points of the region in the user's units, with fixed values exactly as given."""
        return np.where(self.free, self.axes.values(U), self.fixed_values)

    def snap(self, U: Floats) -> Floats:
        """Clip points to the box, and round them to the steps and to one-hot choices."""
        U = np.clip(U, self.lower, self.upper)
        if self.continuous.all():
            return U
        axes = self.axes
        return np.where(self.continuous, U, axes.to_unit(axes.round(axes.from_unit(U))))

    def bracket(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the grid values on either side of `u` in stepped columns, and `u` elsewhere."""
        axes = self.axes
        index = axes.index(axes.from_unit(np.clip(u, self.lower, self.upper)))
        index = np.where(np.abs(index - np.rint(index)) < 1e-9, np.rint(index), index)
        return (
            np.where(self.stepped, axes.to_unit(axes.on_grid(np.floor(index))), u),
            np.where(self.stepped, axes.to_unit(axes.on_grid(np.ceil(index))), u),
        )

    def movable(self, u: Floats) -> Bools:
        """Tell which columns a continuous local search from `u` may move."""
        return self.axes.numeric

    def contains(self, U: Floats) -> Bools:
        """Tell which of the snapped points may be suggested."""
        return np.asarray(((self.lower <= U) & (self.upper >= U)).all(axis=-1))

    def repair(self, U: Floats, rng: np.random.Generator, anchor: Floats | None = None) -> Floats:
        """Return points of the region near the rows of `U`, dropping those it cannot repair.

        `anchor` is a feasible point to move towards, if projection onto the constraints fails.
        """
        U = self.snap(np.atleast_2d(U))
        return U[~np.isnan(U).any(axis=1)]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` points drawn uniformly from the region."""
        return self.from_uniform(rng.random((n, self.n_dims)))

    def design(self, n: int, rng: np.random.Generator) -> Floats:
        """Return a Latin hypercube of `n` points, using choices evenly in every prefix."""
        return balance(self.axes, farthest_first(self.latin_hypercube(n, rng)), self.free, rng)

    def inequalities(self, U: Floats) -> Floats:
        """Return the known inequalities at unsnapped points, shape (n, a), valid at <= 0."""
        return np.empty((len(np.atleast_2d(U)), 0))

    def equalities(self, U: Floats) -> Floats:
        """Return the known equalities at unsnapped points, shape (n, b), valid at 0."""
        return np.empty((len(np.atleast_2d(U)), 0))

    def enumerate(self, limit: int) -> Floats | None:
        """Return every point, read-only; None if there may be over `limit`, or too many to hold."""
        most = min(limit, _MAX_ARRAY_SIZE // self.n_dims)
        return None if self.size is None or self.size > most else self._every_point

    def neighbours(self, u: Floats) -> Floats:
        """Return the points of the region that are one variable's move from `u`.

        A move is to another choice, or by 1, 2, 4, ... grid steps, or to another set of nonzero
        variables under a cardinality constraint. Where that violates a constraint, other variables
        are adjusted. A table of candidates adds its nearest
        rows.
        """
        U = self._moves(u)
        U = U[np.abs(U - u).max(axis=1) > DUPLICATE_TOL]
        return self.axes.expand(np.unique(self.axes.compact(U), axis=0))

    def untried(self, evaluated: Floats, rng: np.random.Generator) -> tuple[Floats, bool]:
        """Return a few random points not yet `evaluated`, and whether the search was exhaustive.

        Only an empty result with True proves that the region is exhausted.
        """
        from scipy.spatial import KDTree  # Slow to import, and not needed to read a campaign.

        tree = KDTree(np.reshape(evaluated, (-1, self.n_dims)))
        for U, is_exhaustive in self._candidate_sets(tree.data, rng):
            new = U[np.isinf(tree.query(U, p=np.inf, distance_upper_bound=DUPLICATE_TOL)[0])]
            if len(new) or is_exhaustive:
                return new[rng.permutation(len(new))[:_SMALL_SAMPLE]], is_exhaustive
        return np.empty((0, self.n_dims)), False

    def from_uniform(self, Q: Floats) -> Floats:
        """Map uniform numbers to points of the box, giving each grid value its whole cell."""
        below, above = self.cell_edges
        return self.snap(below + Q * (above - below))

    def latin_hypercube(self, n: int, rng: np.random.Generator) -> Floats:
        """Return a Latin hypercube of `n` points of the box, with equal shares for choices."""
        shape = (n, self.n_dims)
        strata = rng.random(shape).argsort(axis=0)
        Q = (strata + rng.random(shape)) / max(n, 1)
        for group in self.categorical:
            picks = rng.permutation(len(group))[strata[:, group[0]] % len(group)]
            Q[:, group] = group == group[picks, None]
        return self.from_uniform(Q)

    def grid_size(self, columns: Bools) -> int | None:
        """Count the combinations of values of the free `columns`; None if one is continuous."""
        return None if (columns & self.continuous).any() else math.prod(self._levels(columns))

    def grid(self, columns: Bools) -> Floats:
        """Return every combination of values of the free `columns`, of which none is continuous."""
        axes, levels = self.axes, self._levels(columns)
        rest = np.arange(math.prod(levels))
        rows = np.empty((len(rest), len(levels)))
        for j in reversed(range(len(levels))):
            rest, rows[:, j] = np.divmod(rest, levels[j])
        index = axes.expand(rows)
        return self.snap(np.where(axes.numeric, axes.to_unit(axes.on_grid(index)), index))

    def _levels(self, columns: Bools) -> list[int]:
        axes = self.axes
        levels = np.where(axes.n_choices, axes.n_choices, axes.last[axes.starts] + 1)
        return [int(count) for count in np.where(columns[axes.starts], levels, 1)]

    @cached_property
    def _every_point(self) -> Floats:
        U = self._enumerate()
        U.flags.writeable = False
        return U

    def _enumerate(self) -> Floats:
        return self.grid(self.free)

    def _candidate_sets(
        self, evaluated: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, bool]]:
        """Yield ever more costly sets of candidates, each with whether it is the whole region."""
        if self.size is not None and self.size <= 4 * len(evaluated) + _SMALL_SAMPLE:
            yield self._every_point, True
        yield self.sample(_SMALL_SAMPLE, rng), False
        yield self.sample(_LARGE_SAMPLE, rng), False

    def _moves(self, u: Floats) -> Floats:
        axes, u = self.axes, self.snap(u)
        index, moves = np.rint(axes.index(axes.from_unit(u))), [np.empty((0, self.n_dims))]
        for column in np.flatnonzero(self.free & self.stepped):
            strides = 2.0 ** np.arange(int(axes.last[column]).bit_length() + 1)
            moved = np.tile(index, (2 * len(strides), 1))
            moved[:, column] += [*-strides, *strides]
            is_moved = np.arange(self.n_dims) == column
            moves.append(np.where(is_moved, axes.to_unit(axes.on_grid(moved)), u))
        for group in self.categorical:
            if self.free[group[0]]:
                moves.append(np.tile(u, (len(group), 1)))
                moves[-1][:, group] = np.eye(len(group))
        return np.vstack(moves)
