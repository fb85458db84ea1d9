"""Points chosen without a model, and the rule against running a point twice."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skal._region import Region
from skal._utils.types import Bools, Floats, Plain

#: Points closer than this on the unit cube, in every column, are the same point.
SAME = 1e-10
_POOL, _CHUNK = 64, 16
_MOST_ENUMERATED = 200_000


@dataclass
class Taken:
    """The settings that must not be suggested: those pending, and those told unless `noisy`."""

    told: Floats
    pending: Floats
    notes: list[Plain]  # On the pending runs.
    noisy: bool

    def add(self, u: Floats, notes: Plain) -> None:
        self.pending = np.vstack([self.pending, u])
        self.notes.append(notes)

    def first_new(self, X: Floats, spacing: float = SAME) -> Floats | None:
        """Find the first row of X that is further than `spacing` from every taken point."""
        taken = self.pending if self.noisy else np.vstack([self.told, self.pending])
        for start in range(0, len(X), _CHUNK):
            chunk = X[start : start + _CHUNK]
            new = chunk[cdist(chunk, taken, "chebyshev").min(axis=1, initial=np.inf) > spacing]
            if len(new):
                return np.array(new[0])
        return None

    def loneliest(self, X: Floats) -> Floats | None:
        """Find the row of X that is furthest from all runs, unless every row has been run."""
        gaps = cdist(X, np.vstack([self.told, self.pending])).min(axis=1, initial=np.inf)
        return X[np.argmax(gaps)] if len(X) and gaps.max() > SAME else None


def has_fixed_values(X: Floats, region: Region) -> Bools:
    """Tell which points, along the last axis, agree with the region on the variables it holds."""
    held = region.lower == region.upper
    return np.asarray(np.all(np.abs(X - region.lower)[..., held] <= SAME, axis=-1))


def space_filling_point(region: Region, taken: Taken, rng: np.random.Generator) -> Floats | None:
    """Pick a point far from all runs. Give None when a finite region has none left."""
    pool = region.sample(_POOL, rng)
    if (point := taken.loneliest(pool)) is not None:
        return point
    grid = region.enumerate(_MOST_ENUMERATED)
    rest = region.sample(100 * _POOL, rng) if grid is None else rng.permutation(grid)
    point = taken.first_new(rest)
    return pool[0] if point is None and taken.noisy else point
