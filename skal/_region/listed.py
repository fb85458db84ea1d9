"""Where suggestions may lie when a table lists them."""

from functools import cached_property

import numpy as np

from skal._region.design import balance
from skal._region.region import SAME, Region
from skal._region.table import Table
from skal._utils.types import Bools, Floats
from skal._utils.values import shown


class ListedRegion(Region):
    """The compact `rows`, in the user's units, that have the values which `box` holds.

    A row is given out as it is, also if it lies between the steps of a variable.
    """

    is_table = True

    def __init__(self, box: Region, rows: Floats) -> None:
        super().__init__(box.axes, box.fixed, box.held)
        axes, everything = self.axes, np.ones(self.n_dims, dtype=bool)
        units, held = axes.rows_to_unit(rows), ~self.free[axes.starts]
        agrees = (np.abs(units - axes.compact(self.lower[None]))[:, held] <= SAME).all(axis=1)
        if not agrees.any():
            raise ValueError(f"No row of candidates can be run with fixed={shown(self.fixed)}.")
        kept = np.flatnonzero(agrees)[Table(axes, units[agrees], everything).distinct()]
        self._rows, self._table = rows[kept], Table(axes, units[kept], everything)

    @cached_property
    def size(self) -> int:
        """The number of distinct rows."""
        return len(self._table)

    def values(self, U: Floats) -> Floats:
        """Return the table's own values for its points."""
        return self.axes.expand(self._rows[self._table.nearest(U, np.random.default_rng(0))])

    def snap(self, U: Floats) -> Floats:
        """Leave rows as they are, and move other points to the steps."""
        return np.where(self.contains(U)[..., None], U, super().snap(U))

    def contains(self, U: Floats) -> Bools:
        """Tell which points are rows."""
        return (self._table.locate(np.reshape(U, (-1, self.n_dims))) >= 0).reshape(np.shape(U)[:-1])

    def repair(self, U: Floats, rng: np.random.Generator, anchor: Floats | None = None) -> Floats:
        """Return a row near each point."""
        U = np.atleast_2d(U)
        return self._table.points(self._table.nearest(U[np.isfinite(U).all(axis=1)], rng))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` random rows, which repeat only if the table has fewer."""
        return self._table.points(rng.choice(self.size, n, replace=n > self.size))

    def design(self, n: int, rng: np.random.Generator) -> Floats:
        """Return up to `n` rows well apart, balanced over choices in every prefix."""
        return balance(self.axes, np.zeros((n, self.n_dims)), self.free, rng, self._table)

    def _moves(self, u: Floats) -> Floats:
        return self._table.points(self._table.around(u))

    def _list(self) -> Floats:
        return self._table.points()
