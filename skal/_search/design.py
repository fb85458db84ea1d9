"""Points chosen without a model, and the rule against running a point twice."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from skal._gp.layout import is_screen
from skal._problem.observations import Observations
from skal._region import SAME, Region
from skal._utils.types import Bools, Floats, Plain

_POOL, _CHUNK = 64, 16
# A told value this near to the one asked, as a share of its range, may have been rounded.
_MOST_ROUNDING, _FEWEST_ROUNDED = 0.05, 3


@dataclass
class Taken:
    """The settings that must not be suggested: those pending, and those told unless `noisy`.

    A point within `rounding` of one, in every column, would be run as that same setting.
    """

    told: Floats
    pending: Floats
    notes: list[Plain]  # On the pending runs.
    noisy: bool
    rounding: Floats

    @classmethod
    def by(cls, data: Observations, noisy: bool) -> Self:
        """Take the runs so far, and learn the rounding from how they differ from what was asked."""
        moves = np.abs(data.X - data.asked)
        rounded = (moves > SAME) & (moves < _MOST_ROUNDING)
        # The largest move seen falls a little short of half a step.
        rounding = 1.2 * moves.max(axis=0, where=rounded, initial=0.0)
        rounding[rounded.sum(axis=0) < _FEWEST_ROUNDED] = 0.0
        return cls(data.X, data.pending, list(data.pending_steps), noisy, rounding)

    @property
    def runs(self) -> Floats:
        return np.vstack([self.told, self.pending])

    def add(self, u: Floats, notes: Plain) -> None:
        self.pending = np.vstack([self.pending, u])
        self.notes.append(notes)

    def first_new(self, X: Floats, spacing: float = SAME) -> Floats | None:
        """Find the first row of X that is further than `spacing` from every taken point."""
        reach = np.maximum(self.rounding, spacing)
        taken = (self.pending if self.noisy else self.runs) / reach
        for start in range(0, len(X), _CHUNK):
            chunk = X[start : start + _CHUNK]
            new = chunk[cdist(chunk / reach, taken, "chebyshev").min(axis=1, initial=np.inf) > 1]
            if len(new):
                return np.array(new[0])
        return None

    def loneliest(self, X: Floats) -> Floats | None:
        """Find the row of X that is furthest from all runs, unless every row has been run."""
        gaps = cdist(X, self.runs).min(axis=1, initial=np.inf)
        return X[np.argmax(gaps)] if len(X) and gaps.max() > SAME else None


def has_fixed_values(X: Floats, region: Region) -> Bools:
    """Tell which points, along the last axis, agree with the region on the variables it holds."""
    return np.asarray(np.all(np.abs(X - region.lower)[..., ~region.free] <= SAME, axis=-1))


def design_size(region: Region, budget: int, noisy: bool = False) -> int:
    """Size the first design: runs that the models choose teach more than a larger one would.

    It is enough to fit a plane, but past five runs a choice counts as one variable. Noise adds a
    run for each number, outside a screen. It takes a third of the budget at most.
    """
    plane = max(len(region.axes.starts) + 1, min(region.n_dims + 1, 5))
    if noisy and not is_screen(region):
        plane += int(region.axes.numeric.sum())
    return max(min(plane, budget // 3), 2)


def design_point(design: Floats, taken: Taken, n_designed: int) -> Floats | None:
    """Take the design in its order, which is balanced; or fill the gaps that other runs leave."""
    is_untouched = n_designed == len(taken.runs) < len(design)
    point = taken.loneliest(design[[n_designed]]) if is_untouched else None
    return taken.loneliest(design) if point is None else point


def space_filling_point(region: Region, taken: Taken, rng: np.random.Generator) -> Floats | None:
    """Pick a point far from all runs. Give None if none can be found."""
    pool = region.sample(_POOL, rng)
    if (point := taken.loneliest(pool)) is None:
        point = taken.loneliest(region.untried(taken.runs, rng)[0])
    if point is None and taken.noisy:
        point = taken.first_new(pool)
        return pool[0] if point is None else point
    return point
