"""Detecting sentinel values like 1e20, which some simulators print where they have no result."""

import numpy as np

from skal._utils.types import Bools, Floats

_MIN_SENTINEL = 999


def sentinels(Y: Floats, bad: Bools) -> Bools:
    """Mark the sentinels in each column of Y, which is relative to its limit and may hold NaN.

    `bad` marks the values on the unfavourable side, where a sentinel is likelier.
    """
    marked = np.zeros(Y.shape, dtype=bool)
    for j in np.flatnonzero((np.abs(Y) >= _MIN_SENTINEL).any(axis=0)):
        marked[:, j] = _extreme_outliers(Y[:, j], bad[:, j])
    return marked


def _extreme_outliers(y: Floats, bad: Bools) -> Bools:
    """Mark up to three magnitudes that are 9 decades above the rest, or 3 if bad and repeated."""
    magnitudes = np.where(np.isnan(y), 0.0, np.abs(y))
    marked = np.zeros(len(y), dtype=bool)
    for _ in range(3):
        top = magnitudes == magnitudes.max()
        rest = magnitudes[~top & (magnitudes > 0)]
        if not len(rest) or magnitudes.max() < _MIN_SENTINEL * max(1.0, rest.max()):
            break
        is_repeated = np.count_nonzero(top & bad) > 1 and len(rest) > 2
        # Among readings that span many decades themselves, a wider gap is required.
        span = np.log10(rest.max() / max(np.quantile(rest, 0.25, method="lower"), 1.0))
        if np.log10(magnitudes.max()) - np.log10(rest.max()) < (
            3 if is_repeated else max(9, 2 * span)
        ):
            break
        marked |= top
        magnitudes[top] = 0.0
    return marked
