"""Readings like 1e20, which some simulators print where they have no value."""

import numpy as np

from skal._utils.types import Bools, Floats

_LEAST_SENTINEL = 999


def sentinels(Y: Floats, bad: Bools) -> Bools:
    """Mark them in each column of Y, which is measured from its limit and may hold NaN."""
    marked = np.zeros(Y.shape, dtype=bool)
    for j in np.flatnonzero((np.abs(Y) >= _LEAST_SENTINEL).any(axis=0)):
        marked[:, j] = _far_above_the_rest(Y[:, j], bad[:, j])
    return marked


def _far_above_the_rest(y: Floats, bad: Bools) -> Bools:
    """Mark the largest sizes while they stand far above the rest; less far, if bad and repeated."""
    sizes = np.where(np.isnan(y), 0.0, np.abs(y))
    marked = np.zeros(len(y), dtype=bool)
    for _ in range(3):
        top = sizes == sizes.max()
        rest = sizes[~top & (sizes > 0)]
        if not len(rest) or sizes.max() < _LEAST_SENTINEL * max(1.0, rest.max()):
            break
        recurs = np.count_nonzero(top & bad) > 1 and len(rest) > 2
        # Among readings that span many decades themselves, a wide gap is no surprise.
        span = np.log10(rest.max() / max(np.quantile(rest, 0.25, method="lower"), 1.0))
        if np.log10(sizes.max()) - np.log10(rest.max()) < (3 if recurs else max(9, 2 * span)):
            break
        marked |= top
        sizes[top] = 0.0
    return marked
