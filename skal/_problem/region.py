"""Where suggestions may lie when only bounds, steps and fixed variables restrict them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from skal._problem.space import Space
from skal._problem.variables import Categorical
from skal._utils.types import Bools, Floats, Indices, Plain
from skal._utils.values import by_name, shown


class Region:
    """The part of the unit cube where suggestions may lie.

    Every method is a pure function of its arguments. `U` has shape (n, d).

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

    def __init__(self, space: Space, fixed: Plain) -> None:
        self.space = space
        self.fixed = fixed
        self.n_dims = space.n_dims
        self._axes = axes = space.axes
        self.continuous, self.stepped = axes.continuous, axes.stepped
        self.categorical, self.ratios = axes.categorical, axes.ratios()

        held, values = np.zeros(self.n_dims, dtype=bool), axes.low.copy()
        for name, value in fixed.items():
            held[space.columns[name]] = True
            values[space.columns[name]] = space.block(name, [value])[0]
        self.free: Bools = ~held
        self.lower: Floats = np.where(held, axes.to_unit(values), 0.0)
        self.upper: Floats = np.where(held, self.lower, 1.0)
        self.cell_edges = axes.cell_edges()

    def snap(self, U: Floats) -> Floats:
        """Return the points that would really be run."""
        U = np.clip(U, self.lower, self.upper)
        if self.continuous.all():
            return U
        axes = self._axes
        return np.where(self.continuous, U, axes.to_unit(axes.round(axes.from_unit(U))))

    def bracket(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the grid values on either side of `u` in stepped columns, and `u` elsewhere."""
        axes = self._axes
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
        """Return points of the region near the rows of `U`, dropping those it cannot mend."""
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
        axes = self._axes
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


def read_fixed(fixed: Any, space: Space) -> Plain:
    """Check the variables to hold: each must be at a value that could be suggested."""
    given: Mapping[Any, Any] | None = {} if fixed is None else by_name(fixed)
    if given is None:
        raise TypeError(f"fixed must be a dict of values by variable name, got {shown(fixed)}.")
    space.check_names(given, "fixed")
    return {name: _held_value(name, given[name], space) for name in space.names if name in given}


def _held_value(name: str, given: Any, space: Space) -> Any:
    value, variable = space.value(name, given, "fixed"), space.variables[name]
    if not space.within_bounds(name, value):
        raise ValueError(f"fixed[{name!r}] must be within {variable}, got {value}.")
    if isinstance(variable, Categorical) or variable.step is None:
        return value
    nearest = space.axes.round(np.full(space.n_dims, float(value)))[space.columns[name].start]
    if abs(nearest - value) > 1e-9 * variable.step:
        raise ValueError(
            f"fixed[{name!r}] must be on the steps of {variable}, got {value}. "
            f"The nearest is {type(value)(nearest)}."
        )
    return type(value)(nearest)
