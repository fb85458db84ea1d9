"""Descriptors of choices, reduced to a few coordinates."""

import numpy as np

from skal._utils.types import Floats

_MOST_COMPONENTS = 24


def components(descriptors: Floats | None) -> Floats | None:
    """Give principal components of a (k, p) table, as far apart on average as one-hot rows.

    Units do not matter, and nor does the number of columns. None if no column varies.
    """
    if descriptors is None:
        return None
    sizes = np.abs(descriptors).max(axis=0)
    varies = np.ptp(descriptors, axis=0) > 1e-12 * sizes
    if not varies.any():
        return None
    table = descriptors[:, varies] / sizes[varies]  # So that no square overflows.
    left, spreads, _ = np.linalg.svd((table - table.mean(axis=0)) / table.std(axis=0), False)
    kept: Floats = (left * spreads)[:, : min(len(table) - 1, _MOST_COMPONENTS)]
    return kept / float(np.sqrt((kept**2).sum() / (len(table) - 1)))
