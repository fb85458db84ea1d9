"""Dominance and hypervolume. Each row of F, of shape (n, q), holds a run's objectives, minimised.

moocore is imported on first use, so that work on one objective never waits for it.
"""

import numpy as np

from skal._utils.sentinels import sentinels
from skal._utils.types import Bools, Floats

# Normalised objectives that agree to this many digits are tied, so rounding decides nothing.
_TIE_DIGITS = 9
# A smaller outlier may be a true value, like the price of a rare reagent.
_MIN_SENTINEL = 1e9


def non_dominated(F: Floats) -> Bools:
    """Mark the finite rows that no other row dominates. Equal rows do not dominate each other."""
    import moocore

    mask: Bools = np.asarray(np.isfinite(F).all(axis=1))
    if mask.any():
        mask[mask] = moocore.is_nondominated(F[mask], keep_weakly=True)
    return mask


def on_front(F: Floats) -> Bools:
    """Mark the non-dominated rows, leaving out those with a sentinel value like 1e20."""
    is_large = F >= _MIN_SENTINEL
    measured = non_dominated(np.where(is_large & sentinels(F, is_large), np.nan, F))
    return measured if measured.any() else non_dominated(F)


def hypervolume(F: Floats, reference: Floats) -> float:
    """Return the hypervolume that the finite rows dominate, up to the reference point."""
    import moocore

    inside = F[np.all(np.isfinite(F) & (reference > F), axis=1)]
    return float(moocore.hypervolume(inside, ref=reference)) if len(inside) else 0.0


def chebyshev_compromise(F: Floats) -> int:
    """Return the Chebyshev compromise: the row of the front nearest to the ideal point.

    Each objective is normalised from 0 at the ideal point to 1 at the nadir. Ties go to the least
    sum, and then to the first row. Some row must be finite.
    """
    rows = np.flatnonzero(on_front(F))
    offsets = F[rows] - F[rows].min(axis=0)
    normalised = offsets / np.where(offsets.any(axis=0), offsets.max(axis=0), 1.0)
    keys = np.round([normalised.sum(axis=1), normalised.max(axis=1)], _TIE_DIGITS)
    return int(rows[np.lexsort(keys)[0]])
