"""The search region when `candidates` lists the allowed points."""

from functools import cached_property

import numpy as np

from skal._region.design import balance
from skal._region.point_set import PointSet
from skal._region.region import DUPLICATE_TOL, Region
from skal._utils.types import Bools, Floats
from skal._utils.values import shown


class TabularRegion(Region):
    """The `rows` of a table of candidates that agree with the fixed variables of `box`.

    A row has one entry per variable, in the user's units. It is suggested as it is, even if it lies
    off a variable's grid.
    """

    is_candidate_set = True

    def __init__(self, box: Region, rows: Floats) -> None:
        super().__init__(box.axes, box.fixed, box.fixed_values)
        axes, everything = self.axes, np.ones(self.n_dims, dtype=bool)
        units, is_fixed = axes.rows_to_unit(rows), ~self.free[axes.starts]
        offsets = np.abs(units - axes.compact(self.lower[None]))[:, is_fixed]
        agrees = (offsets <= DUPLICATE_TOL).all(axis=1)
        if not agrees.any():
            raise ValueError(f"No row of candidates can be run with fixed={shown(self.fixed)}.")
        kept = np.flatnonzero(agrees)[PointSet(axes, units[agrees], everything).distinct()]
        self._rows, self._point_set = rows[kept], PointSet(axes, units[kept], everything)

    @cached_property
    def size(self) -> int:
        """The number of distinct rows."""
        return len(self._point_set)

    def values(self, U: Floats) -> Floats:
        """Return the table's own values for its points."""
        return self.axes.expand(self._rows[self._point_set.nearest(U, np.random.default_rng(0))])

    def snap(self, U: Floats) -> Floats:
        """Leave rows as they are, and move other points to the grid."""
        return np.where(self.contains(U)[..., None], U, super().snap(U))

    def contains(self, U: Floats) -> Bools:
        """Tell which points are rows."""
        return (self._point_set.locate(np.reshape(U, (-1, self.n_dims))) >= 0).reshape(
            np.shape(U)[:-1]
        )

    def repair(self, U: Floats, rng: np.random.Generator, anchor: Floats | None = None) -> Floats:
        """Return a row near each point. No `anchor`, a feasible fallback, is needed."""
        U = np.atleast_2d(U)
        return self._point_set.points(self._point_set.nearest(U[np.isfinite(U).all(axis=1)], rng))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` random rows, which repeat only if the table has fewer."""
        return self._point_set.points(rng.choice(self.size, n, replace=n > self.size))

    def design(self, n: int, rng: np.random.Generator) -> Floats:
        """Return a space-filling design of up to `n` rows, using choices evenly in each prefix."""
        return balance(self.axes, np.zeros((n, self.n_dims)), self.free, rng, self._point_set)

    def _moves(self, u: Floats) -> Floats:
        return self._point_set.points(self._point_set.neighbours(u))

    def _enumerate(self) -> Floats:
        return self._point_set.points()
