"""The filter on every suggestion: known constraints, fixed and inactive variables, duplicates."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from skal._problem.observations import Observations
from skal._region import DUPLICATE_TOL, Region
from skal._utils.types import Bools, Floats, Plain

#: No step may ask for less distance than this between its point and a run.
MIN_SPACING = 1e-12
_CHUNK = 16
# A told value this near to the one asked, as a share of its range, may have been rounded.
_MAX_ROUNDING, _MIN_ROUNDED_RUNS = 0.05, 3


@dataclass
class Gate:
    """Decides which points may be suggested. `allows` holds the rules on where they may lie.

    The search's steps choose among their points with `first_new` or `farthest`, so that a point
    which breaks a rule gives way to their next best. The search then puts the one chosen through
    `admit`.

    Attributes
    ----------
    told, pending : ndarray of shape (n, d) and (p, d)
        The runs so far. `pending` grows as the members of a batch are admitted.
    allows_repeats : bool
        Whether a told setting may be suggested again, as it may under noise.
    rounding : ndarray of shape (d,)
        How far the user rounds suggestions. A point this near to a run, in every column, counts as
        a duplicate.
    """

    region: Region
    told: Floats
    pending: Floats
    pending_notes: list[Plain]
    allows_repeats: bool
    rounding: Floats

    @classmethod
    def after(cls, data: Observations, region: Region, noisy: bool) -> Self:
        """Take the runs so far, and estimate the rounding from how they differ from the asks."""
        moves = np.abs(data.X - data.asked)
        rounded = (moves > DUPLICATE_TOL) & (moves < _MAX_ROUNDING)
        # The largest move seen falls a little short of half the rounding unit.
        rounding = 1.2 * moves.max(axis=0, where=rounded, initial=0.0)
        rounding[rounded.sum(axis=0) < _MIN_ROUNDED_RUNS] = 0.0
        return cls(region, data.X, data.pending, list(data.pending_steps), noisy, rounding)

    @property
    def runs(self) -> Floats:
        return np.vstack([self.told, self.pending])

    def allows(self, X: Floats) -> Bools:
        """Mark the rows that keep the bounds, the known constraints and the fixed values.

        Their inactive variables must be imputed, so that those make no point new.
        """
        return self.region.contains(X)

    def is_new(self, X: Floats, spacing: float = DUPLICATE_TOL) -> Bools:
        """Mark the rows that are further than `spacing` from every run to avoid."""
        tolerance = np.maximum(self.rounding, spacing)
        avoided = self.pending if self.allows_repeats else self.runs
        return _distances(X / tolerance, avoided / tolerance, "chebyshev") > 1

    def first_new(self, X: Floats, spacing: float = DUPLICATE_TOL) -> Floats | None:
        """Find the first allowed row that is further than `spacing` from every run to avoid."""
        for start in range(0, len(X), _CHUNK):
            chunk = X[start : start + _CHUNK]
            new = chunk[self.is_new(chunk, spacing)]
            if len(new) and len(allowed := new[self.allows(new)]):
                return np.array(allowed[0])
        return None

    def farthest(self, X: Floats) -> Floats | None:
        """Find the allowed row with the largest distance to its nearest run, unless that is 0."""
        if not len(X):
            return None
        gaps = np.where(self.allows(X), _distances(X, self.runs, "euclidean"), 0.0)
        return X[np.argmax(gaps)] if gaps.max() > DUPLICATE_TOL else None

    def admit(self, u: Floats, notes: Plain) -> bool:
        """Make a point pending, unless it breaks a rule. Say whether it was admitted."""
        is_new = _distances(u[None], self.runs, "chebyshev")[0] > MIN_SPACING
        if not ((is_new or self.allows_repeats) and self.allows(u[None])[0]):
            return False
        self.pending = np.vstack([self.pending, u])
        self.pending_notes.append(notes)
        return True


def _distances(X: Floats, runs: Floats, metric: str) -> Floats:
    nearest: Floats = cdist(X, runs, metric).min(axis=1, initial=np.inf)
    return nearest
