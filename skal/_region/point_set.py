"""Finite sets of points, as *compact* rows: one entry per variable, with no one-hot columns."""

from functools import cached_property
from itertools import repeat

import numpy as np

from skal._region.axes import Axes
from skal._utils.types import Bools, Floats, Indices

_MAX_PAIRS, _MIN_SUBSAMPLE = 400_000, 1000
_NEAREST, _MAX_PER_AXIS = 16, 32


class PointSet:
    """Points of the cube as compact `rows`, compared only on the variables in `columns`."""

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
        """Return the index of the row equal to each point, or -1."""
        keys = self._keys(self._axes.compact(U))
        return np.fromiter(map(self._index_by_key.get, keys, repeat(-1)), np.intp, len(keys))

    def distinct(self) -> Indices:
        """Return the index of one row from each set of equal rows."""
        return np.fromiter(self._index_by_key.values(), dtype=np.intp)

    def nearest(self, U: Floats, rng: np.random.Generator) -> Indices:
        """Return the row nearest each point; among a sample of rows, if there are many of both."""
        index = self.locate(U)
        if len(unmatched := np.flatnonzero(index < 0)):
            n_sampled = min(len(self), max(_MAX_PAIRS // len(unmatched), _MIN_SUBSAMPLE))
            sampled = rng.choice(len(self), n_sampled, replace=False)
            distances = self._axes.squared_distances(
                self._axes.compact(U[unmatched]), self.rows[sampled], self.variables
            )
            index[unmatched] = sampled[distances.argmin(axis=1)]
        return index

    def neighbours(self, u: Floats) -> Indices:
        """Return the rows that differ from `u` in one variable, and the nearest of the rest."""
        row = self._axes.compact(u[None])
        distances = self._axes.squared_distances(row, self.rows, self.variables)[0]
        differs = (self.rows != row) & self.variables
        on_axis = np.flatnonzero(differs.sum(axis=1, dtype=np.int16) == 1)
        on_axis = on_axis[distances[on_axis].argsort(kind="stable")]
        found = [np.argpartition(distances, min(_NEAREST, len(self) - 1))[: _NEAREST + 1]]
        for moved, n_choices in zip(differs[on_axis].T, self._axes.n_choices, strict=True):
            line = on_axis[moved]
            if not n_choices and len(line) > _MAX_PER_AXIS:
                line = line[np.geomspace(1, len(line), _MAX_PER_AXIS).astype(int) - 1]
            found.append(line)
        return np.unique(np.concatenate(found))

    @cached_property
    def _index_by_key(self) -> dict[bytes, int]:
        return dict(zip(self._keys(self.rows), range(len(self)), strict=True))

    def _keys(self, rows: Floats) -> list[bytes]:
        rows = np.ascontiguousarray(np.where(self.variables, rows, 0.0) + 0.0)  # Never -0.0.
        keys: list[bytes] = rows.view(f"V{8 * rows.shape[1]}")[:, 0].tolist()
        return keys
