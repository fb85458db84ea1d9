"""Lists of points, kept with one entry a variable so that many choices cost no memory."""

from functools import cached_property

import numpy as np

from skal._region.axes import Axes
from skal._utils.types import Bools, Floats, Indices

_MOST_PAIRS, _FEWEST_RIVALS = 400_000, 1000
_NEAREST, _MOST_ALONG_A_NUMBER = 16, 32


class Table:
    """Points of the cube as compact `rows`, of which only the variables in `columns` count."""

    def __init__(self, axes: Axes, rows: Floats, columns: Bools) -> None:
        self._axes = axes
        self.variables: Bools = columns[axes.starts]
        self.rows = np.asfortranarray(rows)  # Long tables are scanned a variable at a time.

    def __len__(self) -> int:
        return len(self.rows)

    def points(self, index: Indices | slice = slice(None)) -> Floats:
        """Return some rows, or all, as points of the cube."""
        return self._axes.expand(self.rows[index])

    def locate(self, U: Floats) -> Indices:
        """Return the row that each point is, or -1."""
        keys = self._keys(self._axes.compact(U))
        return np.array([self._places.get(key, -1) for key in keys], dtype=np.intp)

    def distinct(self) -> Indices:
        """Return one row of each set of equal rows."""
        return np.fromiter(self._places.values(), dtype=np.intp)

    def nearest(self, U: Floats, rng: np.random.Generator) -> Indices:
        """Return the row nearest each point; among a sample of rows, if there are many of both."""
        index = self.locate(U)
        if len(strays := np.flatnonzero(index < 0)):
            n_rivals = min(len(self), max(_MOST_PAIRS // len(strays), _FEWEST_RIVALS))
            rivals = rng.choice(len(self), n_rivals, replace=False)
            gaps = self._axes.gaps(self._axes.compact(U[strays]), self.rows[rivals], self.variables)
            index[strays] = rivals[gaps.argmin(axis=1)]
        return index

    def around(self, u: Floats) -> Indices:
        """Return the rows that differ from `u` in one variable, and the nearest of the rest."""
        row = self._axes.compact(u[None])
        gaps = self._axes.gaps(row, self.rows, self.variables)[0]
        differs = (self.rows != row) & self.variables
        in_line = np.flatnonzero(differs.sum(axis=1, dtype=np.int16) == 1)
        in_line = in_line[gaps[in_line].argsort(kind="stable")]
        found = [np.argpartition(gaps, min(_NEAREST, len(self) - 1))[: _NEAREST + 1]]
        for moved, n_choices in zip(differs[in_line].T, self._axes.n_choices, strict=True):
            line = in_line[moved]
            if not n_choices and len(line) > _MOST_ALONG_A_NUMBER:
                line = line[np.geomspace(1, len(line), _MOST_ALONG_A_NUMBER).astype(int) - 1]
            found.append(line)
        return np.unique(np.concatenate(found))

    @cached_property
    def _places(self) -> dict[bytes, int]:
        return dict(zip(self._keys(self.rows), range(len(self)), strict=True))

    def _keys(self, rows: Floats) -> list[bytes]:
        rows = np.ascontiguousarray(np.where(self.variables, rows, 0.0) + 0.0)  # Never -0.0.
        keys: list[bytes] = rows.view(f"V{8 * rows.shape[1]}")[:, 0].tolist()
        return keys
