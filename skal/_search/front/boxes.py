"""A box decomposition of the non-dominated space, and the expected hypervolume improvement.

A point y takes from the box [l, u] the volume Π (u − y)₊ − (l − y)₊. With independent objectives,
the expected volume is the same product with each (t − y)₊ replaced by its expectation.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skal._utils.types import Floats, Indices

_MAX_ARRAY_SIZE = 1_000_000


@dataclass(frozen=True)
class Boxes:
    """Disjoint boxes. Their sides, of shape (b, q), are indices into the sorted `levels`.

    `levels` has a column for each objective: −inf, the front's values, and the reference.
    """

    levels: Floats
    lower: Indices
    upper: Indices

    @classmethod
    def under(cls, front: Floats, reference: Floats) -> Self:
        """Split what lies below the reference and is dominated by no row of `front`."""
        front = front[np.all(front < reference, axis=1)]
        # Ranks break the ties, as the decomposition needs points in general position.
        ranks = 1 + front.argsort(axis=0, kind="stable").argsort(axis=0)
        levels = np.vstack([np.full_like(reference, -np.inf), np.sort(front, axis=0), reference])
        return cls(levels, *_split(ranks))

    @property
    def reference(self) -> Floats:
        point: Floats = self.levels[-1]
        return point

    def above(self, lower_bounds: Floats) -> Self:
        """Clip the boxes from below, at a lower bound for each objective."""
        return replace(self, levels=np.maximum(self.levels, lower_bounds))

    def up_to(self, reference: Floats | float) -> Self:
        """Move the reference point further off."""
        return replace(self, levels=np.vstack([self.levels[:-1], self.reference.clip(reference)]))

    def gains(self, mean: Floats, std: Floats) -> Floats:
        """Give the expected gain in hypervolume for each row of predictions."""
        gains, size = np.ones(len(mean)), max(_MAX_ARRAY_SIZE // len(self.lower), 1)
        for start in range(0, len(mean), size):
            rows, volumes = slice(start, start + size), np.ones(1)
            for levels, lower, upper, y, sigma in zip(
                self.levels.T, self.lower.T, self.upper.T, mean[rows].T, std[rows].T, strict=True
            ):
                expected = _improvement(levels[:, None] - y, sigma)[0]
                volumes = volumes * (expected[upper] - expected[lower])
            gains[rows] = volumes.sum(axis=0)
        return gains

    def gain_with_gradients(self, mean: Floats, std: Floats) -> tuple[float, Floats, Floats]:
        """Give one prediction's gain, and its derivatives in the mean and in the std."""
        expected, root = _improvement(self.levels - mean, std)
        tables = np.array([expected, -expected / root, std / root])
        columns = np.arange(len(mean))
        sides, *slopes = tables[:, self.upper, columns] - tables[:, self.lower, columns]
        faces = np.where(columns == columns[:, None], 1.0, sides[:, None]).prod(axis=2)
        by_mean, by_std = (faces * slopes).sum(axis=1)
        return float(faces[:, 0] @ sides[:, 0]), by_mean, by_std


def _improvement(gap: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Give E (gap − std·T)₊ = (gap + root) / 2, and root = √(gap² + 2 std²).

    T is Student's t with two degrees of freedom. Its heavy tail allows for overconfident
    models, and leaves a gradient even where a point is far behind the front.
    """
    root = np.sqrt(gap**2 + 2 * std**2)
    return np.maximum(gap, 0.0) + std**2 / (root + np.abs(gap)), root


def _split(ranks: Indices) -> tuple[Indices, Indices]:
    """Give one box for each local upper bound (Lacour, Klamroth and Fonseca, 2017).

    Row j of a bound's (q, q) matrix is the point that limits it in objective j, so the bound
    itself is the diagonal.
    """
    n, q = ranks.shape
    diagonal = np.eye(q, dtype=bool)
    bounds = (n + 1) * diagonal[None].astype(np.intp)
    for point in ranks:
        cut = (point < bounds.diagonal(0, 1, 2)).all(axis=1)
        old = bounds[cut]
        parents, sides = np.nonzero(point > np.where(diagonal, 0, old).max(axis=1))
        new = old[parents]
        new[np.arange(len(new)), sides] = point
        bounds = np.concatenate([bounds[~cut], new])
    return np.triu(bounds, 1).max(axis=1), bounds.diagonal(0, 1, 2)
