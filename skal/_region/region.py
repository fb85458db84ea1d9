"""Where suggestions may lie when only bounds, steps and fixed variables restrict them."""

import math

import numpy as np

from skal._region.axes import Axes
from skal._utils.types import Bools, Floats, Indices, Plain


class Region:
    """The part of the unit cube where suggestions may lie.

    Every method is a pure function of its arguments. `U` has shape (n, d).
    `held` has the values of `fixed` by column, in the user's units, and NaN in the free columns.

    Attributes
    ----------
    n_dims : int
    fixed : dict
        The held values, by variable.
    lower, upper : ndarray of shape (d,)
        0 and 1, or both the held value.
    continuous, stepped : ndarray of shape (d,)
        Which columns take any value, and which lie on a grid.
    categorical : list of ndarray
        The columns of each one-hot group.
    ratios : ndarray of shape (d,)
        high / low where a log scale would be possible and is not in use, and 1 elsewhere.
    constrained : bool
        Whether there are known constraints.
    """

    constrained = False

    def __init__(self, axes: Axes, fixed: Plain, held: Floats) -> None:
        self.axes, self.fixed, self.held = axes, fixed, held
        self.n_dims = axes.n_dims
        self.continuous, self.stepped = axes.continuous, axes.stepped
        self.categorical, self.ratios = axes.categorical, axes.ratios()
        self.free: Bools = np.isnan(held)
        self.lower: Floats = np.where(self.free, 0.0, axes.to_unit(held))
        self.upper: Floats = np.where(self.free, 1.0, self.lower)
        self.cell_edges = axes.cell_edges()

    def snap(self, U: Floats) -> Floats:
        """Return the points that would really be run."""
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

    def contains(self, U: Floats) -> Bools:
        """Tell which of the snapped points may be suggested."""
        return np.asarray(((self.lower <= U) & (self.upper >= U)).all(axis=-1))

    def repair(self, U: Floats, rng: np.random.Generator, anchor: Floats | None = None) -> Floats:
        """Return points of the region near the rows of `U`, dropping those it cannot repair."""
        U = self.snap(np.atleast_2d(U))
        return U[~np.isnan(U).any(axis=1)]

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` random points, spread evenly over the region."""
        return self.spread(rng.random((n, self.n_dims)))

    def design(self, n: int, rng: np.random.Generator) -> Floats:
        """Return a Latin hypercube of `n` points, balanced over choices."""
        shape = (n, self.n_dims)
        strata = rng.random(shape).argsort(axis=0)
        Q = (strata + rng.random(shape)) / max(n, 1)
        for group in self.categorical:
            Q[:, group] = np.eye(len(group))[
                rng.permutation(len(group))[strata[:, group[0]] % len(group)]
            ]
        return self.spread(Q)

    def inequalities(self, U: Floats) -> Floats:
        """Return the known inequalities at unsnapped points, shape (n, a), valid at <= 0."""
        return np.empty((len(np.atleast_2d(U)), 0))

    def equalities(self, U: Floats) -> Floats:
        """Return the known equalities at unsnapped points, shape (n, b), valid at 0."""
        return np.empty((len(np.atleast_2d(U)), 0))

    def enumerate(self, limit: int) -> Floats | None:
        """Return every point of the region, or None if the grid has more than `limit`."""
        U = self.grid(self.free, limit)
        return None if U is None else U[self.contains(U)]

    def spread(self, Q: Floats) -> Floats:
        """Turn uniform numbers into points of the box. The ends of a grid get their full share."""
        below, above = self.cell_edges
        return self.snap(below + Q * (above - below))

    def grid(self, columns: Bools, limit: int) -> Floats | None:
        """Return every combination of values of the free `columns`, if at most `limit`."""
        axes = self.axes
        stepped = np.flatnonzero(columns & self.stepped)
        groups: list[Indices] = [group for group in self.categorical if columns[group[0]]]
        sizes = [int(axes.last[j]) + 1 for j in stepped] + [len(group) for group in groups]
        if (columns & self.continuous).any() or math.prod(sizes) > limit:
            return None
        index = np.zeros((math.prod(sizes), self.n_dims))
        counters = np.indices(sizes).reshape(len(sizes), len(index))
        index[:, stepped] = counters[: len(stepped)].T
        U = axes.to_unit(axes.on_grid(index))
        for group, counter in zip(groups, counters[len(stepped) :], strict=True):
            U[:, group] = np.eye(len(group))[counter]
        return self.snap(U)
